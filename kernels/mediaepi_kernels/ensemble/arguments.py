"""The arguments of the ensemble loop. Arrays are C-contiguous, and a last axis of `LANES` is a row."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

RING = np.dtype([("state_row", "i8"), ("before_row", "i8"), ("first", "i8"), ("length", "i8")])
"""A delayed state. Its value at step n is in row `first + n % length` of the ring, and the limit of
its history at t = 0 in `before_row` of the workspace."""

TAP = np.dtype([("ring", "i8"), ("delay_row", "i8"), ("at_end", "i8"), ("kept_row", "i8")])
"""A delayed value that the step reads, for the start or the end of the step.

One that has a `kept_row`, and not -1, is for just after the end. The step leaves it in that row."""

CURSOR = np.dtype([("ring", "i8"), ("length", "i8"), ("place", "i8")])
"""Where the steps write or read a ring, as `codegen.steps.STEPS` describes."""

EVENT = np.dtype([("step", "i8"), ("program", "i8"), ("sample_row", "i8"), ("stride", "i8")])
"""After `step` steps, `program` writes its values from row `sample_row + block * stride` on."""


class Programs(NamedTuple):
    """Addresses of compiled code. `track` starts the trackers and the events at t = 0, unless it is 0."""

    normals: int
    uniforms: int
    prepare: int
    steps: int
    track: int


class Clock(NamedTuple):
    """`steps` steps up to `t_end`, each of `dt` but the last, which is of `last_dt`."""

    dt: float
    last_dt: float
    t_end: float
    steps: int


class Delays(NamedTuple):
    """`history` has a number for each row of the ring, or NaN where the history is constant."""

    rings: NDArray[np.void]
    taps: NDArray[np.void]
    history: Floats


class Workspace(NamedTuple):
    """The memory of one block. `rows` and `ring` carry it from one call to the next; the rest is scratch."""

    rows: Floats
    ring: Floats
    noise: Floats  # (steps of a stretch, noises + streams, LANES)
    parts: Floats  # (steps of a stretch * parts, LANES): the normals that one noise adds up
    times: Floats  # (steps of a stretch + 1,)
    cursors: NDArray[np.void]  # one for each ring, and then one for each tap
    gathered: Floats  # (taps, steps of a stretch + 1, LANES): the past, with the lanes of a tap in line
    least_lags: Integers  # (taps,): of a tap whose lanes are whole steps apart, or else -1
    lags: Integers  # (taps, LANES): whole steps back
    fractions: Floats  # (taps, LANES): and the part of one more
    jumps: Integers  # (taps, LANES): the step at which the tap reads t = 0 from the left, or -1


class Blocks(NamedTuple):
    """What tells the blocks of one call apart."""

    paths: Integers  # (blocks, LANES)
    start: Floats  # (rows, LANES): what the workspace starts from,
    varied_rows: Integers  # except for these rows,
    varied: Floats  # (blocks, varied rows, LANES): which start from these
    past_rows: Integers  # the same for the rows of the ring
    pasts: Floats


class Noise(NamedTuple):
    """The noises in `drawn` come from `seed`, unless increments are `given`. All others stay 0.

    Each drawn increment is the sum of those of a run whose step is `parts` times shorter. A uniform number
    from each of the `streams` follows the noises of a step.
    """

    seed: np.uint64
    parts: int
    drawn: Integers
    streams: Integers
    given: Floats  # (blocks, steps of the call, noises, LANES), or empty
