"""Trajectory outcomes by the adaptive solver, for the points that no fixed step settles.

Those have a jump or a kink, are stiff, or blow up. The solver steps onto the first and explains the last.
"""

from dataclasses import dataclass

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import NumericalError
from mediaepi.model.history import Histories, resolve_past
from mediaepi.model.model import Model, watching
from mediaepi.numerics.tolerances import LAST_DIGITS
from mediaepi.parallel.workers import Workers
from mediaepi.simulation.trajectories.integration import underflow_message
from mediaepi.simulation.trajectories.trajectory import Trajectory, solved
from mediaepi.sweeps.outcomes.columns import Column, Flagged, Points
from mediaepi.sweeps.outcomes.kinds import Reading, TrajectoryOutcome
from mediaepi.sweeps.outcomes.user_functions import call_functions

# Samples of the run, and the solver's tolerance as a share of the outcome's, until two solutions agree.
_EFFORTS = (1010, 1e-3), (2504, 1e-5), (20_012, 1e-7)


@dataclass(frozen=True, eq=False)
class AdaptiveReader:
    outcome: TrajectoryOutcome
    t_end: float
    rtol: float
    history: Histories
    varied: tuple[str, ...]

    def fill(self, column: Column, model: Model, points: Points, workers: Workers) -> None:
        """Completes the values that are NaN."""
        left = np.flatnonzero(np.isnan(column.values))
        if not len(left):
            return
        if any(map(callable, self.history.values())):
            workers = Workers(1, comm=workers.comm)  # `ensemble` does not need them to be picklable
        theirs = {name: values[left] for name, values in points.items()}
        column.put(left, call_functions(model, theirs, {"": self._solve}, workers)[""])

    def _solve(self, model: Model) -> Flagged:
        values = []
        for effort in _EFFORTS:
            reading, negative = self._read(model, *effort)
            values.append(reading.value[0])
            if not np.isfinite(values[-1]):
                raise NumericalError(f"{self.outcome.of} is not finite along the solution")
            if len(values) > 1 and abs(values[-1] - values[-2]) <= self.rtol * reading.scale[0] / 2:
                return Flagged(values[-1], reading.unfinished[0], negative)
        raise NumericalError(
            f"it does not settle to rtol = {self.rtol:g}: two solutions give {values[-2]:.9g} "
            f"and {values[-1]:.9g}"
        )

    def _read(self, model: Model, samples: int, share: float) -> tuple[Reading, bool]:
        """The outcome, and whether a population went negative."""
        model, rtol = watching(model, [self.outcome.of]), max(share * self.rtol, LAST_DIGITS)
        # As in `ensemble`, a varied state keeps the history that it was given.
        jumps = {name: model.initial[name] for name in self.varied if name in self.history}
        past, dips = resolve_past(model, self.history, jumps), []

        def run(times: Floats) -> Trajectory:
            trajectory, found = solved(model, past, times, rtol, [0.0] * len(past.start))
            if lost := [dip for dip in found if dip.is_underflow]:
                raise NumericalError(underflow_message(lost))
            dips.extend(found)
            return trajectory

        with np.errstate(all="ignore"):
            record = self.outcome._record(model, run, self.t_end, samples, self.rtol)
            return self.outcome._read(record, self.t_end, self.rtol), bool(dips)
