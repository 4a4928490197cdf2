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
from mediaepi_kernels.codegen.vector import DOUBLE, INT32, INT64, Real, splat

LEAST_LOG_WEIGHT = -300.0  # below the largest. The square of a smaller weight could be subnormal, and slow.


def _addresses(
    context: Any, builder: ir.IRBuilder, signature: Any, args: Any, count: int
) -> Iterator[ir.Value]:
    """The rows named by the first `count` pairs of arguments."""
    for position in range(0, 2 * count, 2):
        data = context.make_array(signature.args[position])(context, builder, args[position]).data
        offset = builder.mul(args[position + 1], INT64(LANES))
        yield builder.gep(builder.bitcast(data, DOUBLE.as_pointer()), [offset])


def _on_rows(result: Any, arrays: tuple[Any, ...], *scalars: Any) -> Any:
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
        return builder.ptrtoint(*_addresses(context, builder, signature, args, 1), INT64)

    return _on_rows(types.int64, (array,)), write


@intrinsic
def copy_row(typing: Any, target: Any, target_row: Any, source: Any, source_row: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        to, start = _addresses(context, builder, signature, args, 2)
        Real.load(builder, start, LANES).store(to)

    return _on_rows(types.void, (target, source)), write


@intrinsic
def add_row(typing: Any, target: Any, target_row: Any, source: Any, source_row: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        to, start = _addresses(context, builder, signature, args, 2)
        (Real.load(builder, to, LANES) + Real.load(builder, start, LANES)).store(to)

    return _on_rows(types.void, (target, source)), write


@intrinsic
def fill_row(typing: Any, target: Any, target_row: Any, value: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        Real(builder, splat(builder, args[-1], LANES)).store(
            *_addresses(context, builder, signature, args, 1)
        )

    return _on_rows(types.void, (target,), types.float64), write


@intrinsic
def gather_row(typing: Any, target: Any, target_row: Any, source: Any, source_row: Any, offsets: Any) -> Any:
    """Each lane takes the number that lies so far beyond the start of the source row."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        to, start = _addresses(context, builder, signature, args, 2)
        table = context.make_array(signature.args[-1])(context, builder, args[-1]).data
        for lane in map(INT64, range(LANES)):
            offset = builder.load(builder.gep(table, [lane]))
            builder.store(builder.load(builder.gep(start, [offset])), builder.gep(to, [lane]))

    return _on_rows(types.void, (target, source), offsets), write


def _numbers(context: Any, builder: ir.IRBuilder, signature: Any, *values: Real) -> ir.Value:
    numbers = [builder.extract_element(x.value, INT32(0)) for x in values]
    return context.make_tuple(builder, signature.return_type, numbers)


def _sum(row: Real) -> Real:
    return row.over_lanes(Real.__add__)


@intrinsic
def deviations(typing: Any, values: Any, row: Any, weights: Any, weight_row: Any, centre: Any) -> Any:
    """The weighted sums of values[row] - centre and of its square. A lane of weight 0 may hold anything."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        x, weight = (Real.load(builder, at, LANES) for at in _addresses(context, builder, signature, args, 2))
        distance = weight.compare("!=", 0.0).select(x - x.new(splat(builder, args[-1], LANES)), 0.0)
        weighted = weight * distance
        return _numbers(context, builder, signature, _sum(weighted), _sum(weighted * distance))

    return _on_rows(types.UniTuple(types.float64, 2), (values, weights), types.float64), write


@intrinsic
def exponentiate(typing: Any, values: Any, row: Any, counted: Any, block: Any) -> Any:
    """Turns logarithms into weights, relative to the largest, and 0 in lanes that are not counted.

    Returns the largest logarithm, and the sums of the weights and of their squares.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        at, flags = _addresses(context, builder, signature, args, 2)
        x = (
            Real.load(builder, flags, LANES)
            .compare("!=", 0.0)
            .select(Real.load(builder, at, LANES), -math.inf)
        )
        largest = x.over_lanes(Real.at_least)
        x = x - largest.widened(LANES)
        weight = (x > LEAST_LOG_WEIGHT).select(exp(x.at_least(LEAST_LOG_WEIGHT)), 0.0)
        weight.store(at)
        return _numbers(context, builder, signature, largest, _sum(weight), _sum(weight * weight))

    return _on_rows(types.UniTuple(types.float64, 3), (values, counted)), write
