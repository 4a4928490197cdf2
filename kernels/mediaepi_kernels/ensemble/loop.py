"""The outer loop of an ensemble: one for all models. It advances blocks of `LANES` paths with a fixed step.

It keeps the clock, the noise and the samples, and cuts the run into stretches in which nothing happens but
steps. All that depends on the equations is called by address, so it is compiled once for a machine.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mediaepi_kernels.codegen.tape import NOISE_SCALE_ROW, STEP_ROW, STEPS_PER_DRAW, TIME_ROW
from mediaepi_kernels.ensemble import ring_buffer
from mediaepi_kernels.ensemble.arguments import Blocks, Clock, Delays, Floats, Noise, Programs, Workspace
from mediaepi_kernels.ensemble.options import inlined, subroutine
from mediaepi_kernels.ensemble.rows import (
    add_row,
    address_of,
    copy_row,
    run_generator,
    run_steps,
    run_tape,
)


@inlined
def load_shared_rows(blocks: Blocks, work: Workspace) -> None:
    for row in range(len(blocks.start)):
        copy_row(work.rows, row, blocks.start, row)


@inlined
def load_varied_rows(blocks: Blocks, block: int, work: Workspace) -> None:
    for index, row in enumerate(blocks.varied_rows):
        copy_row(work.rows, row, blocks.varied, block * len(blocks.varied_rows) + index)


@subroutine
def prepare(
    programs: Programs, clock: Clock, delays: Delays, work: Workspace, noise: Noise, step: int
) -> bool:
    """Computes all that follows from the size of this step. Returns whether a tap reads between two steps."""
    rows, step_size = work.rows, clock.last_dt if step == clock.steps - 1 else clock.dt
    rows[STEP_ROW, 0] = step_size
    rows[NOISE_SCALE_ROW, 0] = 1.0 if len(noise.given) else math.sqrt(step_size / noise.parts)
    run_tape(programs.prepare, (address_of(rows, 0), address_of(rows, 0)))
    return ring_buffer.aim(delays, work, clock.dt, step_size)


@inlined
def start_block(
    programs: Programs,
    clock: Clock,
    delays: Delays,
    work: Workspace,
    blocks: Blocks,
    noise: Noise,
    block: int,
) -> bool:
    """Returns what `prepare` does."""
    load_shared_rows(blocks, work)
    load_varied_rows(blocks, block, work)
    ring_buffer.fill_with_history(delays, work)
    for index, row in enumerate(blocks.past_rows):
        copy_row(work.ring, row, blocks.pasts, block * len(blocks.past_rows) + index)
    work.rows[TIME_ROW, 0] = clock.first * clock.dt
    blends = prepare(programs, clock, delays, work, noise, clock.first)
    ring_buffer.keep_first_values(delays, work, clock.dt, clock.first)
    if programs.track:
        run_tape(programs.track, (address_of(work.rows, 0), address_of(work.rows, 0)))
    return blends


@inlined
def _draw(programs: Programs, noise: Noise, paths: int, work: Workspace, first: int, stop: int) -> None:
    """Fills `work.noise` for the steps from `first`, which begins a draw, to `stop`."""
    noises, parts = work.noise.shape[1], noise.parts
    draws = first // STEPS_PER_DRAW * parts, -((first - stop) // STEPS_PER_DRAW) * parts
    for index, stream in enumerate(noise.streams):
        rows = address_of(work.noise, noises - len(noise.streams) + index)
        run_generator(programs.uniforms, (rows, paths, noise.seed, stream, noises, *draws))
    program = programs.normals
    for index in noise.drawn:
        if parts == 1:
            run_generator(program, (address_of(work.noise, index), paths, noise.seed, index, noises, *draws))
            continue
        run_generator(program, (address_of(work.parts, 0), paths, noise.seed, index, 1, *draws))
        for step in range(draws[1] // parts * STEPS_PER_DRAW):
            copy_row(work.noise, step * noises + index, work.parts, step * parts)
            for part in range(1, parts):
                add_row(work.noise, step * noises + index, work.parts, step * parts + part)


@inlined
def take_steps(
    programs: Programs,
    clock: Clock,
    delays: Delays,
    work: Workspace,
    blocks: Blocks,
    noise: Noise,
    events: NDArray[np.void],
    samples: Floats,
    block: int,
    first: int,
    last: int,
    blends: bool,
) -> None:
    """Takes the block that `work` holds, and that is prepared, from step `first` to step `last`."""
    rows, is_given, final = work.rows, len(noise.given) > 0, clock.steps - 1
    workspace, (longest, noises, _) = address_of(rows, 0), work.noise.shape
    tables = address_of(work.times, 0), address_of(work.cursors, 0), address_of(work.fractions, 0)
    step, event, jump = first, 0, -1
    drawn_from = drawn_to = first - first % STEPS_PER_DRAW
    while True:
        if step == final:
            blends, jump = prepare(programs, clock, delays, work, noise, step), -1
        while event < len(events) and events[event].step == step:
            due = events[event]
            run_tape(due.program, (workspace, address_of(samples, due.sample_row + block * due.stride)))
            event += 1
        if step == last:
            break
        if step > jump:
            jump = ring_buffer.next_jump(work, step, last)
        if step >= drawn_to:
            drawn_from, drawn_to = drawn_to, min(drawn_to + longest, last)
            if not is_given:
                _draw(programs, noise, address_of(blocks.paths, block), work, drawn_from, drawn_to)

        stop = min(drawn_to, max(jump, step + 1), max(final, step + 1))
        if event < len(events):
            stop = min(stop, events[event].step)
        count = ring_buffer.point(delays, work, step, stop - step, step == jump)
        for index in range(count + 1):
            work.times[index] = (step + index) * clock.dt
        if step == final:
            work.times[1] = clock.t_end
        if is_given:
            increments = address_of(noise.given, (block * (last - first) + step - first) * noises)
        else:
            increments = address_of(work.noise, (step - drawn_from) * noises)
        run_steps(programs.steps, (workspace, increments, *tables, int(blends), count))
        rows[TIME_ROW, 0] = work.times[count]
        step += count


def advance(
    programs: Programs,
    clock: Clock,
    delays: Delays,
    work: Workspace,
    blocks: Blocks,
    noise: Noise,
    events: NDArray[np.void],
    samples: Floats,
    first: int,
    last: int,
) -> None:
    """Takes each block from step `first` to step `last`, and writes its `events` to `samples`.

    From the clock's first step a block starts afresh. From a later one there is one block, in `work`.
    """
    for block in range(len(blocks.paths)):
        if first == clock.first:
            blends = start_block(programs, clock, delays, work, blocks, noise, block)
        else:
            work.rows[TIME_ROW, 0] = first * clock.dt
            blends = prepare(programs, clock, delays, work, noise, first)
        take_steps(programs, clock, delays, work, blocks, noise, events, samples, block, first, last, blends)
