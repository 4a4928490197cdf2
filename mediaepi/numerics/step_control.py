"""The length of the steps along a branch, for any kind of point: an orbit may change its mesh as it goes."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from mediaepi.errors import NumericalError

Point = TypeVar("Point")

_FIRST_LENGTH, _SHRINKAGE = 0.5, 2.5


def march(
    step: Callable[[Point, float], Point], point: Point, growth: float, shortest: float
) -> Iterator[Point]:
    """The points after `point`, without end. Lengths are shares of a full step, and grow after a success.

    `step` raises NumericalError to ask for a shorter one. Below `shortest` that error is let through.
    """
    length = _FIRST_LENGTH
    while True:
        try:
            point = step(point, length)
        except NumericalError:
            if (length := length / _SHRINKAGE) < shortest:
                raise
        else:
            yield point
            length = min(1.0, growth * length)
