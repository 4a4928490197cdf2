"""The delay ring of the ensemble loop: stores the delayed states, and reads them by linear interpolation."""

import math

import numpy as np

from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.arguments import Delays, Workspace
from mediaepi_kernels.ensemble.options import inlined, subroutine
from mediaepi_kernels.ensemble.rows import blend_rows, copy_row, fill_row

# 0.3 / 0.1 is not 3 in floating point. A quotient this near a whole number, relatively, is that number.
_DIVISION_ERROR = 1e-15


@inlined
def fill_with_history(delays: Delays, work: Workspace) -> None:
    for ring in delays.rings:
        for row in range(ring.first, ring.first + ring.length):
            if math.isnan(delays.history[row]):
                copy_row(work.ring, row, work.rows, ring.before_row)
            else:
                fill_row(work.ring, row, delays.history[row])


@inlined
def _point(cursor: np.void, ring: np.void, row: int, step: int) -> None:
    """Makes `cursor` reach the value of `step` when it next moves."""
    cursor["row"], cursor["first"], cursor["stop"] = row, ring["first"], ring["first"] + ring["length"]
    cursor["place"] = ring["first"] + (step - 1) % ring["length"]


@inlined
def aim(delays: Delays, work: Workspace, step: int, dt: float, step_size: float) -> bool:
    """Sets the cursors for `step`. Returns whether the lanes of some tap are whole steps apart."""
    for index, ring in enumerate(delays.rings):
        _point(work.writers[index], ring, ring.state_row, step)
    ragged = False
    for index, tap in enumerate(delays.taps):
        reader = work.readers[index]
        reader.blends = reader.ragged = 0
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
            reader.blends |= reach > whole
            reader.ragged |= whole != work.lags[index, 0]
        ragged |= reader.ragged != 0
        _point(reader, delays.rings[tap.ring], tap.target_row, step - work.lags[index, 0])
    return ragged


@inlined
def next_jump(work: Workspace, step: int, never: int) -> int:
    """The first step from this one on at which a tap reads t = 0, where the state may jump."""
    for index in range(len(work.readers)):
        if step <= work.lags[index, 0] < never:
            never = work.lags[index, 0]
    return never


@inlined
def _moved(cursor: np.void) -> int:
    place = cursor["place"] + 1
    cursor["place"] = place = cursor["first"] if place == cursor["stop"] else place
    return place


@inlined
def pass_through(work: Workspace) -> None:
    """Stores the present states and reads the delayed ones, a row at a time."""
    for index in range(len(work.writers)):
        writer = work.writers[np.uint64(index)]
        copy_row(work.ring, _moved(writer), work.rows, writer.row)
    for index in range(len(work.readers)):
        reader = work.readers[np.uint64(index)]
        older, newer = reader.place, _moved(reader)
        if reader.blends:
            blend_rows(work.rows, reader.row, work.ring, newer, work.ring, older, work.fractions, index)
        else:
            copy_row(work.rows, reader.row, work.ring, newer)


@subroutine
def read_by_lane(delays: Delays, work: Workspace, step: int) -> None:
    """Reads again the taps for which one row does not serve all lanes."""
    for index, tap in enumerate(delays.taps):
        if not work.readers[index].ragged and step != work.lags[index, 0]:
            continue
        ring = delays.rings[tap.ring]
        first, length, head = ring.first, ring.length, work.writers[tap.ring].place
        lags, jumps, fractions = work.lags[index], work.jumps[index], work.fractions[index]
        target, before = work.rows[tap.target_row], work.rows[ring.before_row]
        for lane in range(LANES):
            near = head - lags[lane]
            near = near + length if near < first else near
            far = near - 1 + length if near == first else near - 1
            newer = before[lane] if step == jumps[lane] else work.ring[np.uint64(near), lane]
            target[lane] = newer + fractions[lane] * (work.ring[np.uint64(far), lane] - newer)
