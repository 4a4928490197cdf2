"""Kernels that fold samples, shaped (blocks, times, quantities, LANES), into statistics over paths.

`counted`, shaped (blocks, LANES), is 1 for the lanes that take part and 0 for the others.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.arguments import Floats, Integers
from mediaepi_kernels.ensemble.rows import deviations


def add_moments(samples: Floats, counted: Floats, seen: float, mean: Floats, squares: Floats) -> None:
    """Updates the mean and the sum of squared deviations of `seen` paths, block by block (Chan's rule)."""
    blocks, times, quantities, _ = samples.shape
    for block in range(blocks):
        count, some_lane = 0.0, 0
        for lane in range(LANES):
            if counted[block, lane]:
                count, some_lane = count + 1, lane
        if count == 0:
            continue
        share = count / (seen + count)
        for time in range(times):
            for quantity in range(quantities):
                # Measured from one of the values, the spread loses nothing to a large mean.
                centre = samples[block, time, quantity, some_lane]
                row = (block * times + time) * quantities + quantity
                total, total_square = deviations(samples, row, counted, block, centre)
                offset = total / count
                gap = (centre - mean[time, quantity]) + offset
                mean[time, quantity] += gap * share
                squares[time, quantity] += (total_square - total * offset) + gap * (gap * (seen * share))
        seen += count


def add_to_bins(
    samples: Floats,
    counted: Floats,
    layers: Integers,
    ranges: Floats,
    bins: Integers,
    counts: NDArray[Any],
    cells: Floats,
) -> None:
    """Counts sample `time` of a lane in counts[layers[time], lane % groups, cell].

    `ranges` is (layers, quantities, 2). Cells are in C order, and one more takes all that is outside.
    `cells` is room for a number a lane.
    """
    blocks, times, quantities, _ = samples.shape
    groups, outside = counts.shape[1], counts.shape[2] - 1
    for block in range(blocks):
        for time in range(times):
            layer = layers[time]
            # The cells are found in loops without branches, which become vector code.
            for lane in range(LANES):
                cells[lane] = 0.0
            for axis in range(quantities):
                low, high, size = ranges[layer, axis, 0], ranges[layer, axis, 1], float(bins[axis])
                for lane in range(LANES):
                    value = samples[block, time, axis, lane]
                    place = np.floor((value - low) / (high - low) * size)
                    cell = cells[lane] * size + (place if place < size else size - 1)
                    cells[lane] = cell if (low <= value) & (value <= high) else np.inf
            for lane in range(LANES):
                if counted[block, lane]:
                    cell = cells[lane] if cells[lane] < outside else outside
                    counts[layer, np.uint64(lane & (groups - 1)), np.uint64(np.int64(cell))] += 1
