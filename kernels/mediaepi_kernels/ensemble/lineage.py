"""The delay histories of a filter's particles, which resampling never copies.

Each value stays where the ancestor that had it stood. A block fetches only the rows that its taps will
read next, by following its particles' parents back. So a long delay costs little more than a short one.
"""

import numpy as np

from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.arguments import Delays, Floats, Integers, Share, Stops, Swarm, Workspace
from mediaepi_kernels.ensemble.options import inlined, subroutine
from mediaepi_kernels.ensemble.ring_buffer import fill_row_with_history
from mediaepi_kernels.ensemble.rows import copy_row, gather_row


@inlined
def _past_row(stops: Stops, swarm: Swarm, ring: int, stop: int, step: int) -> int:
    """Where a step on the way to this stop has left its value."""
    first, end = swarm.past_edges[ring], swarm.past_edges[ring + 1]
    return int(first + (stops.written[stop + 1, ring] - (stops.steps[stop + 1] - step)) % (end - first))


@inlined
def mark_what_is_read(delays: Delays, work: Workspace, share: Share, steps: int, blends: bool) -> None:
    share.is_read[:] = 0
    for index, tap in enumerate(delays.taps):
        lag, first = work.lags[index, 0], delays.rings[tap.ring].first
        share.is_read[first + max(lag + 1 - steps, 1) : first + lag + blends + 1] = 1


@subroutine
def plan(delays: Delays, stops: Stops, swarm: Swarm, share: Share, stop: int) -> int:
    """Lists the marked rows for the way to this stop, the youngest first. Returns how many there are."""
    size, writer, longest = 0, stop - 1, 0
    for ring in delays.rings:
        longest = max(longest, ring.length)
    for age in range(1, longest):
        step = stops.steps[stop] - age
        while writer >= 0 and step < stops.steps[writer]:
            writer -= 1
        for index, ring in enumerate(delays.rings):
            if age < ring.length and share.is_read[ring.first + age]:
                share.plan[size, 0], share.plan[size, 1] = index, ring.first + step % ring.length
                share.plan[size, 2] = _past_row(stops, swarm, index, writer, step) if writer >= 0 else -1
                share.plan[size, 3] = writer
                size += 1
    return size


@inlined
def locate(ancestors: Integers, rows: int) -> None:
    """From the numbers of the particles to their places in memory, where a block has so many rows."""
    for lane in range(LANES):
        ancestors[1, lane] = ancestors[0, lane] // LANES * (rows - 1) * LANES + ancestors[0, lane]


@inlined
def fetch(delays: Delays, work: Workspace, swarm: Swarm, share: Share, stop: int, planned: int) -> None:
    """Fills the planned rows of the ring. `share.ancestors` begins as the parents of the block."""
    ancestors, reached, located = share.ancestors, stop - 1, -1
    for entry in range(planned):
        row, writer = share.plan[entry, 1], share.plan[entry, 3]
        if writer < 0:
            fill_row_with_history(delays, work, row, delays.rings[share.plan[entry, 0]].before_row)
            continue
        while reached > writer:
            parents = swarm.parents[reached % len(swarm.parents)]
            for lane in range(LANES):
                ancestors[0, lane] = parents[np.uint64(ancestors[0, lane])]
            reached -= 1
        if located != writer:
            locate(ancestors, swarm.past.shape[1])
            located = writer
        gather_row(work.ring, row, swarm.past, share.plan[entry, 2], ancestors[1])


@inlined
def leave(delays: Delays, work: Workspace, stops: Stops, swarm: Swarm, stop: int, block: int) -> None:
    """Keeps what a block has written to its ring on the way to this stop."""
    for index, ring in enumerate(delays.rings):
        count = stops.written[stop + 1, index] - stops.written[stop, index]
        step = stops.steps[stop + 1] - count
        own, kept = step % ring.length, _past_row(stops, swarm, index, stop, step)
        for _ in range(count):
            copy_row(swarm.past, block * swarm.past.shape[1] + kept, work.ring, ring.first + own)
            own = 0 if own + 1 == ring.length else own + 1
            kept = swarm.past_edges[index] if kept + 1 == swarm.past_edges[index + 1] else kept + 1


def copy_rings(
    delays: Delays, work: Workspace, stops: Stops, swarm: Swarm, share: Share, chosen: Integers, rings: Floats
) -> None:
    """The whole rings of the `chosen` particles at the last stop, in blocks."""
    stop = len(stops.data)
    share.is_read[:] = 1
    planned = plan(delays, stops, swarm, share, stop)
    for block in range(len(chosen)):
        for lane in range(LANES):
            share.ancestors[0, lane] = chosen[block, lane]
        fetch(delays, work, swarm, share, stop, planned)
        for row in range(len(work.ring)):
            copy_row(rings, block * len(work.ring) + row, work.ring, row)
