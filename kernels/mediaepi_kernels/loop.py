"""The ensemble loop: one for all models. It advances blocks of `LANES` paths with a fixed step.

The loop keeps the clock, the delay ring and the noise. All that depends on the equations is in the
compiled tapes that it calls by address, so it is compiled once for a machine, not once for a model.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mediaepi_kernels.layout import (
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
from mediaepi_kernels.options import OPTIONS
from mediaepi_kernels.rows import blend_rows, copy_row, draw_rows, fill_row, run_program
from mediaepi_kernels.tape import LANES, STEPS_PER_DRAW

_inline = njit(**OPTIONS, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)

_ON_GRID, _SAME_WHOLE_STEPS, _DIFFERENT = range(3)
# 0.3 / 0.1 is not 3 in floating point. A quotient this near a whole number, relatively, is that number.
_DIVISION_ERROR = 1e-15


@_inline
def _start_block(blocks: Blocks, block: int, delays: Delays, work: Workspace) -> None:
    for row in range(len(blocks.start)):
        fill_row(work.rows, row, blocks.start[row])
    for index in range(len(blocks.varied_rows)):
        copy_row(work.rows, blocks.varied_rows[index], blocks.varied, block * len(blocks.varied_rows) + index)
    for index in range(len(delays.rings)):
        ring = delays.rings[index]
        for row in range(ring.first, ring.first + ring.length):
            if math.isnan(delays.history[row]):
                copy_row(work.ring, row, work.rows, ring.before_row)
            else:
                fill_row(work.ring, row, delays.history[row])


@_inline
def _aim_taps(delays: Delays, work: Workspace, dt: float, step_size: float) -> None:
    """Splits each delay into whole steps and a fraction, lane by lane."""
    for index in range(len(delays.taps)):
        tap = delays.taps[index]
        kind = _ON_GRID
        for lane in range(LANES):
            back = work.rows[tap.delay_row, lane] / dt
            if abs(back - np.rint(back)) <= _DIVISION_ERROR * back:
                back = np.rint(back)
            if tap.at_end:
                back -= step_size / dt
            # A time within the step itself is reached by the scheme, from its predictor.
            reach = back if back > 0 else 0.0
            whole = int(reach)
            work.lags[index, lane], work.fractions[index, lane] = whole, reach - whole
            work.jumps[index, lane] = whole if reach > whole or (tap.at_end and back >= 0) else -1
            if whole != work.lags[index, 0]:
                kind = _DIFFERENT
            elif reach > whole and kind == _ON_GRID:
                kind = _SAME_WHOLE_STEPS
        work.kinds[index] = kind


@_inline
def _wrapped(place: int, length: int) -> int:
    return place + length if place < 0 else place


@_inline
def _pass_through_rings(delays: Delays, work: Workspace, step: int) -> None:
    """Stores the present state, and reads the delayed ones by linear interpolation."""
    for index in range(len(delays.rings)):
        ring = delays.rings[index]
        head = work.heads[index] + 1
        work.heads[index] = head = 0 if head == ring.length else head
        copy_row(work.ring, ring.first + head, work.rows, ring.state_row)
    for index in range(len(delays.taps)):
        tap = delays.taps[index]
        ring, head = delays.rings[tap.ring], work.heads[tap.ring]
        first, length, target = ring.first, ring.length, tap.target_row
        if work.kinds[index] == _DIFFERENT or step == work.lags[index, 0]:
            for lane in range(LANES):
                place = _wrapped(head - work.lags[index, lane], length)
                newer = work.ring[np.uint64(first + place), lane]
                older = work.ring[np.uint64(first + _wrapped(place - 1, length)), lane]
                if step == work.jumps[index, lane]:
                    newer = work.rows[ring.before_row, lane]
                work.rows[np.uint64(target), lane] = newer + work.fractions[index, lane] * (older - newer)
            continue
        place = _wrapped(head - work.lags[index, 0], length)
        if work.kinds[index] == _ON_GRID:
            copy_row(work.rows, target, work.ring, first + place)
        else:
            earlier = first + _wrapped(place - 1, length)
            blend_rows(work.rows, target, work.ring, first + place, work.ring, earlier, work.fractions, index)


@_inline
def _supply_noise(noise: Noise, blocks: Blocks, block: int, work: Workspace, step: int, first: int) -> None:
    if len(noise.given):
        _, steps, count, _ = noise.given.shape
        for index in range(count):
            source = (block * steps + step - first) * count + index
            copy_row(work.noise, index * STEPS_PER_DRAW + step % STEPS_PER_DRAW, noise.given, source)
    elif step % STEPS_PER_DRAW == 0 or step == first:
        for position in range(len(noise.drawn)):
            index = noise.drawn[position]
            draw = step // STEPS_PER_DRAW
            draw_rows(work.noise, index * STEPS_PER_DRAW, blocks.paths, block, noise.seed, draw, index)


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
    rows = work.rows
    for block in range(len(blocks.paths)):
        if first == 0:
            _start_block(blocks, block, delays, work)
        for index in range(len(delays.rings)):
            work.heads[index] = (first - 1) % delays.rings[index].length
        event = 0
        for step in range(first, last + 1):
            if step == first or step == clock.steps - 1:
                step_size = clock.last_dt if step == clock.steps - 1 else clock.dt
                rows[STEP_ROW, 0] = step_size
                rows[NOISE_SCALE_ROW, 0] = 1.0 if len(noise.given) else math.sqrt(step_size)
                run_program(rows, 0, rows, 0, programs.prepare)
                _aim_taps(delays, work, clock.dt, step_size)
            rows[TIME_ROW, 0] = clock.t_end if step == clock.steps else step * clock.dt
            if programs.track and (step > first or step == 0):
                run_program(rows, 0, rows, 0, programs.track)
            while event < len(events) and events[event].step == step:
                due = events[event]
                run_program(rows, 0, samples, due.sample_row + block * due.stride, due.program)
                event += 1
            if step < last:
                rows[END_TIME_ROW, 0] = clock.t_end if step + 1 == clock.steps else (step + 1) * clock.dt
                _pass_through_rings(delays, work, step)
                _supply_noise(noise, blocks, block, work, step, first)
                run_program(rows, 0, work.noise, step % STEPS_PER_DRAW, programs.step)
