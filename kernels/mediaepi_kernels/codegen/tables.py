"""Look-ups in a table, at a cost that does not grow with it.

Buckets of equal width lead to the nearest edges, and a search of a step or two does the rest. Only a bucket
that is more crowded than that takes a search of the whole table.
"""

import math
from collections.abc import Sequence

import numpy as np
from llvmlite import ir

from mediaepi_kernels.codegen.vector import DOUBLE, INT32, INT64, Real, constant_array, phi, vector_of

_MOST_SEARCHED_EDGES = 15  # without buckets
_BUCKETS_PER_EDGE, _NEAR_BITS = 4, 1
_OUTLIERS = 0.01  # of the edges at each end: one far away must not widen all the buckets


def positions_of(x: Real, edges: Sequence[float]) -> list[ir.Value]:
    """For each lane, how many of the ascending `edges` are at or below x."""
    builder, bits = x.builder, len(edges).bit_length()
    # Edge i has the position i + 1. NaN pads them, since nothing passes it.
    padding = [math.nan] * ((1 << bits) + (1 << _NEAR_BITS) - len(edges))
    table = constant_array(builder, DOUBLE, [math.nan, *edges, *padding])

    def passes(at: ir.Value, position: ir.Value) -> ir.Value:
        return builder.fcmp_ordered("<=", builder.load(builder.gep(table, [position])), at)

    def search(at: ir.Value, found: ir.Value, bits: int) -> ir.Value:
        for bit in reversed(range(bits)):
            trial = builder.add(found, INT64(1 << bit))
            found = builder.select(passes(at, trial), trial, found)
        return found

    if len(edges) <= _MOST_SEARCHED_EDGES:
        return [search(at, INT64(0), bits) for at in _lanes(x)]
    outliers, buckets = int(_OUTLIERS * len(edges)), _BUCKETS_PER_EDGE * len(edges)
    low, scale = edges[outliers], min(buckets / (edges[-1 - outliers] - edges[outliers]), 1e300) or 1.0
    # The code rounds as this does, so every edge of an earlier bucket is below x.
    with np.errstate(over="ignore"):
        of_edges = ((np.array(edges) - low) * scale).clip(0, buckets).astype(int)
    earlier = np.searchsorted(of_edges, np.arange(buckets + 1))
    needed = int(np.bincount(of_edges).max()).bit_length()
    firsts, scaled = constant_array(builder, INT32, earlier.tolist()), (x - low) * scale
    positions = []
    for at, bucket in zip(
        _lanes(x), _lanes((scaled > 0.0).select(scaled, 0.0).at_most(buckets)), strict=True
    ):
        first = builder.load(builder.gep(firsts, [builder.fptosi(bucket, INT64)]))
        found = search(at, builder.zext(first, INT64), min(needed, _NEAR_BITS))
        if needed > _NEAR_BITS:
            near = builder.block
            with builder.if_then(passes(at, builder.add(found, INT64(1))), likely=False):
                anywhere, far = search(at, INT64(0), bits), builder.block
            found = phi(builder, found, near)
            found.add_incoming(anywhere, far)
        positions.append(found)
    return positions


def positions_in_turn(x: Real, edges: Sequence[float]) -> list[ir.Value]:
    """The same within a loop of steps, where what all lanes share moves at an even pace, as t does.

    So each step looks up the place of the next, which then only checks it and need not wait for a search.
    """
    if x.width > 1 or len(edges) <= _MOST_SEARCHED_EDGES:
        return positions_of(x, edges)
    builder = x.builder
    with builder.goto_entry_block():
        last, foreseen = builder.alloca(DOUBLE), builder.alloca(INT64)
        builder.store(DOUBLE(0), last)
        builder.store(INT64(0), foreseen)
    guess, before = builder.load(foreseen), builder.block
    ends = builder.gep(constant_array(builder, DOUBLE, [-math.inf, *edges, math.inf]), [guess])
    low, high = (Real.load(builder, builder.gep(ends, [INT64(end)]), 1) for end in (0, 1))
    with builder.if_then((~((low <= x) & (x < high))).any(), likely=False):
        (searched,), after = positions_of(x, edges), builder.block
    found = phi(builder, guess, before)
    found.add_incoming(searched, after)
    builder.store(positions_of(x + (x - Real.load(builder, last, 1)), edges)[0], foreseen)
    x.store(last)
    return [found]


def levels_at(builder: ir.IRBuilder, positions: Sequence[ir.Value], levels: Sequence[float]) -> Real:
    table = constant_array(builder, DOUBLE, levels)
    found = [builder.load(builder.gep(table, [position])) for position in positions]
    return Real(builder, vector_of(builder, found))


def _lanes(x: Real) -> list[ir.Value]:
    return [x.builder.extract_element(x.value, INT32(lane)) for lane in range(x.width)]
