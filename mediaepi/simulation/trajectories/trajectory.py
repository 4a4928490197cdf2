"""One trajectory of a model, with the noise off."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, invalid, listed, quoted
from mediaepi.model import fields, graph
from mediaepi.model.history import History, Past, resolve_past
from mediaepi.model.model import Model, parameter_inputs, system_of
from mediaepi.numerics.tolerances import LAST_DIGITS
from mediaepi.plotting import Axes
from mediaepi.results import read_only
from mediaepi.simulation.trajectories.integration import Dip, integrate, underflow_message
from mediaepi.simulation.trajectories.plots import draw_series

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """The states of a model at a series of times.

    `run["Q"]` is one state, and `run["(E + A)/N"]` any expression of the model's names and `t`.
    One with delayed states, such as the rate of infection, repeats the run to find them.

    Attributes:
        model: The model that was solved.
        t: The times.
        values: The states, shaped (times, states).
    """

    model: Model
    t: Floats
    values: Floats
    _replay: Replay | None = None

    def __getitem__(self, expression: str) -> Floats:
        return series(self.model, self.t, self.values, expression, self._replay)

    def __reduce__(self) -> tuple[object, ...]:
        # A function in the history may be a lambda, which cannot be pickled.
        replay = None if self._replay is None or self._replay.past.functions else self._replay
        return _frozen, (self.model, self.t, self.values, replay)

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
        return draw_series(self, ax, show)

    def to_xarray(self) -> xarray.Dataset:
        """A dataset with a variable for each state along the coordinate `t`."""
        import xarray

        return xarray.Dataset(
            {state: ("t", self[state].copy()) for state in self.model.states},
            coords={"t": self.t},
            attrs={"model": json.dumps(self.model.to_dict())},
        )


@dataclass(frozen=True)
class Replay:
    """Gives delayed values by repeating a run, which keeps its states at the requested times alone."""

    model: Model
    past: Past
    rtol: float
    atol: Sequence[float]
    t: Floats
    values: Floats

    def __call__(self, state: int, times: Floats) -> Floats:
        """One state at times up to the end of the run, which may be negative."""
        before = times < 0
        wanted, place = np.unique(np.concatenate([self.t, times[~before]]), return_inverse=True)
        again = integrate(self.model, self.past, wanted, self.rtol, self.atol)[0]
        if self.past.functions and not np.array_equal(again[place[: len(self.t)]], self.values):
            raise ValueError(
                "a function in `history` has changed since this run, so its delayed values are lost; "
                "call simulate again"
            )
        values = np.empty(len(times))
        values[before] = [self.past.at(state, moment) for moment in times[before].tolist()]
        values[~before] = again[place[len(self.t) :], state]
        return values


def _frozen(model: Model, t: Floats, values: Floats, replay: Replay | None = None) -> Trajectory:
    return Trajectory(model, read_only(t), read_only(values), replay)


def series(
    model: Model,
    t: Floats,
    values: Floats,
    expression: str,
    state_at: Callable[[int, Floats], Floats] | None = None,
) -> Floats:
    """A state or an expression along `values`, which is shaped (times, states).

    Delayed states need `state_at`, which gives the state of some position at other times.
    """
    if expression in model.states:
        return values[:, model.states.index(expression)]
    system = system_of(model)
    inputs = parameter_inputs(model) | dict(zip(system.states, values.T, strict=True)) | {graph.TIME: t}
    node = system.parse(expression, "expression", delays=state_at is not None)
    for leaf in graph.leaves([node]):
        if state_at and leaf.op == "lagged":
            state, (delay,) = leaf.value[0], graph.evaluate([leaf.value[1]], inputs)
            if not 0 <= delay < np.inf:
                raise ModelError(
                    f"expression {quoted(expression)}: the delay of {model.states[state]} is {delay:g}, "
                    "but must be finite and not negative"
                )
            inputs[leaf] = state_at(state, t - delay)
    return np.broadcast_to(graph.evaluate([node], inputs)[0], t.shape)


def simulate(
    model: Model,
    times: ArrayLike,
    history: History | None = None,
    initial: Mapping[str, float] | None = None,
    rtol: float = 1e-8,
    *,
    atol: float | Mapping[str, float] = 0.0,
) -> Trajectory:
    """Solves the model from t = 0, with the noise off.

    Args:
        model: The model.
        times: The times to report, ascending from 0 or later. They have no effect on the solution.
        history: The state for t <= 0: an equilibrium, or a mapping from states to numbers or functions
            of t. States that it leaves out take the model's initial values.
        initial: Other values at t = 0 alone.
        rtol: The error allowed in one step, relative to each state's own size however small that is.
        atol: An absolute error allowed on top, for all states or by state. Leave it at 0 unless values
            below it can never matter.

    Raises:
        NumericalError: If the solution blows up, is undefined or is too stiff, with the time at which it is.

    Warns:
        RuntimeWarning: If a state that is not `signed` falls below zero by more than the solver's error,
            or if one that falls below 1e-290, and so becomes zero, could have grown again.
    """
    past = resolve_past(model, history, initial)
    t = _checked_times(times)
    tolerances = _checked_rtol(rtol), _checked_atol(model, atol)
    values, dips = integrate(model, past, t, *tolerances)
    warn_of(dips)
    return _frozen(model, t, values, Replay(model, past, *tolerances, t, values))


def warn_of(dips: Sequence[Dip], where: str = "") -> None:
    if lost := [dip for dip in dips if dip.is_underflow]:
        warnings.warn(underflow_message(lost), RuntimeWarning, stacklevel=3)
    if below := [dip for dip in dips if not dip.is_underflow]:
        falls = listed([f"{dip.state} falls to {dip.lowest:.3g} at t = {dip.time:.6g}" for dip in below], 3)
        warnings.warn(
            f"a population goes negative{where}: {falls}. "
            "Check its outflows and history, or list it in `signed`",
            RuntimeWarning,
            stacklevel=3,
        )


def _checked_times(times: ArrayLike) -> Floats:
    t = arguments.finite_array("times", times).copy()
    if t.ndim != 1 or not t.size:
        raise invalid("times", "be a sequence of times, such as numpy.arange(101)", times)
    descends = t[1:] < t[:-1]
    if descends.any():
        place = descends.argmax()
        raise invalid("times", f"ascend, but {t[place + 1]:g} follows {t[place]:g}")
    if t[0] < 0:
        raise invalid("times", f"not be negative, but begin at {t[0]:g}; the run starts at t = 0")
    return t


def _checked_rtol(rtol: float) -> float:
    rtol = arguments.finite("rtol", rtol)
    if not LAST_DIGITS <= rtol <= 0.1:
        raise invalid("rtol", f"be between 1e-14 and 0.1, not {rtol:g}")
    return rtol


def _checked_atol(model: Model, atol: float | Mapping[str, float]) -> list[float]:
    if not isinstance(atol, Mapping):
        return [arguments.non_negative("atol", atol)] * len(model.states)
    fields.known("atol", atol, "state", model.states)
    return [arguments.non_negative(f"atol of {state}", atol.get(state, 0.0)) for state in model.states]
