"""One trajectory of a model, with the noise off."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.errors import listed
from mediaepi.model import graph
from mediaepi.model.history import History, resolve_past
from mediaepi.model.model import Model, parameter_inputs, require_model
from mediaepi.results import read_only
from mediaepi.simulation.integration import integrate

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """The states of a model at a series of times.

    `run["Q"]` is one state, and `run["(E + A)/N"]` any expression of the model's names and `t`.

    Attributes:
        model: The model that was solved.
        t: The times.
        values: The states, shaped (times, states).
    """

    model: Model
    t: Floats
    values: Floats

    def __getitem__(self, expression: str) -> Floats:
        return series(self.model, self.t, self.values, expression)

    def __reduce__(self) -> tuple[object, ...]:
        return _frozen, (self.model, self.t, self.values)

    def __repr__(self) -> str:
        return (
            f"<Trajectory of {self.model.name or 'a model'}: {listed(self.model.states)} "
            f"at {len(self.t)} time{'s' * (len(self.t) > 1)} from {self.t[0]:g} to {self.t[-1]:g}>"
        )

    def plot(self, ax: Axes | None = None, *, show: str | Sequence[str] | None = None) -> Axes:
        """Draws against time, on a logarithmic axis if the sizes differ widely, and returns the axes.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            show: The states or expressions to draw. By default, all states.
        """
        from mediaepi.simulation.trajectory_plot import draw_series

        return draw_series(self, ax, show)

    def to_xarray(self) -> xarray.Dataset:
        """A dataset with a variable for each state along the coordinate `t`."""
        import json

        import xarray

        return xarray.Dataset(
            {state: ("t", self[state].copy()) for state in self.model.states},
            coords={"t": self.t},
            attrs={"model": json.dumps(self.model.to_dict())},
        )


def _frozen(model: Model, t: Floats, values: Floats) -> Trajectory:
    return Trajectory(model, read_only(t), read_only(values))


def series(model: Model, t: Floats, values: Floats, expression: str) -> Floats:
    """A state or an expression along `values`, which is shaped (times, states)."""
    if expression in model.states:
        return values[:, model.states.index(expression)]
    system = model._system
    inputs = parameter_inputs(model) | dict(zip(system.states, values.T, strict=True)) | {graph.TIME: t}
    return np.broadcast_to(graph.evaluate([system.parse(expression, "expression")], inputs)[0], t.shape)


def simulate(
    model: Model,
    times: ArrayLike,
    history: History | None = None,
    initial: Mapping[str, float] | None = None,
    rtol: float = 1e-8,
    *,
    atol: float | Mapping[str, float] = 0.0,
) -> Trajectory:
    """Solves the model from t = 0, with the noise off."""
    require_model(model)
    t = np.array(arguments.finite_array("times", times), ndmin=1)
    return _frozen(model, t, integrate(model, resolve_past(model, history, initial), t, rtol))
