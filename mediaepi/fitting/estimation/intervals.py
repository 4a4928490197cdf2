"""The best fit with the intervals of its values and of R0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mediaepi.arguments import Floats, Range
from mediaepi.errors import NumericalError, listed, remedy
from mediaepi.fitting.estimation import bootstrap
from mediaepi.fitting.estimation.diagnostics import undetermined
from mediaepi.fitting.estimation.multistart import polished
from mediaepi.fitting.estimation.objective import Objective, Point, Response
from mediaepi.fitting.estimation.parameter_space import HIGH, LOW
from mediaepi.fitting.estimation.profile_likelihood import BETTER, BetterFit, End, Profiler, allowed_rise
from mediaepi.fitting.estimation.scatter import Scatter
from mediaepi.fitting.likelihood.series import Series

_ON_BOUND = 1e-6  # of the way from the best value to the bound

Ends = tuple[End, End]


@dataclass
class Optimum:
    best: Point
    scatter: Scatter
    r0: Floats | None
    intervals: dict[str, Range] = field(default_factory=dict)
    r0_interval: Range | None = None
    notes: list[str] = field(default_factory=list)


def optimum_at(objective: Objective, series: Sequence[Series], best: Point, r0: Response | None) -> Optimum:
    return Optimum(best, Scatter(objective, best, series), None if r0 is None else r0(best.u))


def by_profiles(
    objective: Objective, series: Sequence[Series], minima: Sequence[Point], r0: Response | None, level: float
) -> Optimum:
    start = minima[0]
    for _ in range(20):
        try:
            return _profiles(objective, series, polished(objective, start), minima, r0, level)
        except BetterFit as better:
            start = better.point
    raise NumericalError(
        "the fit did not converge: its profiles keep finding better ones; "
        + remedy("free fewer values, or raise {starts}")
    )


def _profiles(
    objective: Objective,
    series: Sequence[Series],
    best: Point,
    minima: Sequence[Point],
    r0: Response | None,
    level: float,
) -> Optimum:
    """The loss's own profiles settle the best fit. Any that must be wider go on from their ends."""
    space, profiler = objective.space, Profiler(objective, best, minima, allowed_rise(objective, level))
    ends = [profiler.of_value(index) for index in range(len(space))]
    r0_ends = None if r0 is None or r0(best.u) is None else profiler.of_quantity(r0)
    optimum, known = optimum_at(objective, series, best, r0), [*minima, *profiler.inside]

    def further(widening: float, follow: Callable[[Profiler], Ends]) -> Ends:
        wider = Profiler(objective, best, known, allowed_rise(objective, level, widening), settled=True)
        given = len(wider.inside)
        found = follow(wider)
        known.extend(wider.inside[given:])
        return found

    for index, gradient in enumerate(np.eye(len(space))):
        if (widening := optimum.scatter.widening(gradient, level)) > 1:
            ends[index] = further(widening, partial(Profiler.of_value, index=index))
        optimum.intervals[space.names[index]] = _interval(space.names[index], ends[index], optimum.notes)
    if r0 is not None and r0_ends is not None:
        if (widening := _widening_of_r0(optimum, r0, level)) > 1:
            r0_ends = further(widening, partial(Profiler.of_quantity, quantity=r0))
        optimum.r0_interval = _interval("R0", r0_ends, optimum.notes)
    if min(point.loss for point in known) < best.loss - BETTER:
        optimum.notes.append(remedy("a better fit than this one lies within the intervals; raise {starts}"))
    _note_open_intervals(objective, optimum)
    return optimum


def _interval(name: str, ends: Ends, notes: list[str]) -> Range:
    for end in ends:
        if end.point is None:
            notes.append(
                f"the profile of {name} could not be followed beyond {end.value:.6g}, where the model "
                "or the optimiser fails; that end of its interval is NaN"
            )
    low, high = (np.nan if end.point is None else end.value for end in ends)
    return low, high


def _widening_of_r0(optimum: Optimum, r0: Response, level: float) -> float:
    if not optimum.scatter.curves:  # spares the cost of the gradient
        return 1.0
    return optimum.scatter.widening(r0.jacobian(optimum.best.u)[0], level)


def by_bootstrap(
    objective: Objective,
    series: Sequence[Series],
    minima: Sequence[Point],
    r0: Response | None,
    level: float,
    replicates: int,
    rng: np.random.Generator,
) -> Optimum:
    space, best = objective.space, polished(objective, minima[0])
    rivals = [point for point in minima[1:] if point.loss < best.loss + 4 * allowed_rise(objective, level)]
    refits = np.array(bootstrap.refits(objective, [best, *rivals], replicates, rng))
    optimum = optimum_at(objective, series, best, r0)
    if len(refits) < replicates:
        optimum.notes.append(f"{replicates - len(refits)} bootstrap fits did not converge, and are left out")

    def stretched(widening: Floats | float) -> Floats:
        return np.clip(refits + (np.sqrt(widening) - 1) * (refits - best.u), LOW, HIGH)

    widenings = np.array([optimum.scatter.widening(gradient, level) for gradient in np.eye(len(space))])
    ends = bootstrap.percentiles(objective, space.values(stretched(widenings)), level)
    # Refits do not move along a direction in which the loss is flat, which would pass for certainty.
    loose = [index for group in undetermined(objective, best) for index in group]
    ends[:, loose] = space.low[loose], space.high[loose]
    optimum.intervals = {
        name: (low, high) for name, low, high in zip(space.names, *ends.tolist(), strict=True)
    }
    if r0 is not None and optimum.r0 is not None:
        points = stretched(_widening_of_r0(optimum, r0, level))
        values = [value for u in points if (value := r0(u)) is not None]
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
