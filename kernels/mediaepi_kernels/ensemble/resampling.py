"""Weighs the particles of a filter, and draws their offspring by systematic resampling (Kitagawa 1996).

Each block is summed by itself, and the blocks are merged in order, so threads cannot change a bit.
"""

import math

import numpy as np

from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.ancestors import running_maximum
from mediaepi_kernels.ensemble.arguments import ESS, LOG_LIKELIHOOD, TALLIES, Floats, Swarm, Weighing
from mediaepi_kernels.ensemble.options import inlined, subroutine
from mediaepi_kernels.ensemble.rows import LEAST_LOG_WEIGHT, copy_row, deviations, exponentiate

_SCALE, _TOTAL, _SQUARES = range(TALLIES)  # a block's first sums. The scale is at first its logarithm.
_COALESCED = 0.2  # the variance within a set of families at which a fresh set is begun


@inlined
def add_up(weighing: Weighing, swarm: Swarm, rows: Floats, block: int) -> None:
    """Makes the weights and the `sums` of the block that has these rows."""
    sums, weights = swarm.sums[block], swarm.weights
    copy_row(weights, block, rows, weighing.weight)
    heaviest, sums[_SCALE], sums[_TOTAL], sums[_SQUARES] = exponentiate(weights, block, swarm.counted, block)
    has_trouble = deviations(rows, weighing.trouble, swarm.counted, block, 0.0)[0] != 0
    for index, row in enumerate(weighing.tallied):
        sums[TALLIES + index] = deviations(rows, row, swarm.counted, block, 0.0)[0] if has_trouble else 0.0
    column, share = TALLIES + len(weighing.tallied), 1 / sums[_TOTAL]
    for row in weighing.averaged:  # measured from one of the values, the spread loses nothing to a large mean
        total, squares = deviations(rows, row, weights, block, rows[row, heaviest])
        sums[column], sums[column + 1] = rows[row, heaviest] + total * share, squares - total * total * share
        column += 2


@subroutine
def merge(weighing: Weighing, swarm: Swarm, stop: int) -> float:
    """Fills the stop's row of `found`. Returns the total weight, or 0 if the filter cannot go on."""
    sums, found, moments = swarm.sums, swarm.found[stop], TALLIES + len(weighing.tallied)
    largest, total, squares = -math.inf, 0.0, 0.0
    for block in range(len(sums)):
        largest = max(largest, sums[block, _SCALE])
    found[:] = 0.0
    for block in range(len(sums)):
        for column in range(TALLIES, moments):
            found[column] += sums[block, column]
        below = sums[block, _SCALE] - largest
        scale = sums[block, _SCALE] = math.exp(below) if below > LEAST_LOG_WEIGHT else 0.0
        weight = scale * sums[block, _TOTAL]
        if weight > 0:
            share = weight / (total + weight)
            for column in range(moments, len(found), 2):  # Chan's rule
                gap = sums[block, column] - found[column]
                found[column] += gap * share
                found[column + 1] += scale * sums[block, column + 1] + gap * (gap * (total * share))
            total, squares = total + weight, squares + scale * scale * sums[block, _SQUARES]
    for column in range(moments, len(found), 2):
        found[column + 1] /= total
    found[LOG_LIKELIHOOD], found[ESS] = largest + math.log(total / swarm.particles), total * total / squares
    return 0.0 if found[TALLIES] else total


@subroutine
def resample(swarm: Swarm, stop: int, total: float, uniform: float) -> None:
    """Sets the parents for the next stop. They come in ascending order, and no loop has a branch."""
    parents = swarm.parents[(stop + 1) % len(swarm.parents)]
    due, nowhere, cumulative = uniform, len(parents) - 1, swarm.cumulative
    parents[:] = 0
    for block in range(len(swarm.weights)):
        weights, factor = swarm.weights[block], swarm.sums[block, _SCALE] * swarm.particles / total
        for lane in range(LANES):
            particle, offspring = np.uint64(block * LANES + lane), weights[lane] * factor
            cumulative[particle] = due
            # Each claims the place of its first child. If it has none, the next takes that over.
            parents[np.uint64(np.int64(due) if offspring > 0 else nowhere)] = particle
            due += offspring
    cumulative[-1] = due
    running_maximum(parents, len(swarm.weights))


@inlined
def _found_families(swarm: Swarm, generation: int) -> None:
    for group, edge in enumerate(swarm.families[2]):
        swarm.families[generation, group] = edge


@inlined
def _spread_of(swarm: Swarm, generation: int) -> float:
    """The variance that has arisen since these families were founded. Moves their edges to the children."""
    edges, particles = swarm.families[generation], swarm.particles
    groups, squares = len(edges) - 1, 0.0
    for group in range(groups):
        founders = swarm.families[2, group + 1] - swarm.families[2, group]
        squares += (swarm.cumulative[edges[group + 1]] - swarm.cumulative[edges[group]] - founders) ** 2
    for group in range(groups):
        edges[group] = min(int(swarm.cumulative[edges[group]]), particles)
    coalesced = squares / particles**2 * groups / max(groups - 1, 1)
    return -math.log(max(1 - coalesced, 0.5 / particles))


@subroutine
def estimate_variance(swarm: Swarm, stop: int) -> None:
    """That of the log-likelihood, from how unevenly groups of founders share the weight (Chan and Lai 2013).

    Systematic resampling keeps a family of neighbours together, so only its edges are followed. Families die
    out in a long series, so a younger set takes over in time, as in Olsson and Douc (2019).
    """
    variance = swarm.variance
    if stop == 0:
        variance[:] = 0.0
        _found_families(swarm, 0)
        _found_families(swarm, 1)
    older, younger = _spread_of(swarm, 0), _spread_of(swarm, 1)
    variance[0] = variance[1] + older - variance[2]
    if younger > _COALESCED:
        variance[1], variance[2] = variance[0], younger
        for group in range(swarm.families.shape[1]):
            swarm.families[0, group] = swarm.families[1, group]
        _found_families(swarm, 1)
