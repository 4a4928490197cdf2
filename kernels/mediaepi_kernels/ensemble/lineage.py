"""The delay histories of a filter's particles, which resampling never copies.

Each value stays where the ancestor that had it stood. A block fetches only the rows that its taps will
read next, by following its particles' parents back. So a long delay costs little more than a short one.
"""

import numpy as np

from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.ancestors import gather_rows, look_up
from mediaepi_kernels.ensemble.arguments import (
    RUN_FIELDS,
    Delays,
    Floats,
    Integers,
    Share,
    Stops,
    Swarm,
    Workspace,
)
from mediaepi_kernels.ensemble.options import inlined, subroutine
from mediaepi_kernels.ensemble.ring_buffer import fill_row_with_history
from mediaepi_kernels.ensemble.rows import copy_row, prefetch_row, stream_row

# Of a run in the plan: its ring, its first row there, how many, the stop that wrote them, its first row in
# that stop's chunk, and where the next block is likely to find them. The history is written by stop -1.
_RING, _ROW, _COUNT, _WRITER, _PLACE, _AHEAD = range(RUN_FIELDS)
_MOST_CACHED = 2**15  # rows, or 8 MB: a larger past has left the cache by the time that it is read


@inlined
def mark_what_is_read(delays: Delays, work: Workspace, share: Share, steps: int, blends: bool) -> None:
    share.is_read[:] = 0
    for index, tap in enumerate(delays.taps):
        lag, first = work.lags[index, 0], delays.rings[tap.ring].first
        share.is_read[first + max(lag + 1 - steps, 1) : first + lag + blends + 1] = 1


@subroutine
def plan(delays: Delays, stops: Stops, share: Share, stop: int) -> int:
    """Lists the marked rows for the way to this stop, by writer from the last. Returns the number of runs."""
    runs, now, longest = 0, stops.steps[stop], 0
    for ring in delays.rings:
        longest = max(longest, ring.length)
    for writer in range(stop - 1, -2, -1):
        end = stops.steps[writer + 1]
        if now - end + 1 >= longest:
            break
        for index, ring in enumerate(delays.rings):
            oldest = now - ring.length + 1
            step = max(stops.steps[writer], oldest) if writer >= 0 else oldest
            row, is_open = step % ring.length, False
            for age in range(now - step, now - end, -1):
                if share.is_read[ring.first + age] and not is_open:
                    run, runs = share.plan[runs], runs + 1
                    run[_RING], run[_ROW], run[_COUNT], run[_WRITER] = index, ring.first + row, 0, writer
                    run[_PLACE] = stops.chunks[max(writer, 0), index, 1] - (end - now + age)
                is_open = share.is_read[ring.first + age] != 0
                if is_open:
                    share.plan[runs - 1, _COUNT] += 1
                row += 1
                if row == ring.length:
                    row, is_open = 0, False
    return runs


@inlined
def fetch(
    delays: Delays, work: Workspace, stops: Stops, swarm: Swarm, share: Share, stop: int, runs: int
) -> None:
    """Fills the planned rows of the ring. `share.ancestors` begin as the parents of the block."""
    ancestors, reached, generation = share.ancestors, stop - 1, (stop - 1) % len(swarm.parents)
    for run in share.plan[:runs]:
        if run[_WRITER] < 0:
            for row in range(run[_ROW], run[_ROW] + run[_COUNT]):
                fill_row_with_history(delays, work, row, delays.rings[run[_RING]].before_row)
            continue
        while reached > run[_WRITER]:
            hops = min(reached - run[_WRITER], generation + 1)
            look_up(ancestors, swarm.parents, generation, hops)
            reached, generation = reached - hops, (reached - hops) % len(swarm.parents)
        chunk, size = stops.chunks[run[_WRITER], run[_RING]]
        first = chunk * len(swarm.counted) + run[_PLACE]
        gather_rows(work.ring, run[_ROW], swarm.past, first, run[_COUNT], ancestors, size)
        # Ancestors ascend, so those of the next block will mostly be the next ones.
        run[_AHEAD] = first + (np.int64(ancestors[LANES - 1]) // LANES + 1) * size


@inlined
def rows_ahead(share: Share, runs: int) -> int:
    """How many `look_ahead` asks for in all its turns."""
    rows = 0
    for run in share.plan[:runs]:
        rows += run[_COUNT] if run[_WRITER] >= 0 else 0
    return rows


@inlined
def look_ahead(swarm: Swarm, share: Share, runs: int, turn: int, turns: int) -> None:
    """Asks the cache for a part of the next block's past. The CPU would drop a longer burst of requests."""
    for run in share.plan[:runs]:
        row = turn
        while row < run[_COUNT] and run[_WRITER] >= 0:
            prefetch_row(swarm.past, run[_AHEAD] + row)
            row += turns


@inlined
def leave(delays: Delays, work: Workspace, stops: Stops, swarm: Swarm, stop: int, block: int) -> None:
    """Keeps what a block has written to its ring on the way to this stop."""
    for index, ring in enumerate(delays.rings):
        chunk, size = stops.chunks[stop, index]
        own, first = (stops.steps[stop + 1] - size) % ring.length, chunk * len(swarm.counted) + block * size
        for row in range(first, first + size):
            if len(swarm.past) > _MOST_CACHED:
                stream_row(swarm.past, row, work.ring, ring.first + own)
            else:
                copy_row(swarm.past, row, work.ring, ring.first + own)
                prefetch_row(swarm.past, row + size)
            own = 0 if own + 1 == ring.length else own + 1


def copy_rings(
    delays: Delays, work: Workspace, stops: Stops, swarm: Swarm, share: Share, chosen: Integers, rings: Floats
) -> None:
    """The whole rings of the `chosen` particles at the last stop, in blocks."""
    stop = len(stops.data)
    share.is_read[:] = 1
    runs = plan(delays, stops, share, stop)
    for block in range(len(chosen)):
        for lane in range(LANES):
            share.ancestors[lane] = chosen[block, lane]
        fetch(delays, work, stops, swarm, share, stop, runs)
        for row in range(len(work.ring)):
            copy_row(rings, block * len(work.ring) + row, work.ring, row)
