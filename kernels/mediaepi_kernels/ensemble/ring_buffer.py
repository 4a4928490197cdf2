"""The delay ring: its history, and the cursors by which the steps write and read it."""

import math

import numpy as np

from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.arguments import Delays, Floats, Workspace
from mediaepi_kernels.ensemble.options import inlined, subroutine
from mediaepi_kernels.ensemble.rows import address_of, copy_row, fill_row

# 0.3 / 0.1 is not 3 in floating point. A quotient this near a whole number, relatively, is that number.
_DIVISION_ERROR = 1e-15


@inlined
def fill_row_with_history(delays: Delays, work: Workspace, row: int, before_row: int) -> None:
    if math.isnan(delays.history[row]):
        copy_row(work.ring, row, work.rows, before_row)
    else:
        fill_row(work.ring, row, delays.history[row])


@inlined
def fill_with_history(delays: Delays, work: Workspace) -> None:
    for ring in delays.rings:
        for row in range(ring.first, ring.first + ring.length):
            fill_row_with_history(delays, work, row, ring.before_row)


@inlined
def _steps_back(delay: float, dt: float) -> float:
    back = delay / dt
    return np.rint(back) if abs(back - np.rint(back)) <= _DIVISION_ERROR * back else back


@inlined
def keep_first_values(delays: Delays, work: Workspace, dt: float, step: int) -> None:
    """Fills the kept rows of the taps for the step at which a run begins, from the past in the ring."""
    for tap in delays.taps:
        ring = delays.rings[tap.ring]
        for lane in range(LANES if tap.kept_row >= 0 else 0):
            back = _steps_back(work.rows[tap.delay_row, lane], dt)
            newer = work.ring[ring.first + (step - int(back)) % ring.length, lane]
            older = work.ring[ring.first + (step - int(back) - 1) % ring.length, lane]
            earlier = newer + (back - int(back)) * (older - newer)
            work.rows[tap.kept_row, lane] = earlier if back else work.rows[ring.state_row, lane]


@inlined
def aim(delays: Delays, work: Workspace, dt: float, step_size: float) -> bool:
    """Works out how far back each tap reads. Returns whether some lane reads between two steps."""
    blends = False
    for index, tap in enumerate(delays.taps):
        least, most = 2**62, 0
        for lane in range(LANES):
            back = _steps_back(work.rows[tap.delay_row, lane], dt)
            if tap.at_end:
                back -= step_size / dt
            # A time within the step itself is reached by the scheme, from its predictor.
            reach = back if back > 0 else 0.0
            whole = int(reach)
            work.lags[index, lane], work.fractions[index, lane] = whole, reach - whole
            from_the_left = tap.at_end and back >= 0 and tap.kept_row < 0
            work.jumps[index, lane] = whole if reach > whole or from_the_left else -1
            blends |= reach > whole
            least, most = min(least, whole), max(most, whole)
        work.least_lags[index] = least if least < most else -1
    return blends


@inlined
def next_jump(work: Workspace, step: int, never: int) -> int:
    """The first step from this one on at which a tap reads t = 0, where the state may jump."""
    for jump in work.jumps.flat:
        if step <= jump < never:
            never = int(jump)
    return never


@inlined
def _point(cursor: np.void, rows: Floats, first: int, length: int, place: int) -> None:
    cursor["ring"], cursor["length"], cursor["place"] = address_of(rows, first), length, place


@inlined
def point(delays: Delays, work: Workspace, step: int, count: int, jumps: bool) -> int:
    """Sets the cursors for `count` steps from `step`, or for fewer, and returns how many."""
    for index, ring in enumerate(delays.rings):
        _point(work.cursors[index], work.ring, ring.first, ring.length, (step - 1) % ring.length)
    for least in work.least_lags:
        if least >= 0:  # what is gathered must be known beforehand
            count = min(count, least + 1)
    room = work.gathered.shape[1]
    for index, tap in enumerate(delays.taps):
        cursor, ring = work.cursors[len(delays.rings) + index], delays.rings[tap.ring]
        if work.least_lags[index] >= 0 or (jumps and step == work.lags[index, 0]):
            _gather(work, ring, index, step, count)
            _point(cursor, work.gathered, index * room, room, 0)
        else:
            _point(cursor, work.ring, ring.first, ring.length, (step - 1 - work.lags[index, 0]) % ring.length)
    return count


@subroutine
def _gather(work: Workspace, ring: np.void, tap: int, step: int, count: int) -> None:
    """Lines up what each lane of a tap reads, from the step before `step` on."""
    first, length = ring["first"], ring["length"]
    head = step % length
    copy_row(work.ring, first + head, work.rows, ring["state_row"])
    for lane in range(LANES):
        place = head - 1 - work.lags[tap, lane]
        place += length if place < 0 else 0
        for row in range(count + 1):
            work.gathered[np.uint64(tap), row, lane] = work.ring[np.uint64(first + place), lane]
            place = 0 if place + 1 == length else place + 1
        if step == work.jumps[tap, lane]:
            work.gathered[tap, 1, lane] = work.rows[ring["before_row"], lane]
