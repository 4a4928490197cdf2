"""Writes a tape as an LLVM module: on vectors across a block of paths, or on scalars."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence

from llvmlite import ir

from mediaepi_kernels.codegen import exponential, samplers, tables, trigonometric
from mediaepi_kernels.codegen.machine import cpu
from mediaepi_kernels.codegen.products import Product
from mediaepi_kernels.codegen.tape import LANES, SAMPLERS, Instruction, Place, Tape
from mediaepi_kernels.codegen.vector import (
    DOUBLE,
    INT64,
    Mask,
    Real,
    begin,
    counting,
    declare,
    lane_groups,
    splat,
)


def _mod(a: Real, b: Real) -> Real:
    """Exact, and with the sign of b."""
    whole = (a / b).intrinsic("trunc")
    unusual = ~((abs(whole) < 2.0**52) & (abs(b) < math.inf))
    rest = unusual.rarely(
        lambda: a.outlined("libm_fmod", lambda a, b: a.libm("fmod", b), b), (-whole).fused(b, a)
    )
    is_opposite = (rest.as_bits() ^ b.as_bits()).has(exponential.SIGN) & rest.compare("!=", 0.0)
    return is_opposite.select(rest + b, rest).intrinsic("copysign", b)


_ARITHMETIC: dict[str, Callable[..., Real]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "muladd": Real.multiply_add,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "floor": lambda x: x.intrinsic("floor"),
    "mod": _mod,
    "scale": lambda a, b: a.compare("==", 0.0).select(0.0, a * b),
}
ELEMENTARY: dict[str, Callable[..., Real]] = {
    "exp": exponential.exp,
    "log": exponential.log,
    "expm1": exponential.expm1,
    "log1p": exponential.log1p,
    "erf": exponential.erf,
    "pow": exponential.power,
    "tanh": exponential.tanh,
    "sin": trigonometric.sin,
    "cos": trigonometric.cos,
    "atan": trigonometric.atan,
}
_RELATIONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}

_MOST_INLINED_FUNCTIONS, _MOST_WIDE_FUNCTIONS, _LONGEST_WIDE = 32, 4, 200
_LONGEST_WHOLE, _LONGEST_BLOCK = 800, 50  # instructions


def lower(tape: Tape) -> str:
    """The module's text. It defines `kernel`; a scalar tape also gets `batch`."""
    module = ir.Module()
    kinds = [DOUBLE if bank in tape.by_value else DOUBLE.as_pointer() for bank in range(tape.banks)]
    kernel = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), "kernel")
    builder = begin(kernel)
    if tape.lanewise:
        # An elementary function is one long chain, and several registers at once hide its latency.
        chains = sum(op in ELEMENTARY for op, _, _ in tape.instructions)
        is_wide = 0 < chains <= _MOST_WIDE_FUNCTIONS and len(tape.instructions) <= _LONGEST_WIDE
        width = cpu().doubles_per_register * (4 if is_wide else 1)
        with lane_groups(builder, width) as lane:
            write(tape, Slots(builder, kernel.args, width, lane))
    else:
        slots = Slots(builder, kernel.args, 1, None)
        slots.held = {
            (bank, 0): Real(builder, splat(builder, kernel.args[bank], 1)) for bank in tape.by_value
        }
        write(tape, slots)
        _write_batch(kernel)
    builder.ret_void()
    return str(module)


def _write_batch(kernel: ir.Function) -> None:
    """batch(count, bank0, stride0, bank1, stride1, ...) calls the kernel `count` times."""
    kinds = [INT64, *[DOUBLE.as_pointer(), INT64] * len(kernel.args)]
    batch = ir.Function(kernel.module, ir.FunctionType(ir.VoidType(), kinds), "batch")
    builder = ir.IRBuilder(batch.append_basic_block())
    with counting(builder, batch.args[0]) as index:
        args = []
        for wanted, bank, stride in zip(kernel.args, batch.args[1::2], batch.args[2::2], strict=True):
            address = builder.gep(bank, [builder.mul(index, stride)])
            args.append(builder.load(address) if wanted.type == DOUBLE else address)
        builder.call(kernel, args)
    builder.ret_void()


class Slots:
    """What a tape loads and stores, for `width` lanes from `first_lane`, which is None for scalars.

    A slot is in memory, unless its value is `held`, by bank and slot.
    """

    def __init__(
        self, builder: ir.IRBuilder, banks: Sequence[ir.Value], width: int, first_lane: ir.Value | None
    ) -> None:
        self.builder, self.banks, self.width, self.first_lane = builder, list(banks), width, first_lane
        self.held: dict[tuple[int, int], Real] = {}
        self._lanes: dict[tuple[int, ir.Block], ir.Value] = {}

    def address(self, place: Place) -> ir.Value:
        bank = self.banks[place.bank]
        if self.first_lane is not None and not place.uniform:  # first, so that LLVM sees one base for all
            key = place.bank, self.builder.block
            if key not in self._lanes:
                self._lanes[key] = self.builder.gep(bank, [self.first_lane])
            bank = self._lanes[key]
        row = 1 if self.first_lane is None else LANES
        return self.builder.gep(bank, [INT64(place.slot * row + place.offset)])

    def load(self, place: Place) -> Real:
        if place[:2] in self.held:
            return self.held[place[:2]]
        return Real.load(self.builder, self.address(place), 1 if place.uniform else self.width)

    def store(self, place: Place, value: Real) -> None:
        if place[:2] in self.held:
            self.held[place[:2]] = value
        else:
            value.store(self.address(place))


def write(tape: Tape, slots: Slots) -> None:
    """Writes the tape's instructions where the builder of `slots` stands."""
    instructions, writer = tape.instructions, _Writer(tape, slots)
    loads = {step.value[:2]: index for index, step in enumerate(instructions) if step.op == "load"}
    # A vector is stored as soon as its slot has been read, which frees its registers.
    due = defaultdict(list)
    for index, place in tape.stores:
        moment = max(index, loads.get(place[:2], 0)) if tape.lanewise else len(instructions) - 1
        due[moment].append((index, place))
    for moment, instruction in enumerate(instructions):
        writer.results.append(writer.result(instruction))
        for index, place in due[moment]:
            slots.store(place, writer.real(index, slots.width))
        if len(instructions) > _LONGEST_WHOLE and moment % _LONGEST_BLOCK == _LONGEST_BLOCK - 1:
            _end_block(slots)


def _end_block(slots: Slots) -> None:
    """With a branch that is never taken. LLVM's time grows with the square of a block's length."""
    builder = slots.builder
    address = builder.ptrtoint(next(bank for bank in slots.banks if bank.type != DOUBLE), INT64)
    with builder.if_then(
        builder.icmp_unsigned("==", address, INT64(len(builder.function.blocks))), likely=False
    ):
        builder.call(declare(builder.module, "llvm.trap", ir.VoidType()), [])


class _Writer:
    def __init__(self, tape: Tape, slots: Slots) -> None:
        self.tape, self.slots = tape, slots
        self.results: list[Real | Mask] = []
        self._products: dict[int, Product] = {}
        self._positions: dict[object, list[ir.Value]] = {}
        self.inline = sum(step.op in ELEMENTARY for step in tape.instructions) <= _MOST_INLINED_FUNCTIONS

    def real(self, index: int, width: int) -> Real:
        result, (op, args, _) = self.results[index], self.tape.instructions[index]
        if op == "neg" and result.width != width:  # only as a vector is it free in a fused product
            return -self.real(args[0], width)
        return (result.select(1.0, 0.0) if isinstance(result, Mask) else result).widened(width)

    def _mask(self, index: int, width: int) -> Mask:
        result = self.results[index]
        if isinstance(result, Mask) and result.width == width:
            return result
        return self.real(index, width).compare("!=", 0.0)

    def result(self, instruction: Instruction) -> Real | Mask:
        op, indices, value = instruction
        if op == "const":
            return Real.constant(self.slots.builder, 1, value)
        if op == "load":
            return self.slots.load(value)
        if op == "entry":
            return self._products[indices[0]].entry(value)

        width = max(self.results[index].width for index in indices)
        if op == "product":
            width = width if value.first.uniform else self.slots.width
            vector = [self.real(index, width) for index in indices]
            self._products[len(self.results)] = Product(value, self.slots.address(value.first), vector)
            return vector[0]  # nothing reads it
        if op == "where":
            return self._mask(indices[0], width).select(*(self.real(index, width) for index in indices[1:]))
        args = [self.real(index, width) for index in indices]
        if op in _RELATIONS:
            return args[0].compare(_RELATIONS[op], args[1])
        if op in ("min", "max"):
            return self._extreme(op, indices, *args)
        if op == "steps":
            edges, levels = value
            if (indices, edges) not in self._positions:  # the three tables of an interp share one search
                search = tables.positions_in_turn if self.tape.lanewise else tables.positions_of
                self._positions[indices, edges] = search(args[0], edges)
            return tables.levels_at(self.slots.builder, self._positions[indices, edges], levels)
        if op == "powi":
            return exponential.integer_power(args[0], value)
        if op in SAMPLERS:
            return samplers.call(op, *args)
        if op not in ELEMENTARY:
            return _ARITHMETIC[op](*args)
        if not self.tape.lanewise:
            return args[0].libm(op, *args[1:])
        return ELEMENTARY[op](*args) if self.inline else args[0].outlined(op, ELEMENTARY[op], *args[1:])

    def _extreme(self, op: str, indices: tuple[int, ...], a: Real, b: Real) -> Real:
        """NaN on either side gives NaN, so that a failed path cannot hide behind a clip."""
        limited = Real.at_most if op == "min" else Real.at_least
        first, second = (self.tape.instructions[index] for index in indices)
        if second.op == "const" and second.value == second.value:
            return limited(a, b)
        if first.op == "const" and first.value == first.value:
            return limited(b, a)
        return b.compare("!=", b).select(b, limited(a, b))
