"""Gives the delayed values of a finished run, which keeps its states at the requested times alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.model.history import Past
from mediaepi.model.model import Model
from mediaepi.simulation.trajectories.integration import integrate


@dataclass(frozen=True)
class Replay:
    """All that is needed to repeat a run, and what that run gave."""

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
