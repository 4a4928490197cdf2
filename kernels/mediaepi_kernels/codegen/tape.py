"""A straight-line program as plain data: what the compiler hands to the code generator."""

from typing import Any, NamedTuple

LANES = 32
"""Paths in a block. They advance together, each in one lane of the vector registers."""

STEPS_PER_DRAW = 4
"""One call of the generator gives a noise its normals for this many steps."""


class Instruction(NamedTuple):
    """An operation on the results of earlier instructions.

    `value` is the number of a "const", the `Place` of a "load" and the (edges, levels) of a "steps".
    """

    op: str
    args: tuple[int, ...] = ()
    value: Any = None


class Place(NamedTuple):
    """Slot `slot` of the function's argument `bank`.

    In a lane-wise program a slot is a row of `LANES` numbers. A `uniform` slot is the same for every
    lane: only its first number is read, and what follows from such slots alone is computed once.
    """

    bank: int
    slot: int
    uniform: bool = False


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
