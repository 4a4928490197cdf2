"""Finds the longest step that has the accuracy, or the error of a given one, by trials at shrinking steps.

Long steps are cheap and their bias stands out, so they get the most paths. The last trial is at the step
itself, and can refute what the others foretold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from mediaepi.compiler.schemes import ORDERS
from mediaepi.errors import Message, NumericalError, remedy
from mediaepi.numerics.tolerances import TINY
from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.request import Request
from mediaepi.simulation.step_choice.error_law import SATURATED, ErrorLaw, fitted
from mediaepi.simulation.step_choice.gaps import ENOUGH_PATHS
from mediaepi.simulation.step_choice.grid import FEWEST_STEPS, Grid
from mediaepi.simulation.step_choice.trials import Trial, Trials
from mediaepi_kernels.codegen.tape import LANES

_AIM = 0.9  # of the accuracy, so that the last trial seldom just misses
_BUDGET_PATHS = 1800  # trials may cost as much as these paths of the run
# Roughly in nanoseconds: what they may cost in any case, what even for a run that costs less, and the steps
# that a trial does not notice beside its setting up.
_LEAST_BUDGET, _BUDGET_OF_A_SMALL_RUN, _FREE = 1.2e7, 2e8, 3e5
_FIRST_SHARE, _SHARE = 0.06, 0.6  # of the budget for the first sound trial, and of what is left for any
_GROWTH = 6  # of the paths from one trial to the next, at most
_SETTLED, _SETTLED_IF_GIVEN = 0.65, 0.85  # a bias is known well enough if this share of it is beyond doubt
_FAR_OFF = 0.1  # a larger bias may fall much faster than its order says
_REACH = 3.0  # how many times shorter a step can be foretold
# A run is refused beyond the first number of steps, and beyond the second if it has so many for all paths.
_MOST_STEPS, _MANY_STEPS, _MOST_PATH_STEPS = 2**24, 2**20, 1e11
_MOST_DOUBT = 100  # how many times shorter sampling error can make a step
_PATIENCE = 2**14  # paths that fail even with so many steps do so by the model's own doing


class Estimate(NamedTuple):
    """The `error` of a step, and the statistic that has it. `law` is None if the step is far too long."""

    dt: float
    error: float
    worst: str
    law: ErrorLaw | None


class Search:
    def __init__(self, request: Request, pools: Sequence[Pool], accuracy: float) -> None:
        self._job, self._accuracy = request.outline, accuracy
        self._trials = Trials(request, pools)
        self.grid = Grid(request, [subject.judged.schedule for subject in self._trials.subjects])
        self._trials.switches = self.grid.switches
        self._is_random = self._trials.most_paths > 1
        self._may_fail = False

    def estimate(self, dt: float) -> Estimate:
        law: ErrorLaw | None = None  # with margins, which decide how many paths are worth running
        plain: ErrorLaw | None = None
        self._may_fail = True
        for step in (4 * dt, 2 * dt, dt):
            if step == dt or step * FEWEST_STEPS <= 2 * self._job.clock.t_end:
                earlier, (trial, law) = law and plain, self._measured(step, law, dt)
                plain = trial.gaps and fitted(trial._replace(gaps=trial.gaps.without_margins()), earlier)
        return _estimate(trial, plain)

    def choose(self) -> Estimate:
        t_end, longest = self._job.clock.t_end, self.grid.longest
        first = self.grid.below(min(t_end / FEWEST_STEPS, longest * (4 if self._is_random else 1)))
        dt, law = first, None
        while True:
            earlier, (trial, law) = law, self._measured(dt, law, None)
            if trial.fails and trial.gaps and not self._may_fail and t_end / dt > _PATIENCE:
                dt, self._may_fail = first, True
                continue
            if law and dt <= longest and law.error(dt) <= self._accuracy:
                return _estimate(trial, law)
            shorter = self._next_step(law, bool(earlier)) if law else dt / self._retreat(trial)
            if not self._is_sane(min(shorter, self._bound(trial, law if earlier else None))):
                self._refuse(trial, law)
            dt = self.grid.below(shorter)

    def _measured(
        self, dt: float, earlier: ErrorLaw | None, given: float | None
    ) -> tuple[Trial, ErrorLaw | None]:
        """A trial with as many paths as it is worth, and the law if that trial can have one."""
        paths = self._paths(dt, _FREE) if earlier else LANES
        while True:
            trial = self._trials.run(dt, paths)
            is_sound = not trial.harms and (self._may_fail or not trial.fails)
            if not (trial.gaps and is_sound and trial.gaps.least.max() < SATURATED):
                return trial, None
            law = fitted(trial, earlier)
            if not np.isfinite(law.error(dt)):
                return trial, None
            wanted = self._wanted_paths(law, paths, given, is_first=not earlier)
            if wanted < 2 * paths:
                return trial, law
            paths = wanted

    def _paths(self, dt: float, cost: float, fewest: int = LANES) -> int:
        """Whole blocks for this cost."""
        paths = max(cost / self._trials.cost(dt, LANES) * LANES, fewest)
        return LANES * math.ceil(min(paths, self._trials.fitting_paths(dt)) / LANES)

    def _wanted_paths(self, law: ErrorLaw, paths: int, given: float | None, is_first: bool) -> int:
        """More, if the sampling error is what holds the step back. The budget is that of the likely step."""
        longest = given or min(law.dt, self.grid.longest)
        step = given or min(law.step_for(_AIM * self._accuracy), longest)
        worst = law.biases(step).argmax()
        sure = law.least[worst] / ((law.slow + law.fast)[worst] + TINY)
        is_settled = sure >= _SETTLED_IF_GIVEN
        if not given:
            is_settled = sure >= _SETTLED or law.error(longest) <= self._accuracy
            step = math.sqrt(step * max(min(self._hope(law), longest), step))
        cost = self._trials.cost_of_a_path(step)
        most = max(self._job.paths * cost, _BUDGET_OF_A_SMALL_RUN)
        budget = min(max(_BUDGET_PATHS * cost, _LEAST_BUDGET), most)
        fewest = self._paths(law.dt, budget * _FIRST_SHARE, ENOUGH_PATHS) if is_first else LANES
        if is_settled:
            return fewest
        growth = max(_GROWTH * self._trials.cost(law.dt, paths), _GROWTH * _FREE)
        return self._paths(law.dt, min((budget - self._trials.spent) * _SHARE, growth), fewest)

    def _hope(self, law: ErrorLaw) -> float:
        """No longer step can do: it takes only what is beyond doubt, at the method's full order."""
        excess = max(law.least.max() / self._accuracy, 1)
        return law.dt * excess ** (-1 / ORDERS[self._job.method])

    def _next_step(self, law: ErrorLaw, has_order: bool) -> float:
        dt, step = law.dt, min(law.step_for(_AIM * self._accuracy), self.grid.longest)
        if law.error(min(dt, self.grid.longest)) <= self._accuracy:
            return self.grid.longest
        if has_order and step * _REACH >= dt:
            return step
        if self._is_random and not has_order:
            return dt / 2
        return max(math.sqrt(dt * step), dt / (_REACH if law.error(dt) > _FAR_OFF else _REACH**2))

    def _retreat(self, trial: Trial) -> float:
        """How much to shorten a step that is far too long. One just below an unstable one may do."""
        if trial.fails:
            return 2 * self._trials.ratio
        return 2 if trial.gaps is None or trial.harms or np.isinf(trial.gaps.likely).any() else _REACH

    def _bound(self, trial: Trial, law: ErrorLaw | None) -> float:
        """The longest step that the search may yet end with, to spare it the dearest trials."""
        if law is None:
            return trial.dt / (self._trials.ratio * self._retreat(trial) / 2 if trial.fails else 1)
        surely = law.step_for(self._accuracy) * _MOST_DOUBT if self._is_random else law.dt
        return min(self._hope(law), surely)

    def _is_sane(self, dt: float) -> bool:
        most = np.clip(_MOST_PATH_STEPS / self._job.paths, _MANY_STEPS, _MOST_STEPS)
        return bool(self._job.clock.t_end / dt <= most or dt * FEWEST_STEPS >= self.grid.longest)

    def _refuse(self, trial: Trial, law: ErrorLaw | None) -> NoReturn:
        found, dt = _estimate(trial, law), trial.dt
        if law:  # a small slow part may be only the fit's, and would swamp all else so far off
            worst = law.biases(dt).argmax()
            dt = (
                self._bound(trial, law) if law.fast[worst] > law.slow[worst] else law.step_for(self._accuracy)
            )
        took = _duration(self._trials.seconds(dt))
        cost = f"dt = {dt:.2g}, at which the run takes about {took} on one thread"
        if law:
            cause = f"{found.worst} needs {cost}. Ask for less"
        elif trial.gaps:
            cause = f"{found.worst} still changes with {cost}. If the model is chaotic, record a density"
        else:
            cause = (
                f"the paths still blow up with {cost}. See whether the model is stiff, unbounded or undefined"
            )
        start = remedy("{accuracy} is out of reach: ", accuracy=self._accuracy)
        raise NumericalError(Message(start, cause, remedy(", or give {dt:dt} to run it all the same.")))


def _estimate(trial: Trial, law: ErrorLaw | None) -> Estimate:
    if trial.gaps is None:
        return Estimate(trial.dt, math.inf, "", None)
    biases = law.biases(trial.dt) if law else trial.gaps.least
    return Estimate(trial.dt, float(biases.max()), trial.names[int(biases.argmax())], law)


def _duration(seconds: float) -> str:
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
    name = next((name for name, length in units.items() if seconds >= 2 * length), "seconds")
    return f"{float(f'{seconds / units.get(name, 1):.2g}'):g} {name}"
