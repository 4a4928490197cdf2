"""The best of many local minima."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import NumericalError
from mediaepi.fitting.estimation.objective import FINE, FINEST, Objective, Point
from mediaepi.fitting.estimation.parameter_space import HIGH, LOW

_DRAWS_A_START = 16
_NEAR_BOUND, _NO_WORSE = 1e-3, 1e-4  # of a coordinate's range; and in units of the loss


def local_minima(
    objective: Objective,
    openings: Sequence[Objective],
    starts: int,
    rng: np.random.Generator,
    is_costly: Callable[[Floats], bool],
) -> list[Point]:
    """Rough minima, best first: from the model's own values, and from the best of each batch of draws.

    Every other search first follows the data through `openings`, ever longer parts of `objective`. Over
    many waves the loss has a narrow valley among countless others; over the first wave it is smooth.
    """
    batches = [objective.space.given[None]]
    if starts > 1:
        batches += np.split(objective.space.draws((starts - 1) * _DRAWS_A_START, rng), starts - 1)
    minima = []
    for index, batch in enumerate(batches):
        cheap = [u for u in batch if not is_costly(objective.space.values(u))] or [batch[0]]
        stages = [*openings, objective] if index % 2 else [objective]
        if (point := _descent(stages, cheap) or _descent([objective], cheap)) is not None:
            minima.append(point)
    if not minima:
        raise NumericalError(
            "the model failed at all points tried within the bounds, "
            f"at the last because {objective.means.failure}"
        )
    return sorted(minima, key=lambda point: point.loss)


def _descent(stages: Sequence[Objective], candidates: Sequence[Floats]) -> Point | None:
    for stage in stages:
        if not (solved := [point for u in candidates if (point := stage.at(u)) is not None]):
            return None
        first = min(solved, key=lambda point: point.loss)
        found = stage.descend(first, tolerance=0.1, rounds=3 if stage is stages[-1] else 1)
        candidates = [found.u]
    return found


def polished(objective: Objective, point: Point) -> Point:
    point = objective.descend(point, tolerance=FINEST, rounds=10)
    if not point.converged:  # crawling along a valley, where a gain this small changes no conclusion
        point = objective.descend(point, tolerance=FINE, rounds=50)
    if not point.converged:
        raise NumericalError(
            "the fit did not converge: the loss keeps falling; free fewer values, or narrow their bounds"
        )
    return _onto_bounds(objective, point)


def _onto_bounds(objective: Objective, point: Point) -> Point:
    """The optimiser stays strictly inside. A value that presses against a bound is put on it."""
    for index, coordinate in enumerate(point.u):
        u = point.u.copy()
        u[index] = LOW if coordinate < (LOW + HIGH) / 2 else HIGH
        near = abs(u[index] - coordinate) < _NEAR_BOUND
        if near and (moved := objective.at(u)) is not None and moved.loss <= point.loss + _NO_WORSE:
            point = replace(moved, converged=True)
    return point
