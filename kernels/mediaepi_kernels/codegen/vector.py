"""SIMD values whose Python operators write LLVM instructions.

A function written on these reads like NumPy code and, run once at compile time, leaves explicit vector
instructions. So nothing depends on a compiler choosing to vectorise, and no fast-math flag is set: every
lane does the same IEEE operations, whatever its neighbours hold and however wide the registers are.
"""

from __future__ import annotations

import hashlib
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from mediaepi_kernels.codegen.tape import LANES

DOUBLE, INT64, INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class _Vector:
    element: ir.Type

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    @property
    def width(self) -> int:
        return int(self.value.type.count)

    def type_of(self, element: ir.Type) -> ir.VectorType:
        return ir.VectorType(element, self.width)

    def _operand(self, other: _Vector | float) -> ir.Value:
        if isinstance(other, _Vector):
            return other.value
        return _Constant(self.element, self.width, other)


class _Constant(ir.Value):
    """One number in every lane. llvmlite's own constants spell out each lane, which is slow to parse."""

    def __init__(self, element: ir.Type, width: int, number: float) -> None:
        self.type, self.number = ir.VectorType(element, width), number
        self._text = f"splat ({ir.Constant(element, float(number) if element is DOUBLE else number)})"

    def get_reference(self) -> str:
        return self._text

    def __str__(self) -> str:
        return f"{self.type} {self._text}"


def splat(builder: ir.IRBuilder, scalar: ir.Value, width: int) -> ir.Value:
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, INT32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(INT32, width)(None))


def vector_of(builder: ir.IRBuilder, scalars: Sequence[ir.Value]) -> ir.Value:
    vector = splat(builder, scalars[0], len(scalars))
    for lane in range(1, len(scalars)):
        vector = builder.insert_element(vector, scalars[lane], INT32(lane))
    return vector


def phi(builder: ir.IRBuilder, value: ir.Value, source: ir.Block) -> ir.PhiInstr:
    """`value`, on the way from `source`. The caller adds the other way."""
    merged = builder.phi(value.type)
    merged.add_incoming(value, source)
    return merged


@contextmanager
def counting(builder: ir.IRBuilder, count: ir.Value) -> Iterator[ir.Value]:
    """for index in range(count), where count is at least 1."""
    if isinstance(count, ir.Constant) and count.constant == 1:
        yield INT64(0)
        return
    before, body = builder.block, builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = phi(builder, INT64(0), before)
    yield index
    following, after = builder.add(index, INT64(1)), builder.append_basic_block()
    index.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, count), body, after)
    builder.position_at_end(after)


def repeated(builder: ir.IRBuilder, turn: Callable[..., tuple[Any, ...]], *start: _Vector) -> list[Any]:
    """A turn gives a mask and the next values. Takes turns, at least one, until no lane of that is set."""
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    merged = [type(value)(builder, phi(builder, value.value, before)) for value in start]
    goes_on, *following = turn(*merged)
    for old, new in zip(merged, following, strict=True):
        old.value.add_incoming(new.value, builder.block)
    builder.cbranch(goes_on.any(), body, after)
    builder.position_at_end(after)
    return following


@contextmanager
def lane_groups(builder: ir.IRBuilder, width: int) -> Iterator[ir.Value]:
    """for first_lane in range(0, LANES, width)"""
    with counting(builder, INT64(LANES // width)) as group:
        yield builder.mul(group, INT64(width))


def begin(function: ir.Function) -> ir.IRBuilder:
    """Starts a function's body. LLVM would spill registers across cache lines, at up to twice the cost."""
    function.attributes.add("nounwind")
    function.attributes.alignstack = 64
    return ir.IRBuilder(function.append_basic_block())


def declare(module: ir.Module, name: str, result: ir.Type, *args: ir.Type) -> ir.Function:
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(result, args), name)


def constant_array(builder: ir.IRBuilder, element: ir.Type, numbers: Sequence[float]) -> ir.Value:
    """The address of the first. They are written as bytes, which are quick to print and to parse."""
    content = bytearray(array({DOUBLE: "d", INT64: "q", INT32: "i"}[element], numbers))
    name, kind = f"table.{hashlib.sha256(content).hexdigest()}", ir.ArrayType(ir.IntType(8), len(content))
    if (variable := builder.module.globals.get(name)) is None:
        variable = ir.GlobalVariable(builder.module, kind, name)
        variable.initializer, variable.global_constant, variable.linkage = kind(content), True, "internal"
        variable.align = 8
    return builder.bitcast(variable, element.as_pointer())


class Mask(_Vector):
    """A truth value in each lane."""

    element = ir.IntType(1)

    def __and__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.or_(self.value, other.value))

    def __invert__(self) -> Mask:
        return Mask(self.builder, self.builder.xor(self.value, self._operand(1)))

    def select(self, if_true: Real | float, if_false: Real | float) -> Real:
        like = Real.constant(self.builder, self.width, 0.0)
        return like.new(self.builder.select(self.value, like._operand(if_true), like._operand(if_false)))

    def packed(self) -> ir.Value:
        """An integer with a bit for each lane."""
        return self.builder.bitcast(self.value, ir.IntType(self.width))

    def any(self) -> ir.Value:
        return self.builder.icmp_unsigned("!=", self.packed(), ir.IntType(self.width)(0))

    def rarely(self, if_true: Callable[[], Real], if_false: Real) -> Real:
        """Like `select`, but `if_true` runs only when some lane needs it."""
        return if_false.replaced_if(self.any(), lambda: self.select(if_true(), if_false), likely=False)

    def lane_by_lane(self, if_true: Callable[..., Real], if_false: Real, *args: Real) -> Real:
        """Like `rarely`, but `if_true` takes `args` one lane wide, and runs for each lane that is set."""
        builder = self.builder

        def each() -> Real:
            with builder.goto_entry_block():
                rows = [builder.alloca(DOUBLE, self.width) for _ in (if_false, *args)]
            for row, value in zip(rows, (if_false, *args), strict=True):
                value.store(row)
            lanes = builder.zext(self.packed(), INT64)

            def lowest(waiting: Bits) -> tuple[Mask, Bits]:
                lane = builder.cttz(builder.bitcast(waiting.value, INT64), ir.IntType(1)(1))
                result, *given = (builder.gep(row, [lane]) for row in rows)
                if_true(*(Real.load(builder, address, 1) for address in given)).store(result)
                waiting = waiting & (waiting - 1)
                return waiting.has(2**self.width - 1), waiting

            repeated(builder, lowest, Bits(builder, splat(builder, lanes, 1)))
            return Real.load(builder, rows[0], self.width)

        return if_false.replaced_if(self.any(), each, likely=False)


class Bits(_Vector):
    """An unsigned 64-bit integer in each lane."""

    element = INT64

    def _binary(self, instruction: Callable[..., ir.Value], other: Bits | int) -> Bits:
        return Bits(self.builder, instruction(self.value, self._operand(other)))

    def __add__(self, other: Bits | int) -> Bits:
        return self._binary(self.builder.add, other)

    def __sub__(self, other: Bits | int) -> Bits:
        return self._binary(self.builder.sub, other)

    def __mul__(self, other: Bits | int) -> Bits:
        return self._binary(self.builder.mul, other)

    def __and__(self, other: Bits | int) -> Bits:
        return self._binary(self.builder.and_, other)

    def __or__(self, other: Bits | int) -> Bits:
        return self._binary(self.builder.or_, other)

    def __xor__(self, other: Bits | int) -> Bits:
        return self._binary(self.builder.xor, other)

    def __lshift__(self, count: int) -> Bits:
        return self._binary(self.builder.shl, count)

    def __rshift__(self, count: int) -> Bits:
        return self._binary(self.builder.lshr, count)

    def has(self, bit: int) -> Mask:
        return Mask(self.builder, self.builder.icmp_unsigned("!=", (self & bit).value, self._operand(0)))

    def as_real(self) -> Real:
        return Real(self.builder, self.builder.bitcast(self.value, self.type_of(DOUBLE)))


class Real(_Vector):
    """A float64 in each lane."""

    element = DOUBLE

    @staticmethod
    def constant(builder: ir.IRBuilder, width: int, number: float) -> Real:
        return Real(builder, _Constant(DOUBLE, width, number))

    @staticmethod
    def load(builder: ir.IRBuilder, address: ir.Value, width: int) -> Real:
        pointer = builder.bitcast(address, ir.VectorType(DOUBLE, width).as_pointer())
        return Real(builder, builder.load(pointer, align=8))

    def store(self, address: ir.Value) -> ir.Instruction:
        return self.builder.store(
            self.value, self.builder.bitcast(address, self.value.type.as_pointer()), align=8
        )

    def new(self, value: ir.Value) -> Real:
        return Real(self.builder, value)

    def like(self, number: float) -> Real:
        return Real.constant(self.builder, self.width, number)

    def replaced_if(self, condition: ir.Value, other: Callable[[], Real], likely: bool | None = None) -> Real:
        """other() if condition else self, by a branch."""
        before = self.builder.block
        with self.builder.if_then(condition, likely):
            replacement, branch = other(), self.builder.block
        merged = phi(self.builder, self.value, before)
        merged.add_incoming(replacement.value, branch)
        return self.new(merged)

    def widened(self, width: int) -> Real:
        if self.width == width:
            return self
        if isinstance(self.value, _Constant):
            return Real.constant(self.builder, width, self.value.number)
        return self.new(
            self.builder.shuffle_vector(self.value, self.value, ir.VectorType(INT32, width)(None))
        )

    def __add__(self, other: Real | float) -> Real:
        return self.new(self.builder.fadd(self.value, self._operand(other)))

    def __sub__(self, other: Real | float) -> Real:
        return self.new(self.builder.fsub(self.value, self._operand(other)))

    def __rsub__(self, other: float) -> Real:
        return self.new(self.builder.fsub(self._operand(other), self.value))

    def __mul__(self, other: Real | float) -> Real:
        return self.new(self.builder.fmul(self.value, self._operand(other)))

    def __truediv__(self, other: Real | float) -> Real:
        return self.new(self.builder.fdiv(self.value, self._operand(other)))

    def __rtruediv__(self, other: float) -> Real:
        return self.new(self.builder.fdiv(self._operand(other), self.value))

    def __neg__(self) -> Real:
        return self.new(self.builder.fneg(self.value))

    def __abs__(self) -> Real:
        return self.intrinsic("fabs")

    def compare(self, relation: str, other: Real | float) -> Mask:
        """As in IEEE 754, NaN satisfies != and nothing else."""
        instruction = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return Mask(self.builder, instruction(relation, self.value, self._operand(other)))

    def __lt__(self, other: Real | float) -> Mask:
        return self.compare("<", other)

    def __le__(self, other: Real | float) -> Mask:
        return self.compare("<=", other)

    def __gt__(self, other: Real | float) -> Mask:
        return self.compare(">", other)

    def __ge__(self, other: Real | float) -> Mask:
        return self.compare(">=", other)

    def at_most(self, limit: Real | float) -> Real:
        """The minimum in one instruction. NaN in `self` is kept; NaN in `limit` is ignored."""
        return (self > limit).select(limit, self)

    def at_least(self, limit: Real | float) -> Real:
        return (self < limit).select(limit, self)

    def intrinsic(self, name: str, *others: Real | float) -> Real:
        kind = self.value.type
        function = declare(
            self.builder.module, f"llvm.{name}.v{self.width}f64", kind, *[kind] * (1 + len(others))
        )
        return self.new(self.builder.call(function, [self.value, *map(self._operand, others)]))

    def multiply_add(self, factor: Real | float, term: Real | float) -> Real:
        """self*factor + term, fused where the CPU can."""
        return self.intrinsic("fmuladd", factor, term)

    def fused(self, factor: Real | float, term: Real | float) -> Real:
        """self*factor + term with one rounding on every CPU, for the algorithms that rely on it."""
        return self.intrinsic("fma", factor, term)

    def polynomial(self, coefficients: tuple[float, ...]) -> Real:
        """Horner's rule. The constant coefficient comes first."""
        result = self.multiply_add(coefficients[-1], coefficients[-2])
        for coefficient in coefficients[-3::-1]:
            result = result.multiply_add(self, coefficient)
        return result

    def long_polynomial(self, coefficients: tuple[float, ...]) -> Real:
        """The even and the odd terms apart: two short chains side by side finish sooner than one long one."""
        square = self * self
        return square.polynomial(coefficients[1::2]).multiply_add(self, square.polynomial(coefficients[::2]))

    def over_lanes(self, combine: Callable[[Real, Real], Real]) -> Real:
        """One lane wide. Pairwise, in an order that is the same on every CPU."""
        x = self
        while x.width > 1:
            half = x.width // 2
            low, high = (
                x.new(x.builder.shuffle_vector(x.value, x.value, ir.VectorType(INT32, half)(list(lanes))))
                for lanes in (range(half), range(half, x.width))
            )
            x = combine(low, high)
        return x

    def as_bits(self) -> Bits:
        return Bits(self.builder, self.builder.bitcast(self.value, self.type_of(INT64)))

    def by_lane(self, function: Callable[..., ir.Value], *others: Real) -> Real:
        """Applies `function` to the scalars of one lane after another."""
        result = self.value
        for lane in map(INT32, range(self.width)):
            scalars = [self.builder.extract_element(vector.value, lane) for vector in (self, *others)]
            result = self.builder.insert_element(result, function(*scalars), lane)
        return self.new(result)

    def libm(self, name: str, *others: Real) -> Real:
        """The C library's function, lane by lane."""
        function = declare(self.builder.module, name, DOUBLE, *[DOUBLE] * (1 + len(others)))
        return self.by_lane(lambda *scalars: self.builder.call(function, scalars), *others)

    def outlined(self, name: str, body: Callable[..., Real], *others: Real) -> Real:
        """body(self, *others) as a call of one shared copy, to keep the code small."""
        module, kind, name = self.builder.module, self.value.type, f"{name}.{self.width}"
        function = declare(module, name, kind, *[kind] * (1 + len(others)))
        if function.is_declaration:
            function.linkage = "internal"
            builder = begin(function)
            builder.ret(body(*(Real(builder, arg) for arg in function.args)).value)
        return self.new(self.builder.call(function, [self.value, *(other.value for other in others)]))
