"""What every way of computing an outcome is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mediaepi.arguments import Floats, Integers, Mask

Points = Mapping[str, Floats]
"""One value a point for each parameter or state that varies."""


def count_of(points: Points) -> int:
    return len(next(iter(points.values())))


@dataclass(eq=False)
class Column:
    """One outcome at every point. `reasons` says, by position, why a value is NaN."""

    values: Floats
    unfinished: Mask
    negative: Mask
    reasons: dict[int, str] = field(default_factory=dict)

    @staticmethod
    def empty(count: int) -> "Column":
        return Column(np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool))

    def put(self, positions: Integers, part: "Column") -> None:
        self.values[positions] = part.values
        self.unfinished[positions], self.negative[positions] = part.unfinished, part.negative
        self.reasons |= {int(positions[index]): reason for index, reason in part.reasons.items()}


class Flagged(NamedTuple):
    """One entry of a column."""

    value: float
    unfinished: bool
    negative: bool
