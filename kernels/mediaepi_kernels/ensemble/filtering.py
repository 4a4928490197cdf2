"""The outer loop of a bootstrap particle filter (Gordon, Salmond and Smith 1993): one for all models.

It takes the steps of an ensemble, with the same random numbers, and resamples the paths at each stop.
"""

import numpy as np
from numpy.typing import NDArray

from mediaepi_kernels.codegen.tape import LANES, RESAMPLING_STREAM, STEPS_PER_DRAW, TIME_ROW
from mediaepi_kernels.ensemble import lineage, loop, resampling
from mediaepi_kernels.ensemble.ancestors import gather_rows
from mediaepi_kernels.ensemble.arguments import (
    Blocks,
    Clock,
    Delays,
    Noise,
    Programs,
    Share,
    Stops,
    Swarm,
    Weighing,
    Workspace,
)
from mediaepi_kernels.ensemble.options import inlined
from mediaepi_kernels.ensemble.rows import address_of, copy_row, fill_row, run_generator, run_tape

_SEED_STRIDE = 0x9E3779B1  # odd, so that no two stops share a seed for their events
_LEG = 2 * STEPS_PER_DRAW  # steps between two requests to the cache. A leg ends with a draw of the noise.


@inlined
def _inherit(work: Workspace, weighing: Weighing, swarm: Swarm, share: Share, stop: int, block: int) -> None:
    (_, blocks, size, _), parents = swarm.rows.shape, swarm.parents[stop % len(swarm.parents)]
    for lane in range(LANES):
        share.ancestors[lane] = parents[np.uint64(block * LANES + lane)]
    source = stop % 2 * blocks * size
    for run in weighing.inherited:
        gather_rows(work.rows, run[0], swarm.rows, source, run[1], share.ancestors, size)
        source += run[1]
    for row in weighing.cleared:
        fill_row(work.rows, row, 0.0)


@inlined
def _keep(work: Workspace, weighing: Weighing, swarm: Swarm, stop: int, block: int) -> None:
    _, blocks, size, _ = swarm.rows.shape
    target = ((stop + 1) % 2 * blocks + block) * size
    for run in weighing.kept:
        for row in range(run[0], run[0] + run[1]):
            copy_row(swarm.rows, target, work.rows, row)
            target += 1


def advance(
    programs: Programs,
    clock: Clock,
    delays: Delays,
    work: Workspace,
    blocks: Blocks,
    noise: Noise,
    events: NDArray[np.void],
    weighing: Weighing,
    stops: Stops,
    swarm: Swarm,
    share: Share,
) -> None:
    """Does what `share.order` says. All paths have the same parameters, and there are no `events`."""
    first_stop, last_stop, first_block, last_block, resamples = share.order
    noise = Noise(swarm.seed[0], noise.parts, noise.drawn, noise.streams, noise.given)
    workspace = address_of(work.rows, 0)
    loop.load_shared_rows(blocks, work)
    blends = loop.prepare(programs, clock, delays, work, noise, 0)
    for stop in range(first_stop, last_stop):
        first, last = stops.steps[stop], stops.steps[stop + 1]
        for index, number in enumerate(stops.data[stop]):
            work.rows[weighing.data_row + index // LANES, index % LANES] = number
        run_tape(weighing.prepare, (workspace, workspace))
        lineage.mark_what_is_read(delays, work, share, last - first, blends)
        runs = lineage.plan(delays, stops, share, stop)
        legs = max(min(last - first, lineage.rows_ahead(share, runs)) // _LEG, 1)
        turns = legs + 3  # to look ahead: before each leg, and before each of the three tasks that follow
        for block in range(first_block, last_block):
            if stop == 0:
                loop.start_block(programs, clock, delays, work, blocks, noise, block)
            else:
                loop.load_varied_rows(blocks, block, work)
                _inherit(work, weighing, swarm, share, stop, block)
                lineage.fetch(delays, work, stops, swarm, share, stop, runs)
                work.rows[TIME_ROW, 0] = first * clock.dt
                if weighing.seed_row >= 0:  # or the copies of a particle would share their next events
                    high = (np.int64(noise.seed >> np.uint64(32)) + stop * _SEED_STRIDE) % 2**32
                    fill_row(work.rows, weighing.seed_row, float(high))
                    run_tape(programs.track, (workspace, workspace))
            begin = first
            for leg in range(legs):
                lineage.look_ahead(swarm, share, runs, leg, turns)
                end = last if leg == legs - 1 else begin + _LEG - begin % STEPS_PER_DRAW
                loop.take_steps(
                    programs, clock, delays, work, blocks, noise, events, work.rows, block, begin, end, blends
                )
                begin = end
            lineage.look_ahead(swarm, share, runs, legs, turns)
            lineage.leave(delays, work, stops, swarm, stop, block)
            run_tape(weighing.weigh, (workspace, workspace))
            lineage.look_ahead(swarm, share, runs, legs + 1, turns)
            resampling.add_up(weighing, swarm, work.rows, block)
            lineage.look_ahead(swarm, share, runs, legs + 2, turns)
            _keep(work, weighing, swarm, stop, block)
        if resamples:
            total = resampling.merge(weighing, swarm, stop)
            if total == 0:
                return
            where = address_of(share.uniforms, 0), address_of(blocks.paths, 0)
            run_generator(programs.uniforms, (*where, noise.seed, RESAMPLING_STREAM, 1, stop, 1))
            resampling.resample(swarm, stop, total, share.uniforms[0, 0])
            resampling.estimate_variance(swarm, stop)
            swarm.done[0] = stop + 1
