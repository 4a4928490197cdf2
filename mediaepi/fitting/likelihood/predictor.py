"""What a model predicts for the observed series."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, NumericalError
from mediaepi.fitting.likelihood.series import Series
from mediaepi.fitting.likelihood.setter import Setter
from mediaepi.model.expressions import graph
from mediaepi.model.history import Histories, Past, resolve_past
from mediaepi.model.language.structure import blaming
from mediaepi.model.model import Model, following, parameter_inputs, system_of, values_of, watching
from mediaepi.model.pieces import Pieces
from mediaepi.numerics.tolerances import HUGE
from mediaepi.simulation.trajectories.integration import Dip, integrate, time_scale

RTOL = 1e-9  # far below the steps of the finite differences
_STIFF = 3e4  # the fastest rate times the length of the run, which is about the number of steps
_ROUGH_RTOL = 1e-3  # of each state, in a run that only looks for stiffness


class Predictor:
    """Solves a copy of the model that also keeps the total of each observed flow, and any observed memory."""

    def __init__(self, setter: Setter, series: Sequence[Series], history: Histories) -> None:
        self._setter, self._series, self._history = setter, series, history
        self._model, self._nodes = _observing(setter.model, series)
        self._jumps = [name for name in setter.fitted_states if name in history]
        self._lags = [[leaf for leaf in graph.leaves([node]) if leaf.op == "lagged"] for node in self._nodes]
        self._times = np.unique(np.concatenate([t for s in series for t in (s.t, s.since) if t is not None]))
        self._has_tables = any(isinstance(past, Pieces) for past in history.values())
        past = resolve_past(self._model, history)
        self._fixed_past = None if self._has_tables or _moves_past(self._model, setter.names) else past

    def _prepared(self, x: Floats) -> tuple[Model, Past]:
        model = self._model.replace(self._setter.changes(x))
        jumps = {name: model.initial[name] for name in self._jumps}
        return model, self._fixed_past or resolve_past(model, self._history, jumps or None)

    def check_tables(self, corners: Iterable[Floats]) -> None:
        """A table that is too short for a free delay would act as a bound that nobody set."""
        for x in corners if self._has_tables else ():
            try:
                model = self._model.replace(self._setter.changes(x))
            except ModelError:
                continue
            with blaming("within the bounds of the free values"):
                resolve_past(model, self._history)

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
        inputs, times = parameter_inputs(model) if any(self._lags) else {}, self._times
        earlier = [
            {lag: series.t - graph.evaluate([lag.value[1]], inputs)[0] for lag in lags}
            for series, lags in zip(self._series, self._lags, strict=True)
        ]
        if any(earlier):
            times = np.union1d(times, np.concatenate([t[t >= 0] for own in earlier for t in own.values()]))
        states, _ = integrate(model, past, times, RTOL)

        def read(state: int, t: Floats) -> Floats:
            return states[times.searchsorted(t), state]

        parts = []
        for series, node, own in zip(self._series, self._nodes, earlier, strict=True):
            if series.since is not None:
                parts.append(series.offset + read(node.value, series.t) - read(node.value, series.since))
            elif node.op == "state":
                parts.append(read(node.value, series.t))
            else:
                known = dict(
                    zip(system_of(model).states, states[times.searchsorted(series.t)].T, strict=True)
                )
                for lag, t in own.items():
                    known[lag] = read(lag.value[0], t)
                    known[lag][t < 0] = [past.at(lag.value[0], before) for before in t[t < 0].tolist()]
                (value,) = graph.evaluate([node], parameter_inputs(model) | known | {graph.TIME: series.t})
                parts.append(np.broadcast_to(value, series.t.shape))
        means = np.concatenate(parts)
        if not (abs(means) < HUGE).all():  # sums of squares, and theirs, must not overflow
            raise NumericalError("an observed expression is huge or not a number")
        return means


def _moves_past(model: Model, names: Sequence[str]) -> bool:
    """Whether other values for these names may give the model another history or start."""
    return (
        any(name in model.initial for name in names)
        or bool(following(model, {name: values_of(model)[name] for name in names}))
        or any(memory.kind != "total" for memory in system_of(model).memories)
    )


def _observing(model: Model, series: Sequence[Series]) -> tuple[Model, list[graph.Node]]:
    """The model with all that the series need, and for each its expression, or the total of its flow."""
    for one in series:
        own = system_of(model).watching([one.expression])
        own.parse(one.expression, f"observation of {one.name}", delays=True)
    model, totals = _totals(model, [one.expression for one in series if one.since is not None])
    texts = [one.expression if one.since is None else totals[one.expression] for one in series]
    model = watching(model, texts)
    return model, [system_of(model).parse(text, "observation", delays=True) for text in texts]


def _totals(model: Model, flows: Sequence[str]) -> tuple[Model, dict[str, str]]:
    """An expression for the total of each flow. A model that has taken the word for itself gets states."""
    taken = system_of(model).written_names
    if "total" not in taken:
        return model, {flow: f"total({flow})" for flow in flows}
    names = {flow: f"{max(taken, key=len)}_{index}" for index, flow in enumerate(dict.fromkeys(flows))}
    keys = model.to_dict()
    keys["equations"] |= {name: flow for flow, name in names.items()}
    keys["signed"] += names.values()
    return Model(**keys), names
