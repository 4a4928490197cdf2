"""What a model predicts for the observed series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, NumericalError
from mediaepi.fitting.likelihood.observed import Observed
from mediaepi.fitting.likelihood.series import Series, times_of
from mediaepi.fitting.likelihood.setter import Setter
from mediaepi.model.expressions import graph
from mediaepi.model.history import Histories
from mediaepi.model.model import parameter_inputs, system_of
from mediaepi.numerics.tolerances import HUGE
from mediaepi.simulation.trajectories.integration import Dip, integrate, time_scale

RTOL = 1e-9  # far below the steps of the finite differences
_STIFF = 3e4  # the fastest rate times the length of the run, which is about the number of steps
_ROUGH_RTOL = 1e-3  # of each state, in a run that only looks for stiffness


class Predictor(Observed):
    """Solves the model with its noise off."""

    def __init__(self, setter: Setter, series: Sequence[Series], history: Histories) -> None:
        super().__init__(setter, series, history)
        self._series = series
        self._lags = [[leaf for leaf in graph.leaves([node]) if leaf.op == "lagged"] for node in self.nodes]
        self._times = times_of(series)

    def dips(self, x: Floats) -> list[Dip]:
        return integrate(*self.at(x), self._times, RTOL)[1]

    def looks_stiff(self, x: Floats) -> bool:
        """From the first part of a rough run. One stiff run can cost more than all the rest of a fit."""
        try:
            model, past = self.at(x)
            for share in (1 / 100, 1 / 6):
                reached = integrate(model, past, share * self._times[-1:], _ROUGH_RTOL)[0][0]
                if self._times[-1] > _STIFF * time_scale(model, replace(past, start=reached)):
                    return True
        except ModelError:
            pass  # the true run will say why
        return False

    def __call__(self, x: Floats) -> Floats:
        """All series end to end. Raises ModelError where the model cannot be solved."""
        model, past = self.at(x)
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
        for series, node, own in zip(self._series, self.nodes, earlier, strict=True):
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
