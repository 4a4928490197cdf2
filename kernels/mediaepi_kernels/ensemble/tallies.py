"""Kernels that count samples for marginals and quantiles. `accumulate` explains `samples` and `counted`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.arguments import Floats, Integers

BELOW, ABOVE, UNDEFINED = -3, -2, -1
"""The slots of a marginal that follow its bins."""

SKETCH_BINS = 256


def add_strays(
    samples: Floats, counted: Floats, layers: Integers, ranges: Floats, bins: Integers, strays: NDArray[Any]
) -> None:
    """Counts, for each quantity alone, the samples that `add_to_bins` finds outside.

    `strays` is (layers, groups, quantities, slots).
    """
    blocks, times, quantities, _ = samples.shape
    groups, slots = strays.shape[1], strays.shape[3]
    for block in range(blocks):
        for time in range(times):
            layer, inside = layers[time], 0
            for axis in range(quantities):
                low, high = ranges[layer, axis, 0], ranges[layer, axis, 1]
                for lane in range(LANES):
                    value = samples[block, time, axis, lane]
                    inside += (low <= value) & (value <= high)
            if inside == quantities * LANES:
                continue
            for lane in range(LANES):
                inside = 0
                for axis in range(quantities):
                    value = samples[block, time, axis, lane]
                    inside += (ranges[layer, axis, 0] <= value) & (value <= ranges[layer, axis, 1])
                if inside == quantities or not counted[block, lane]:
                    continue
                for axis in range(quantities):
                    value = samples[block, time, axis, lane]
                    low, high = ranges[layer, axis, 0], ranges[layer, axis, 1]
                    if low <= value <= high:
                        slot = min(int((value - low) / (high - low) * bins[axis]), bins[axis] - 1)
                    else:
                        slot = slots + (BELOW if value < low else ABOVE if value > high else UNDEFINED)
                    strays[layer, lane % groups, axis, slot] += 1


def add_to_sketch(
    samples: Floats, counted: Floats, edges: Floats, counts: NDArray[Any], extent: Floats, found: NDArray[Any]
) -> None:
    """Counts each finite sample in the bin (edges[i - 1], edges[i]] of its time and quantity.

    `edges` is (times, quantities, SKETCH_BINS - 1). `extent` keeps the least and the greatest sample, and
    `found` is room for an unsigned integer a lane.
    """
    blocks, times, quantities, _ = samples.shape
    for time in range(times):
        for quantity in range(quantities):
            least, greatest = extent[time, quantity, 0], extent[time, quantity, 1]
            for block in range(blocks):
                # The lanes bisect in step and without branches, so that none waits for its memory.
                for lane in range(LANES):
                    found[lane] = 0
                stride = np.uint64(SKETCH_BINS // 2)
                while stride:
                    for lane in range(LANES):
                        edge = edges[time, quantity, found[lane] + stride - np.uint64(1)]
                        found[lane] += stride * np.uint64(edge < samples[block, time, quantity, lane])
                    stride >>= np.uint64(1)
                for lane in range(LANES):
                    value = samples[block, time, quantity, lane]
                    if counted[block, lane] and abs(value) < np.inf:
                        counts[time, quantity, found[lane]] += 1
                        least, greatest = min(least, value), max(greatest, value)
            extent[time, quantity, 0], extent[time, quantity, 1] = least, greatest
