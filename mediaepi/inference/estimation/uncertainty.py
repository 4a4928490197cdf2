"""The best fit with the intervals of its values and of R0."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mediaepi.errors import NumericalError, listed
from mediaepi.inference.estimation import bootstrap
from mediaepi.inference.estimation.diagnostics import undetermined
from mediaepi.inference.estimation.problem import Point, Problem, Response
from mediaepi.inference.estimation.profiles import BetterFit, End, Profiler, allowed_rise
from mediaepi.inference.estimation.search import polished

Interval = tuple[float, float]


@dataclass
class Estimate:
    best: Point
    intervals: dict[str, Interval] = field(default_factory=dict)
    r0_interval: Interval | None = None
    notes: list[str] = field(default_factory=list)


def by_profiles(problem: Problem, minima: Sequence[Point], r0: Response | None, level: float) -> Estimate:
    start = minima[0]
    for _ in range(20):
        try:
            return _profiles(problem, polished(problem, start), minima, r0, level)
        except BetterFit as better:
            start = better.point
    raise NumericalError(
        "the fit did not converge: its profiles keep finding better ones; free fewer values, or raise starts="
    )


def _profiles(
    problem: Problem, best: Point, minima: Sequence[Point], r0: Response | None, level: float
) -> Estimate:
    space, profiler, estimate = problem.space, Profiler(problem, best, minima, level), Estimate(best)

    def interval(name: str, ends: tuple[End, End]) -> Interval:
        for end in ends:
            if end.point is None:
                estimate.notes.append(
                    f"the profile of {name} could not be followed beyond {end.value:.6g}, where the model "
                    "or the optimiser fails; that end of its interval is NaN"
                )
        low, high = (np.nan if end.point is None else end.value for end in ends)
        return low, high

    for index, name in enumerate(space.names):
        estimate.intervals[name] = interval(name, profiler.of_value(index))
    if r0 is not None and r0(best.u) is not None:
        estimate.r0_interval = interval("R0", profiler.of_quantity(r0))
    _note_open_intervals(problem, estimate)
    return estimate


def by_bootstrap(
    problem: Problem,
    minima: Sequence[Point],
    r0: Response | None,
    level: float,
    replicates: int,
    rng: np.random.Generator,
) -> Estimate:
    space, best = problem.space, polished(problem, minima[0])
    rivals = [point for point in minima[1:] if point.loss < best.loss + 4 * allowed_rise(problem, level)]
    refits = bootstrap.refits(problem, [best, *rivals], replicates, rng)
    ends = bootstrap.percentiles(problem, space.values(np.array(refits)), level)
    estimate = Estimate(best)
    if len(refits) < replicates:
        estimate.notes.append(f"{replicates - len(refits)} bootstrap fits did not converge, and are left out")
    # Refits do not move along a direction in which the loss is flat, which would pass for certainty.
    loose = [index for group in undetermined(problem, best) for index in group]
    ends[:, loose] = space.low[loose], space.high[loose]
    estimate.intervals = {
        name: (low, high) for name, low, high in zip(space.names, *ends.tolist(), strict=True)
    }
    if r0 is not None and r0(best.u) is not None:
        values = [value for u in refits if (value := r0(u)) is not None]
        if len(values) < len(refits):
            estimate.notes.append(
                f"R0 has no interval, since it failed for some bootstrap fits: {r0.failure}"
            )
        elif loose and r0.jacobian(best.u)[0, loose].any():
            estimate.notes.append(
                "R0 depends on values that the data leave open; only profiles give its interval"
            )
        else:
            low, high = bootstrap.percentiles(problem, np.concatenate(values), level).tolist()
            estimate.r0_interval = low, high
    _note_open_intervals(problem, estimate)
    return estimate


def _note_open_intervals(problem: Problem, estimate: Estimate) -> None:
    space = problem.space
    names = [
        name
        for name, x, *bounds in zip(
            space.names, space.values(estimate.best.u), space.low, space.high, strict=True
        )
        if any(
            abs(end - bound) <= 1e-6 * abs(x - bound) and x != bound
            for end, bound in zip(estimate.intervals[name], bounds, strict=True)
        )
    ]
    if names:
        estimate.notes.append(f"a bound, and not the data, ends the interval of {listed(names)}")
