"""Finds a total among its parts, such as the row for all regions beside those for each."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mediaepi.arguments import Floats, Integers, Mask
from mediaepi.case_files.cells import distinct
from mediaepi.case_files.spelling import numerals, words

# For one level of parts, or more as with states and counties: the shares by which a total may fall short of
# them and exceed them (some cases have no known region), and how many rows they have for each of its own.
_LEVELS = {1: (0.03, 0.1, 2), 2: (0.01, 0.01, 5), 3: (0.01, 0.01, 8)}
_MOST_PARTS, _FEWEST_DAYS, _FEWEST_CASES = 14, 5, 50  # for exact sums of only some labels


def total_among(column: pd.Series, days: Integers, counts: list[Floats]) -> str | None:
    """A label whose rows hold others, as their numbers show, or else its words or their lack."""
    shape = column.nunique(dropna=False), days.max() + 1
    if shape[0] < 2 or np.prod(shape) > (2 if column.dtype == float else 50) * len(days):  # no labels
        return None
    codes, labels = distinct(column)
    codes = codes * shape[1] + days
    rows, *grids = (np.bincount(codes, each, np.prod(shape)).reshape(shape) for each in (None, *counts))
    shared = (rows > 0) & (rows < rows.sum(0))
    outnumbered = ((rows.sum(0) - rows) * shared).sum(1) / (rows * shared).sum(1).clip(1)
    # A number may be a count and no label, unless it is there on most days.
    least = np.where(list(map(numerals.is_number, labels)), shape[1] // 2, min(shape[1] // 2, 2))
    outnumbered[shared.sum(1) <= least] = 0
    # Codes such as 1, 2 and 3 add up by chance, but never change.
    grids = [grid for grid in grids if ((grid != grid.max(1)[:, None]) & shared).any()] or grids
    adds_up, exceeds = np.zeros((2, len(labels)), bool)
    for grid, (levels, (short, over, parts)) in product(grids, _LEVELS.items()):
        size, excess = (grid * shared).sum(1), (grid - (grid.sum(0) - grid) / levels) * shared
        covers = -excess.clip(max=0).sum(1) < short * size
        adds_up |= covers & (excess.clip(0).sum(1) < over * size) & (outnumbered >= parts)
        exceeds |= covers & (levels == 1) & (outnumbered > 1)
    says_all = np.array([words.mentions(label, words.ALL) for label in labels])
    evidence = 2 * adds_up + says_all + (exceeds & [not label for label in labels])
    for grid in grids if not evidence.any() else ():
        evidence += _sums_of_some(grid)
    return str(labels[evidence.argmax()]) if evidence.any() else None


def _sums_of_some(grid: NDArray[Any]) -> Mask:
    """The labels that are exact sums of some others, as England is, or among which half of all rows are."""
    found, largest = np.zeros(len(grid), bool), np.argsort(-grid.sum(1))[:_MOST_PARTS]
    parts = grid[largest]
    # With few days or cases, or with rows in fixed proportions, some would add up by chance.
    if np.linalg.matrix_rank(parts) < 3 or grid.shape[1] < _FEWEST_DAYS:
        return found
    sums = np.zeros(1)
    for size in parts.sum(1):
        sums = np.concatenate([sums, sums + size])
    for i, whole in [*enumerate(parts), (0, grid.sum(0) / 2)]:
        subsets = np.flatnonzero(sums == whole.sum())[:, None] >> np.arange(len(parts)) & 1
        subsets = subsets[(subsets @ (parts.sum(1) > 0)) > 1]
        found[largest[i]] |= whole.sum() >= _FEWEST_CASES and (subsets @ parts == whole).all(1).any()
    return found
