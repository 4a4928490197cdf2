"""Programs as plain data: what the compiler hands to the code generator."""

from typing import Any, NamedTuple

LANES = 32
"""Paths in a block. They advance together, each in one lane of the vector registers."""

STEPS_PER_DRAW = 4
"""One counter of the generator gives a noise its normals for this many steps."""

SAMPLERS = ("binomial", "gamma")
"""The operations that turn a uniform number into a draw. Only a lane-wise tape may hold them."""

MOST_PEOPLE = 1e15
"""In a count or the mean of a draw. A little further on, floats no longer hold every whole number."""

# The counter of the generator has a word for the stream. A white noise has its own position as that.
RESAMPLING_STREAM = 2**30 - 2
START_STREAM, FLOW_STREAMS, EVENT_STREAMS = 2**30 - 1, range(2**30, 2**31), range(2**31, 2**32)

# The banks of a step: the workspace, a row for each normal or uniform number, and one for each delayed value.
WORKSPACE, NOISES, TAPS = range(3)
ALARMS = 3  # the bank of `Events.watch`, which is not in memory
SAMPLES = 1  # the second bank of a tape that takes a sample
# The first rows of the workspace. Only their first lane is set.
TIME_ROW, END_TIME_ROW, STEP_ROW, NOISE_SCALE_ROW = range(4)


class Instruction(NamedTuple):
    """An operation on the results of earlier instructions.

    `value` is the number of a "const", the `Place` of a "load" and the (edges, levels) of a "steps".
    A "product" multiplies the `Matrix` in its `value` by its arguments. Only an "entry" reads the result,
    at the row in its `value`.
    """

    op: str
    args: tuple[int, ...] = ()
    value: Any = None


class Place(NamedTuple):
    """Slot `slot` of the function's argument `bank`.

    In a lane-wise program a slot is a row of `LANES` numbers. A `uniform` slot is the same for every
    lane: only its number at `offset` is read, and what follows from such slots alone is computed once.
    """

    bank: int
    slot: int
    uniform: bool = False
    offset: int = 0


class Matrix(NamedTuple):
    """Entry (i, j) lies starts[i] + j*stride numbers after the place `first`. No tape may store to it.

    With `absolute`, which is for scalar tapes, the sizes of the entries are taken.
    """

    first: Place
    starts: tuple[int, ...]
    stride: int
    absolute: bool


class Tape(NamedTuple):
    """Compiles to `void kernel(double *bank0, double *bank1, ...)`. A load never sees a store.

    Only a scalar tape may be given banks that overlap. The banks in `by_value` are passed as one
    double, not as a pointer.
    """

    banks: int
    instructions: tuple[Instruction, ...]
    stores: tuple[tuple[int, Place], ...]
    lanewise: bool
    by_value: tuple[int, ...] = ()


class Events(NamedTuple):
    """`watch` runs after each step. If it stores a negative alarm, `fire` runs until the row `rounds` is 0.

    Attributes:
        draws: For each stream of uniform numbers that `fire` reads, the row that counts those it has used.
        path, seed: The rows of the path's number, and of the low and the high word of the seed.
    """

    watch: Tape
    fire: Tape
    rounds: int
    draws: tuple[int, ...]
    path: int
    seed: tuple[int, int]


class Loop(NamedTuple):
    """Many steps of a block. Each fills the rings, reads the taps, and runs `step`, `track` and the events.

    Attributes:
        track: A tape of its own, so that it cannot change the step's rounding.
        delayed: The row of the workspace that goes into each ring.
        taps: The ring that each tap reads.
        paces: A label for the cursor of each ring and then of each tap. Cursors with one label always stand
            at the same row of rings of the same length, so the loop counts once for them all.
        populations, lowest: The least that any of the rows `populations` has held, or 0, is kept in `lowest`.
    """

    step: Tape
    track: Tape | None
    delayed: tuple[int, ...]
    taps: tuple[int, ...]
    paces: tuple[int, ...]
    noises: int
    populations: tuple[int, ...]
    lowest: int
    events: Events | None = None

    @property
    def each_step(self) -> list[Tape]:
        return [tape for tape in (self.step, self.track, self.events and self.events.watch) if tape]

    @property
    def tapes(self) -> list[Tape]:
        return [*self.each_step, self.events.fire] if self.events else self.each_step
