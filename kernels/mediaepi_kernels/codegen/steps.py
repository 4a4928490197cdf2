"""Writes the inner loop of an ensemble: many steps of one block, with the states in registers.

This is the only code that takes a step. What it cannot read in line, such as delays that differ by path,
its caller lays out for it as rows.
"""

import operator
from collections.abc import Callable, Iterable
from functools import reduce

from llvmlite import ir

from mediaepi_kernels.codegen.events import write_firing
from mediaepi_kernels.codegen.exponential import SIGN
from mediaepi_kernels.codegen.lowering import ELEMENTARY, Slots, write
from mediaepi_kernels.codegen.machine import cpu
from mediaepi_kernels.codegen.tape import (
    ALARMS,
    END_TIME_ROW,
    LANES,
    NOISES,
    SAMPLERS,
    TAPS,
    TIME_ROW,
    WORKSPACE,
    Loop,
    Place,
    Tape,
)
from mediaepi_kernels.codegen.vector import (
    DOUBLE,
    INT64,
    Real,
    begin,
    constant_array,
    counting,
    lane_groups,
    phi,
)

_ROWS = DOUBLE.as_pointer()

STEPS = ir.FunctionType(ir.VoidType(), [_ROWS, _ROWS, _ROWS, INT64.as_pointer(), _ROWS, INT64, INT64])
"""kernel(workspace, noise, times, cursors, fractions, blends, count) takes `count` steps, at least one.

Step i goes from times[i] to times[i + 1], and reads the next row of `noise` for each noise. There is a cursor
for each ring and then for each tap: the address of a ring, its number of rows, and the row that the step
before reached. With `blends`, a tap goes back from its row towards the one before by its row of `fractions`.
"""

# The longest tapes that get so many registers for each value. Longer ones gain little, and compile slowly.
_MOST_INSTRUCTIONS = {4: 800, 2: 3000}
_MOST_EARLY_TAPS = 4
_MOST_UNROLLED = 64  # populations; more than the registers can ever hold


def lower_loop(loop: Loop) -> str:
    """The text of an LLVM module that defines `kernel`, and `start` if there are events."""
    kernel = ir.Function(ir.Module(), STEPS, "kernel")
    builder, width = begin(kernel), lanes_in_flight(loop)
    with lane_groups(builder, width) as lane:
        _write_steps(loop, _StepSlots(loop, builder, width, lane))
    builder.ret_void()
    return str(kernel.module)


def lanes_in_flight(loop: Loop) -> int:
    """Several registers of each value hide latency, but multiply the spills and the code.

    An elementary function or a draw is one long chain, whose latency costs more than the spills.
    """
    instructions = [instruction for tape in loop.each_step for instruction in tape.instructions]
    fits = 4 * len(_carried(loop.each_step)) < cpu().vector_registers
    wanted = 4 if fits or any(op in ELEMENTARY or op in SAMPLERS for op, _, _ in instructions) else 2
    allowed = [registers for registers, most in _MOST_INSTRUCTIONS.items() if len(instructions) <= most]
    return min(wanted, max(allowed, default=1)) * cpu().doubles_per_register


def _holds_states(loop: Loop) -> bool:
    """Whether the states nearly fit in the registers. If not, they do better in their rows.

    LLVM would keep both their old and their new values on the stack.
    """
    return len(loop.step.stores) <= 0.75 * cpu().vector_registers


def _carried(tapes: list[Tape]) -> list[Place]:
    return [place for tape in tapes for _, place in tape.stores if place.bank == WORKSPACE]


def _write_steps(loop: Loop, slots: "_StepSlots") -> None:
    builder, count = slots.builder, slots.builder.function.args[-1]
    carried = _carried(loop.each_step if _holds_states(loop) else loop.each_step[1:])
    alarms = [place for tape in loop.each_step for _, place in tape.stores if place.bank == ALARMS]
    starts, before = list(map(slots.load, carried)), builder.block
    with counting(builder, count) as step:
        values = [start.new(phi(builder, start.value, before)) for start in starts]
        slots.held = {place[:2]: value for place, value in zip(carried, values, strict=True)}
        slots.begin_step(step, before)
        # A few taps come first, so that their branches do not cut the step in two.
        if _holds_states(loop) and len(loop.taps) <= _MOST_EARLY_TAPS:
            slots.held |= {(TAPS, tap): slots.load(Place(TAPS, tap)) for tap in range(len(loop.taps))}
        slots.held |= {place[:2]: Real.constant(builder, slots.width, 0.0) for place in alarms}
        for tape in loop.each_step:
            write(tape, slots)
            slots.held[WORKSPACE, TIME_ROW] = slots.held[WORKSPACE, END_TIME_ROW]
        if loop.events:
            _fire_if(
                _has_sign(map(slots.load, alarms)),
                write_firing(builder.module, loop.events, loop.track),
                carried,
                slots,
            )
        if loop.populations:
            _keep_lowest(loop, slots)
        for place, value in zip(carried, values, strict=True):
            value.value.add_incoming(slots.load(place).value, builder.block)
        slots.cursors.repeat()
    for place in carried:
        slots.load(place).store(slots.address(place))


class _StepSlots(Slots):
    """A delayed state enters its ring when a step first loads it, and a tap is read when it is loaded.

    So neither waits in memory in between.
    """

    def __init__(self, loop: Loop, builder: ir.IRBuilder, width: int, first_lane: ir.Value) -> None:
        workspace, self._noise, self._times, table, self._fractions, self._blends, _ = builder.function.args
        super().__init__(builder, [workspace, self._noise], width, first_lane)
        self._loop, self.cursors = loop, _Cursors(self, table, loop.paces)
        self._unstored: dict[tuple[int, int], int] = {}

    def begin_step(self, step: ir.Value, before: ir.Block) -> None:
        builder, loop = self.builder, self._loop
        self.cursors.move(before)
        self._unstored = {(WORKSPACE, row): ring for ring, row in enumerate(loop.delayed)}
        self.banks[NOISES] = builder.gep(self._noise, [builder.mul(step, INT64(loop.noises * LANES))])
        for ahead, row in enumerate((TIME_ROW, END_TIME_ROW)):
            time = builder.gep(self._times, [builder.add(step, INT64(ahead))])
            self.held[WORKSPACE, row] = Real.load(builder, time, 1)

    def load(self, place: Place) -> Real:
        if place.bank == TAPS and place[:2] not in self.held:
            return self._read(place.slot)
        value = super().load(place)
        if place[:2] in self._unstored:
            value.store(self.cursors.address(self._unstored.pop(place[:2])))
        return value

    def store(self, place: Place, value: Real) -> None:
        if place[:2] in self._unstored:
            self.load(place)
        super().store(place, value)

    def _read(self, tap: int) -> Real:
        builder, loop, cursor = self.builder, self._loop, len(self._loop.delayed) + tap
        self.load(Place(WORKSPACE, loop.delayed[loop.taps[tap]]))  # a delay under one step reads the present
        newer = Real.load(builder, self.cursors.address(cursor), self.width)

        def blended() -> Real:
            share = builder.gep(builder.gep(self._fractions, [self.first_lane]), [INT64(tap * LANES)])
            older = Real.load(builder, self.cursors.address(cursor, older=True), self.width)
            return newer + Real.load(builder, share, self.width) * (older - newer)

        return newer.replaced_if(builder.icmp_unsigned("!=", self._blends, INT64(0)), blended)


class _Cursors:
    """Each goes round its ring, a row a step. Those of one pace share one offset into their rings."""

    def __init__(self, slots: Slots, table: ir.Value, paces: tuple[int, ...]) -> None:
        self._builder, self._paces, builder = slots.builder, paces, slots.builder

        def field(cursor: int, position: int) -> ir.Value:
            return builder.load(builder.gep(table, [INT64(3 * cursor + position)]))

        rings = (builder.inttoptr(field(cursor, 0), _ROWS) for cursor in range(len(paces)))
        self._rings = [builder.gep(ring, [slots.first_lane]) for ring in rings]
        self._sizes, self._starts = (
            {
                pace: builder.mul(field(paces.index(pace), position), INT64(LANES))
                for pace in sorted(set(paces))
            }
            for position in (1, 2)
        )

    def move(self, before: ir.Block) -> None:
        """At the head of the loop, which is entered from `before`."""
        builder = self._builder
        self._older = {pace: phi(builder, start, before) for pace, start in self._starts.items()}
        self._newer = {}
        for pace, older in self._older.items():
            following = builder.add(older, INT64(LANES))
            is_past = builder.icmp_unsigned("==", following, self._sizes[pace])
            self._newer[pace] = builder.select(is_past, INT64(0), following)

    def address(self, cursor: int, older: bool = False) -> ir.Value:
        offsets = self._older if older else self._newer
        return self._builder.gep(self._rings[cursor], [offsets[self._paces[cursor]]])

    def repeat(self) -> None:
        """At the foot of the loop."""
        for pace, older in self._older.items():
            older.add_incoming(self._newer[pace], self._builder.block)


def _has_sign(values: Iterable[Real]) -> ir.Value:
    return reduce(operator.or_, (value.as_bits() for value in values)).has(SIGN).any()


def _fire_if(condition: ir.Value, fire: ir.Function, carried: list[Place], slots: Slots) -> None:
    """What is in registers goes through its rows."""
    builder, before = slots.builder, slots.builder.block
    with builder.if_then(condition, likely=False):
        for place in (*carried, Place(WORKSPACE, TIME_ROW, uniform=True)):
            slots.load(place).store(slots.address(place))
        registers = INT64(slots.width // cpu().doubles_per_register)
        builder.call(fire, [slots.banks[WORKSPACE], slots.first_lane, registers])
        fired, branch = (
            [Real.load(builder, slots.address(place), slots.width) for place in carried],
            builder.block,
        )
    for place, value in zip(carried, fired, strict=True):
        merged = phi(builder, slots.load(place).value, before)
        merged.add_incoming(value.value, branch)
        slots.store(place, value.new(merged))


def _keep_lowest(loop: Loop, slots: Slots) -> None:
    """Sign bits are cheaper to gather than a minimum. NaN is passed over."""
    signs = _over_populations(loop, slots, lambda a, b: (a.as_bits() | b.as_bits()).as_real())
    with slots.builder.if_then(_has_sign([signs]), likely=False):
        place = Place(WORKSPACE, loop.lowest)
        slots.store(place, _over_populations(loop, slots, Real.at_most, slots.load(place)))


def _over_populations(loop: Loop, slots: Slots, combine: Callable[[Real, Real], Real], *start: Real) -> Real:
    """Many are in their rows, where a loop can read them. A long chain would be slow to compile."""
    builder, rows = slots.builder, loop.populations
    if len(rows) <= _MOST_UNROLLED:
        return reduce(combine, [*start, *(slots.load(Place(WORKSPACE, row)) for row in rows)])
    first = start[0] if start else slots.load(Place(WORKSPACE, rows[0]))
    offsets = constant_array(builder, INT64, [row * LANES for row in rows])
    origin, before = slots.address(Place(WORKSPACE, 0)), builder.block
    with counting(builder, INT64(len(rows))) as index:
        so_far = phi(builder, first.value, before)
        address = builder.gep(origin, [builder.load(builder.gep(offsets, [index]))])
        found = combine(first.new(so_far), Real.load(builder, address, slots.width))
        so_far.add_incoming(found.value, builder.block)
    return found
