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
    """Addresses of compiled code. `track` starts the trackers and the events, unless it is 0."""

    normals: int
    uniforms: int
    prepare: int
    steps: int
    track: int


class Clock(NamedTuple):
    """`steps` steps up to `t_end`, each of `dt` but the last, which is of `last_dt`.

    A forecast begins when the `first` steps are already done.
    """

    dt: float
    last_dt: float
    t_end: float
    steps: int
    first: int = 0

    @property
    def t_start(self) -> float:
        return float(f"{self.first * self.dt:.15g}")  # 3*0.1 is not 0.3

    @property
    def steps_taken(self) -> int:
        return self.steps - self.first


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


class Weighing(NamedTuple):
    """What a particle filter does with a block at a stop. The numbers of rows are those of the workspace.

    The program `prepare` computes what follows from the stop's data alone, which lie from `data_row` on. Then
    `weigh` computes the rows below.
    """

    prepare: int
    weigh: int
    data_row: int
    inherited: Integers  # (runs, 2): the first and the count of rows that a particle hands to its offspring
    kept: Integers  # the same for all rows that go to the `Swarm`, those first
    cleared: Integers  # rows that are 0 again after each stop
    seed_row: int  # of the high word of the seed of the random events, or -1 if there are none
    weight: int  # its logarithm
    trouble: int  # 0 for a particle that adds nothing to a tally
    tallied: Integers  # rows that are added up over the particles. The filter ends if the first is not 0.
    averaged: Integers  # rows whose weighted mean and variance are wanted


class Stops(NamedTuple):
    """The times at which a filter weighs its particles. Stop i is reached from steps[i] to steps[i + 1]."""

    steps: Integers
    data: Floats  # (stops, numbers)
    chunks: Integers  # (stops, rings, 2): where the ring's last rows go in the swarm's past, and how many


class Swarm(NamedTuple):
    """All the particles of a filter, and what it has found. Threads share it."""

    particles: int
    seed: NDArray[np.uint64]  # (1,)
    counted: Floats  # (blocks, LANES): 0 in the spare lanes, and else 1
    rows: Floats  # (2, blocks, kept rows, LANES): after an even and an odd number of stops
    weights: Floats  # (blocks, LANES): relative to the largest in the block
    past: Floats  # in chunks shaped (blocks, rows, LANES): delayed states, in the lanes in which they arose
    parents: NDArray[np.uint32]  # (stops remembered, blocks * LANES + 2): of those that go to each stop
    sums: Floats  # (blocks, as in `found`)
    cumulative: Floats  # (blocks * LANES + 1,): the offspring that are due before each particle
    families: Integers  # (3, groups + 1): the edges of an older and a younger set, and those of the founders
    variance: Floats  # (3,): of the log-likelihood, and two parts of it
    found: Floats  # (stops, TALLIES + tallied + 2 * averaged)
    done: Integers  # (1,): the stops that have been passed


LOG_LIKELIHOOD, ESS, TALLIES = 0, 1, 3
"""Columns of `Swarm.found`. The tallies are followed by a mean and a variance for each averaged row."""


RUN_FIELDS = 6
"""Columns of `Share.plan`, which `lineage` names."""


class Share(NamedTuple):
    """One thread's part in a filter. All but `order` is scratch."""

    order: Integers  # the first and the last stop, the same for the blocks, and whether to resample
    is_read: Integers  # (rows of the ring,): by ring and age
    plan: Integers  # (rows of the ring, RUN_FIELDS): runs of rows to fetch
    ancestors: NDArray[np.uint32]  # (LANES,)
    uniforms: Floats  # (STEPS_PER_DRAW, LANES)
