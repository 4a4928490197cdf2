"""What a model predicts for the observed series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, NumericalError, invalid, quoted
from mediaepi.fitting.likelihood.series import Series
from mediaepi.model.expressions import graph
from mediaepi.model.history import History, Past, resolve_past
from mediaepi.model.model import Model, check_names, parameter_inputs, system_of, values_of
from mediaepi.numerics.tolerances import HUGE
from mediaepi.simulation.trajectories.integration import Dip, integrate, time_scale

RTOL = 1e-9  # far below the steps of the finite differences
_STIFF = 3e4  # the fastest rate times the length of the run, which is about the number of steps
_ROUGH_RTOL = 1e-3  # of each state, in a run that only looks for stiffness


class Setter:
    """Puts free values into a model, and with them the values that are tied to them."""

    def __init__(self, model: Model, names: Sequence[str], tied: Mapping[str, str]) -> None:
        if not isinstance(tied, Mapping):
            raise invalid("tied", "map names to expressions, as {'S': 'N - I'}", tied)
        self.model, self.names = model, (*names, *tied)
        system = system_of(model)
        self._given = {system.names[name]: x for name, x in values_of(model).items()}
        self._free = [system.names[name] for name in names]
        self._ties = [system.parse(text, f"tied value of {name}") for name, text in tied.items()]
        check_names(model, "tied", tied)
        for name in tied:
            if name in names:
                raise ValueError(f"{name} cannot be both free and tied")
            if system.names[name] in graph.leaves(self._ties):
                raise ValueError(f"{name} is tied, so it cannot be used in the expression of a tied value")

    def changes(self, x: Floats) -> dict[str, float]:
        values = x.tolist()
        if self._ties:
            inputs = self._given | dict(zip(self._free, values, strict=True)) | {graph.TIME: 0.0}
            values += map(float, graph.evaluate(self._ties, inputs))
        return dict(zip(self.names, values, strict=True))

    def __call__(self, x: Floats) -> Model:
        return self.model.replace(self.changes(x))


def _observed(model: Model, series: Series) -> graph.Node:
    place = f"observation of {series.name}"
    node = system_of(model).parse(series.expression, place, delays=True)
    if series.since is None and any(leaf.op == "lagged" for leaf in graph.leaves([node])):
        raise ModelError(
            f"{place}: a present value cannot hold delayed states; "
            f"if the column counts new events, observe it as Counts({quoted(series.expression)})"
        )
    return node


class Predictor:
    """Solves a copy of the model that has a further state to add up each observed flow."""

    def __init__(self, setter: Setter, series: Sequence[Series], history: History | None) -> None:
        model = setter.model
        resolve_past(model, history)
        self._setter, self._series, self._history = setter, series, history
        self._jumps = [name for name in setter.names if history is not None and name in dict(history)]
        self._nodes = [_observed(model, one) for one in series]
        self._model, self._totals = _with_totals(model, [s.expression for s in series if s.since is not None])
        self._times = np.unique(np.concatenate([t for s in series for t in (s.t, s.since) if t is not None]))
        self._ends = [np.searchsorted(self._times, s.t) for s in series]
        self._starts = [None if s.since is None else np.searchsorted(self._times, s.since) for s in series]

    def _prepared(self, x: Floats) -> tuple[Model, Past]:
        changes = self._setter.changes(x)
        model = self._model.replace(changes)
        return model, resolve_past(
            model, self._history, {name: changes[name] for name in self._jumps} or None
        )

    def dips(self, x: Floats) -> list[Dip]:
        return integrate(*self._prepared(x), self._times, RTOL)[1]

    def looks_stiff(self, x: Floats) -> bool:
        """From the first part of a rough run. One stiff run can cost more than all the rest of a fit."""
        try:
            model, past = self._prepared(x)
            for share in (1 / 100, 1 / 6):
                reached = integrate(model, past, share * self._times[-1:], _ROUGH_RTOL)[0][0]
                if self._times[-1] > _STIFF * time_scale(model, replace(past, start=reached)):
                    return True
        except ModelError:
            pass  # the true run will say why
        return False

    def __call__(self, x: Floats) -> Floats:
        """All series end to end. Raises ModelError where the model cannot be solved."""
        model, past = self._prepared(x)
        states, _ = integrate(model, past, self._times, RTOL)
        parts = []
        for series, node, ends, starts in zip(
            self._series, self._nodes, self._ends, self._starts, strict=True
        ):
            if starts is not None:
                total = states[:, self._totals[series.expression]]
                parts.append(series.offset + total[ends] - total[starts])
            elif node.op == "state":
                parts.append(states[ends, node.value])
            else:
                present = dict(zip(system_of(model).states, states[ends].T, strict=True))
                (value,) = graph.evaluate([node], parameter_inputs(model) | present | {graph.TIME: series.t})
                parts.append(np.broadcast_to(value, ends.shape))
        means = np.concatenate(parts)
        if not (abs(means) < HUGE).all():  # sums of squares, and theirs, must not overflow
            raise NumericalError("an observed expression is huge or not a number")
        return means


def _with_totals(model: Model, flows: Sequence[str]) -> tuple[Model, dict[str, int]]:
    """The new states come last, so that expressions parsed for `model` hold for the copy too."""
    keys, positions = model.to_dict(), {}
    for flow in dict.fromkeys(flows):
        name = "observed_total"
        while name in system_of(model).names or name in keys["equations"]:
            name += "_"
        positions[flow] = len(keys["equations"])
        keys["equations"][name] = flow
        keys["signed"].append(name)
    return Model(**keys), positions
