"""The best fit with the intervals of its values and of R0."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mediaepi.arguments import Range
from mediaepi.errors import NumericalError, listed, remedy
from mediaepi.fitting.estimation import bootstrap
from mediaepi.fitting.estimation.diagnostics import undetermined
from mediaepi.fitting.estimation.multistart import polished
from mediaepi.fitting.estimation.objective import Objective, Point, Response
from mediaepi.fitting.estimation.profile_likelihood import BetterFit, End, Profiler, allowed_rise

_ON_BOUND = 1e-6  # of the way from the best value to the bound


@dataclass
class Optimum:
    best: Point
    intervals: dict[str, Range] = field(default_factory=dict)
    r0_interval: Range | None = None
    notes: list[str] = field(default_factory=list)


def by_profiles(objective: Objective, minima: Sequence[Point], r0: Response | None, level: float) -> Optimum:
    start = minima[0]
    for _ in range(20):
        try:
            return _profiles(objective, polished(objective, start), minima, r0, level)
        except BetterFit as better:
            start = better.point
    raise NumericalError(
        "the fit did not converge: its profiles keep finding better ones; "
        + remedy("free fewer values, or raise {starts}")
    )


def _profiles(
    objective: Objective, best: Point, minima: Sequence[Point], r0: Response | None, level: float
) -> Optimum:
    space, profiler, optimum = objective.space, Profiler(objective, best, minima, level), Optimum(best)

    def interval(name: str, ends: tuple[End, End]) -> Range:
        for end in ends:
            if end.point is None:
                optimum.notes.append(
                    f"the profile of {name} could not be followed beyond {end.value:.6g}, where the model "
                    "or the optimiser fails; that end of its interval is NaN"
                )
        low, high = (np.nan if end.point is None else end.value for end in ends)
        return low, high

    for index, name in enumerate(space.names):
        optimum.intervals[name] = interval(name, profiler.of_value(index))
    if r0 is not None and r0(best.u) is not None:
        optimum.r0_interval = interval("R0", profiler.of_quantity(r0))
    _note_open_intervals(objective, optimum)
    return optimum


def by_bootstrap(
    objective: Objective,
    minima: Sequence[Point],
    r0: Response | None,
    level: float,
    replicates: int,
    rng: np.random.Generator,
) -> Optimum:
    space, best = objective.space, polished(objective, minima[0])
    rivals = [point for point in minima[1:] if point.loss < best.loss + 4 * allowed_rise(objective, level)]
    refits = bootstrap.refits(objective, [best, *rivals], replicates, rng)
    ends = bootstrap.percentiles(objective, space.values(np.array(refits)), level)
    optimum = Optimum(best)
    if len(refits) < replicates:
        optimum.notes.append(f"{replicates - len(refits)} bootstrap fits did not converge, and are left out")
    # Refits do not move along a direction in which the loss is flat, which would pass for certainty.
    loose = [index for group in undetermined(objective, best) for index in group]
    ends[:, loose] = space.low[loose], space.high[loose]
    optimum.intervals = {
        name: (low, high) for name, low, high in zip(space.names, *ends.tolist(), strict=True)
    }
    if r0 is not None and r0(best.u) is not None:
        values = [value for u in refits if (value := r0(u)) is not None]
        if len(values) < len(refits):
            optimum.notes.append("R0 has no interval, since it failed for some bootstrap fits: " + r0.failure)
        elif loose and r0.jacobian(best.u)[0, loose].any():
            optimum.notes.append(
                "R0 depends on values that the data leave open; only profiles give its interval"
            )
        else:
            low, high = bootstrap.percentiles(objective, np.concatenate(values), level).tolist()
            optimum.r0_interval = low, high
    _note_open_intervals(objective, optimum)
    return optimum


def _note_open_intervals(objective: Objective, optimum: Optimum) -> None:
    space = objective.space
    best, names = space.values(optimum.best.u), []
    for name, x, *bounds in zip(space.names, best, space.low, space.high, strict=True):
        ends = zip(optimum.intervals[name], bounds, strict=True)
        if any(abs(end - bound) <= _ON_BOUND * abs(x - bound) and x != bound for end, bound in ends):
            names.append(name)
    if names:
        optimum.notes.append(f"a bound, and not the data, ends the interval of {listed(names)}")
