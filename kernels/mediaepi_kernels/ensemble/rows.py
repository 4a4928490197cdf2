"""Operations on whole rows of `LANES` numbers, for Numba code. Each is written in explicit vectors.

A row is named by a C-contiguous array and its index there, counted in rows. Nothing checks bounds.
"""

import math
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mediaepi_kernels.codegen.exponential import exp
from mediaepi_kernels.codegen.normals import GENERATOR
from mediaepi_kernels.codegen.steps import STEPS
from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.codegen.vector import DOUBLE, INT32, INT64, Real, declare, splat

LEAST_LOG_WEIGHT = -300.0  # below the largest. The square of a smaller weight could be subnormal, and slow.
_CACHE_LINE = 8  # lanes


def addresses(
    context: Any, builder: ir.IRBuilder, signature: Any, args: Any, count: int
) -> Iterator[ir.Value]:
    """The rows named by the first `count` pairs of arguments."""
    for position in range(0, 2 * count, 2):
        data = context.make_array(signature.args[position])(context, builder, args[position]).data
        offset = builder.mul(args[position + 1], INT64(LANES))
        yield builder.gep(builder.bitcast(data, DOUBLE.as_pointer()), [offset])


def on_rows(result: Any, arrays: tuple[Any, ...], *scalars: Any) -> Any:
    return result(*(kind for array in arrays for kind in (array, types.int64)), *scalars)


def _caller(kind: ir.FunctionType) -> Any:
    """call(address, (arguments...)), for compiled code of this kind. Pointers are given as integers."""

    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
            given = [builder.extract_value(args[1], position) for position in range(len(kind.args))]
            cast = [
                x if x.type == to else builder.inttoptr(x, to) for x, to in zip(given, kind.args, strict=True)
            ]
            builder.call(builder.inttoptr(args[0], kind.as_pointer()), cast)

        return types.void(types.int64, arguments), write

    return call


run_tape = _caller(ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 2))
run_generator, run_steps = _caller(GENERATOR), _caller(STEPS)


@intrinsic
def address_of(typing: Any, array: Any, row: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return builder.ptrtoint(*addresses(context, builder, signature, args, 1), INT64)

    return on_rows(types.int64, (array,)), write


@intrinsic
def copy_row(typing: Any, target: Any, target_row: Any, source: Any, source_row: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        to, start = addresses(context, builder, signature, args, 2)
        Real.load(builder, start, LANES).store(to)

    return on_rows(types.void, (target, source)), write


@intrinsic
def stream_row(typing: Any, target: Any, target_row: Any, source: Any, source_row: Any) -> Any:
    """A copy that passes the cache by. The target must begin on a cache line."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        to, start = addresses(context, builder, signature, args, 2)
        store = Real.load(builder, start, LANES).store(to)
        store.align = 8 * _CACHE_LINE
        store.set_metadata("nontemporal", builder.module.add_metadata([INT32(1)]))

    return on_rows(types.void, (target, source)), write


@intrinsic
def add_row(typing: Any, target: Any, target_row: Any, source: Any, source_row: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        to, start = addresses(context, builder, signature, args, 2)
        (Real.load(builder, to, LANES) + Real.load(builder, start, LANES)).store(to)

    return on_rows(types.void, (target, source)), write


@intrinsic
def fill_row(typing: Any, target: Any, target_row: Any, value: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        Real(builder, splat(builder, args[-1], LANES)).store(*addresses(context, builder, signature, args, 1))

    return on_rows(types.void, (target,), types.float64), write


@intrinsic
def prefetch_row(typing: Any, array: Any, row: Any) -> Any:
    """Asks the cache for it. The row need not exist."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        (start,) = addresses(context, builder, signature, args, 1)
        hint = declare(builder.module, "llvm.prefetch.p0", ir.VoidType(), start.type, INT32, INT32, INT32)
        for lane in range(0, LANES, _CACHE_LINE):
            builder.call(hint, [builder.gep(start, [INT64(lane)]), INT32(0), INT32(2), INT32(1)])

    return on_rows(types.void, (array,)), write


def _numbers(*values: Real) -> list[ir.Value]:
    return [x.builder.extract_element(x.value, INT32(0)) for x in values]


def _sum(row: Real) -> Real:
    return row.over_lanes(Real.__add__)


@intrinsic
def deviations(typing: Any, values: Any, row: Any, weights: Any, weight_row: Any, centre: Any) -> Any:
    """The weighted sums of values[row] - centre and of its square. A lane of weight 0 may hold anything."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        x, weight = (Real.load(builder, at, LANES) for at in addresses(context, builder, signature, args, 2))
        distance = weight.compare("!=", 0.0).select(x - x.new(splat(builder, args[-1], LANES)), 0.0)
        weighted = weight * distance
        sums = _numbers(_sum(weighted), _sum(weighted * distance))
        return context.make_tuple(builder, signature.return_type, sums)

    return on_rows(types.UniTuple(types.float64, 2), (values, weights), types.float64), write


@intrinsic
def exponentiate(typing: Any, values: Any, row: Any, counted: Any, block: Any) -> Any:
    """Turns logarithms into weights, relative to the largest, and 0 in lanes that are not counted.

    Returns the heaviest lane, its logarithm, and the sums of the weights and of their squares.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        at, flags = addresses(context, builder, signature, args, 2)
        x = (
            Real.load(builder, flags, LANES)
            .compare("!=", 0.0)
            .select(Real.load(builder, at, LANES), -math.inf)
        )
        largest = x.over_lanes(Real.at_least)
        x = x - largest.widened(LANES)
        weight = (x > LEAST_LOG_WEIGHT).select(exp(x.at_least(LEAST_LOG_WEIGHT)), 0.0)
        weight.store(at)
        lanes = builder.zext(weight.compare("==", 1.0).packed(), INT64)
        heaviest = builder.sub(INT64(63), builder.ctlz(builder.or_(lanes, INT64(1)), ir.IntType(1)(1)))
        numbers = _numbers(largest, _sum(weight), _sum(weight * weight))
        return context.make_tuple(builder, signature.return_type, [heaviest, *numbers])

    return on_rows(types.Tuple([types.int64, *[types.float64] * 3]), (values, counted)), write
