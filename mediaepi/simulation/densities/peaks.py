"""The peaks of values on a grid, each with the pass that leads from it to a higher one."""

from itertools import product
from typing import NamedTuple

import numpy as np

from mediaepi.arguments import Floats, Integers, Mask


class Summit(NamedTuple):
    """Flat indices. The highest summit has no `saddle`, and gives -1."""

    cell: int
    saddle: int


def _neighbours(shape: tuple[int, ...]) -> Integers:
    """Shaped (neighbours, cells). Diagonals count, and so does the cell itself."""
    cells = np.pad(np.arange(np.prod(shape)).reshape(shape), 1, mode="edge")
    windows = product(*([slice(shift, shift + size) for shift in range(3)] for size in shape))
    return np.stack([cells[window].ravel() for window in windows])


def summits(heights: Floats) -> list[Summit]:
    """From the highest down."""
    by_rank = heights.argsort(axis=None, kind="stable")
    rank = by_rank.argsort()  # ranks have no ties, so a plateau has one top
    around = _neighbours(heights.shape)
    top = by_rank[rank[around].max(axis=0)]
    while not np.array_equal(top, top[top]):
        top = top[top]

    side, cell = np.nonzero((top[around] != top) & (rank[around] > rank))
    passes = np.stack([cell, top[cell], top[around[side, cell]]], axis=1)[np.argsort(-rank[cell])]
    _, highest = np.unique(passes[:, 1] * heights.size + passes[:, 2], return_index=True)

    joined: dict[int, int] = {}

    def highest_joined(peak: int) -> int:
        while peak in joined:
            peak = joined[peak]
        return peak

    found = [Summit(int(by_rank[-1]), -1)]
    for saddle, *pair in passes[np.sort(highest)].tolist():
        lower, higher = sorted(map(highest_joined, pair), key=rank.__getitem__)
        if lower != higher:
            joined[lower] = higher
            found.append(Summit(lower, saddle))
    return sorted(found, key=lambda summit: -rank[summit.cell])


def islands(land: Mask) -> Integers:
    """Numbers the connected parts from 1. Diagonals connect."""
    from scipy.ndimage import label

    return label(land, np.ones([3] * land.ndim))[0]


def between_cells(heights: Floats, cell: int) -> Floats:
    """The top of the quadratic through a cell and its neighbours, in cells. At a wall, the cell itself."""
    index = np.array(np.unravel_index(cell, heights.shape))
    free = (index > 0) & (index < np.array(heights.shape) - 1)
    place = index.astype(float)
    if not free.any():
        return place
    steps = np.eye(heights.ndim, dtype=int)[free]

    def at(offset: Integers | int) -> float:
        return heights[tuple(index + offset)]

    def second_difference(a: Integers, b: Integers) -> float:
        is_pure = (a == b).all()
        return at(a) - 2 * at(0) + at(-a) if is_pure else (at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / 4

    slope = np.array([at(step) - at(-step) for step in steps]) / 2
    bend = np.array([[second_difference(a, b) for b in steps] for a in steps])
    if np.all(np.linalg.eigvalsh(bend) < 0):
        place[free] -= np.linalg.solve(bend, slope).clip(-1, 1)
    return place
