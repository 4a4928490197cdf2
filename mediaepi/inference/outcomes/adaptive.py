"""Trajectory outcomes by the adaptive solver, for the points that no fixed step settles.

Those have a switch or a kink, are stiff, or blow up. The solver steps onto the first and explains the last.
"""

from dataclasses import dataclass

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import NumericalError
from mediaepi.inference.outcomes.calls import call_functions
from mediaepi.inference.outcomes.columns import Column, Flagged, Points, Workers
from mediaepi.inference.outcomes.kinds import Reading, TrajectoryOutcome
from mediaepi.model.history import History, resolve_past
from mediaepi.model.model import Model
from mediaepi.simulation.integration import integrate
from mediaepi.simulation.trajectory import Trajectory

# Samples of the run, and the solver's tolerance as a share of the outcome's, for a rough and a fine solution.
_ROUGH, _FINE = (6001, 1e-3), (16385, 1e-5)


@dataclass(frozen=True, eq=False)
class Solver:
    outcome: TrajectoryOutcome
    t_end: float
    rtol: float
    history: History | None
    varied: tuple[str, ...]

    def fill(self, column: Column, model: Model, points: Points, workers: Workers) -> None:
        """Completes the values that are NaN."""
        left = np.flatnonzero(np.isnan(column.values))
        if not len(left):
            return
        if any(map(callable, dict(self.history or {}).values())):
            workers = workers._replace(executor=None)  # `ensemble` does not need them to be picklable
        theirs = {name: values[left] for name, values in points.items()}
        column.put(left, call_functions(model, theirs, {"": self._solve}, workers)[""])

    def _solve(self, model: Model) -> Flagged:
        (rough, _), (fine, negative) = self._read(model, *_ROUGH), self._read(model, *_FINE)
        if not np.isfinite(fine.value):
            raise NumericalError(f"{self.outcome.of} is not finite along the solution")
        if not abs(fine.value - rough.value) <= self.rtol * fine.scale:
            raise NumericalError(
                f"it does not settle to rtol = {self.rtol:g}: two solutions give {rough.value[0]:.9g} "
                f"and {fine.value[0]:.9g}"
            )
        return Flagged(fine.value[0], fine.unfinished[0], negative)

    def _read(self, model: Model, samples: int, share: float) -> tuple[Reading, bool]:
        """The outcome, and whether a population went negative."""
        # As in `ensemble`, a varied state keeps the history that it was given.
        jumps = {name: model.initial[name] for name in self.varied if name in (self.history or {})}
        past, dips = resolve_past(model, self.history, jumps), []

        def solve(times: Floats) -> Trajectory:
            values, found = integrate(model, past, times, share * self.rtol)
            dips.extend(found)
            return Trajectory(model, times, values)

        with np.errstate(all="ignore"):
            record = self.outcome._record(solve, np.linspace(0, self.t_end, samples))
            return self.outcome._read(record, self.t_end, self.rtol), bool(dips)
