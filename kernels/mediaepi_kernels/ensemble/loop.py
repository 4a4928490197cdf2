"""The ensemble loop: one for all models. It advances blocks of `LANES` paths with a fixed step.

The loop keeps the clock, the delay ring and the noise. All that depends on the equations is in the
compiled tapes that it calls by address, so it is compiled once for a machine, not once for a model.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mediaepi_kernels.codegen.tape import STEPS_PER_DRAW
from mediaepi_kernels.ensemble import ring_buffer
from mediaepi_kernels.ensemble.arguments import (
    END_TIME_ROW,
    NOISE_SCALE_ROW,
    STEP_ROW,
    TIME_ROW,
    Blocks,
    Clock,
    Delays,
    Floats,
    Noise,
    Programs,
    Workspace,
)
from mediaepi_kernels.ensemble.options import inlined
from mediaepi_kernels.ensemble.rows import copy_row, draw_rows, fill_row, run_program


@inlined
def _start_block(blocks: Blocks, block: int, rows: Floats) -> None:
    for row, value in enumerate(blocks.start):
        fill_row(rows, row, value)
    for index, row in enumerate(blocks.varied_rows):
        copy_row(rows, row, blocks.varied, block * len(blocks.varied_rows) + index)


@inlined
def _copy_given_noise(given: Floats, block: int, step_of_call: int, target: Floats, row: int) -> None:
    _, steps, count, _ = given.shape
    for index in range(count):
        copy_row(target, index * STEPS_PER_DRAW + row, given, (block * steps + step_of_call) * count + index)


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

    From step 0 a block starts afresh. From a later step there is one block, which `work` holds.
    """
    rows, is_given, final = work.rows, len(noise.given) > 0, clock.steps - 1
    for block in range(len(blocks.paths)):
        if first == 0:
            _start_block(blocks, block, rows)
            ring_buffer.fill_with_history(delays, work)
            if programs.track:
                run_program(rows, 0, rows, 0, programs.track)
        rows[TIME_ROW, 0] = first * clock.dt
        step, event, ragged = first, 0, False
        while True:
            while event < len(events) and events[event].step == step:
                due = events[event]
                run_program(rows, 0, samples, due.sample_row + block * due.stride, due.program)
                event += 1
            if step == last:
                break
            if step in (first, final):
                step_size = clock.last_dt if step == final else clock.dt
                rows[STEP_ROW, 0] = step_size
                rows[NOISE_SCALE_ROW, 0] = 1.0 if is_given else math.sqrt(step_size)
                run_program(rows, 0, rows, 0, programs.prepare)
                ragged = ring_buffer.aim(delays, work, step, clock.dt, step_size)

            # Up to `stop` nothing happens but steps, so the loop below stays lean.
            stop = min(last, final) if step < final else last
            if event < len(events):
                stop = min(stop, events[event].step)
            jump = ring_buffer.next_jump(work, step, stop)
            by_lane = ragged or jump == step
            stop = max(jump, step + 1)
            while step < stop:
                end_time = clock.t_end if step == final else (step + 1) * clock.dt
                rows[END_TIME_ROW, 0] = end_time
                ring_buffer.pass_through(work)
                if by_lane:
                    ring_buffer.read_by_lane(delays, work, step)
                phase = step & (STEPS_PER_DRAW - 1)
                if is_given:
                    _copy_given_noise(noise.given, block, step - first, work.noise, phase)
                elif phase == 0 or step == first:
                    for index in noise.drawn:
                        row, draw = index * STEPS_PER_DRAW, step // STEPS_PER_DRAW
                        draw_rows(
                            work.noise, row, blocks.paths, block, noise.seed, draw, index, programs.draw
                        )
                run_program(rows, 0, work.noise, phase, programs.step)
                rows[TIME_ROW, 0] = end_time
                if programs.track:
                    run_program(rows, 0, rows, 0, programs.track)
                step += 1
