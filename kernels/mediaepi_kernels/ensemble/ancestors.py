"""Operations on the 32-bit numbers of particles' ancestors, for Numba code. Nothing checks bounds."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.codegen.vector import (
    DOUBLE,
    INT32,
    INT64,
    Bits,
    Real,
    counting,
    declare,
    lane_groups,
    phi,
    splat,
    vector_of,
)
from mediaepi_kernels.ensemble.rows import addresses, on_rows

_GROUP = 8  # lanes whose addresses stay in registers, and that share a cache line
_NUMBERS, _VALUES = ir.VectorType(INT32, _GROUP), ir.VectorType(DOUBLE, _GROUP)

_Copy = Callable[[list[ir.Value], Callable[..., ir.Value]], None]
"""copy(paths, read) fills a group's lanes of each row with read(the addresses of those paths in that row)."""


def _number(builder: ir.IRBuilder, numbers: ir.Value, lane: int) -> ir.Value:
    return builder.zext(builder.load(builder.gep(numbers, [INT64(lane)])), INT64)


def _lane_by_lane(builder: ir.IRBuilder, numbers: ir.Value, copy: _Copy) -> None:
    paths = [_number(builder, numbers, lane) for lane in range(_GROUP)]
    copy(paths, lambda *lanes: vector_of(builder, [builder.load(lane) for lane in lanes]))


def _by_permuting(builder: ir.IRBuilder, numbers: ir.Value, copy: _Copy) -> None:
    """With AVX-512. Ancestors ascend and repeat, so those of a group mostly lie in two cache lines."""
    loaded = builder.load(builder.bitcast(numbers, _NUMBERS.as_pointer()), align=4)
    paths = Bits(builder, builder.zext(loaded, ir.VectorType(INT64, _GROUP)))
    lines = [builder.and_(_number(builder, numbers, lane), INT64(-_GROUP)) for lane in (0, _GROUP - 1)]
    not_first, not_last = ((paths ^ Bits(builder, splat(builder, x, _GROUP))).has(-_GROUP) for x in lines)
    places = builder.select(not_first.value, (paths | _GROUP).value, (paths & (_GROUP - 1)).value)
    pick = declare(
        builder.module, "llvm.x86.avx512.vpermi2var.pd.512", _VALUES, _VALUES, places.type, _VALUES
    )

    def read(*starts: ir.Value) -> ir.Value:
        first, last = (Real.load(builder, start, _GROUP).value for start in starts)
        return builder.call(pick, [first, places, last])

    with builder.if_else((not_first & not_last).any(), likely=False) as (scattered, close):
        with scattered:
            _lane_by_lane(builder, numbers, copy)
        with close:
            copy(lines, read)


@intrinsic
def gather_rows(
    typing: Any, target: Any, target_row: Any, source: Any, source_row: Any, count: Any, paths: Any, size: Any
) -> Any:
    """Copies `count` rows, at least one, from the blocks of `size` rows that the source holds.

    Each lane takes them from the block and the lane of its number in `paths`.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        (to, start), (*_, rows, numbers, block_rows) = addresses(context, builder, signature, args, 2), args
        numbers = context.make_array(signature.args[-2])(context, builder, numbers).data
        beyond = builder.sub(block_rows, INT64(1))

        def address(path: ir.Value) -> ir.Value:
            skipped = builder.mul(builder.and_(path, INT64(-LANES)), beyond)
            return builder.gep(start, [builder.add(skipped, path)])

        # Numba's own features, which NUMBA_ENABLE_AVX=0 narrows.
        _, _, features = context.codegen().magic_tuple()
        gather = _by_permuting if "+avx512f" in features.split(",") else _lane_by_lane
        with lane_groups(builder, _GROUP) as first:

            def copy(paths: list[ir.Value], read: Callable[..., ir.Value]) -> None:
                starts = list(map(address, paths))
                with counting(builder, rows) as row:
                    offset = builder.mul(row, INT64(LANES))
                    values = read(*(builder.gep(start, [offset]) for start in starts))
                    Real(builder, values).store(builder.gep(to, [builder.add(offset, first)]))

            gather(builder, builder.gep(numbers, [first]), copy)

    return on_rows(types.void, (target, source), types.int64, paths, types.int64), write


@intrinsic
def look_up(typing: Any, numbers: Any, tables: Any, first: Any, count: Any) -> Any:
    """Replaces each lane's number n by tables[first, n], then by that in the table before, `count` times."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        own, table = (context.make_array(signature.args[n])(context, builder, args[n]) for n in (0, 1))
        with lane_groups(builder, _GROUP) as first:
            lanes = [builder.gep(own.data, [builder.add(first, INT64(lane))]) for lane in range(_GROUP)]
            starts, before = [builder.zext(builder.load(lane), INT64) for lane in lanes], builder.block
            with counting(builder, args[3]) as back:
                merged = [phi(builder, start, before) for start in starts]
                offset = builder.mul(builder.sub(args[2], back), builder.extract_value(table.shape, 1))
                row = builder.gep(table.data, [offset])
                found = [builder.load(builder.gep(row, [number])) for number in merged]
                for number, following in zip(merged, found, strict=True):
                    number.add_incoming(builder.zext(following, INT64), builder.block)
            for number, lane in zip(found, lanes, strict=True):
                builder.store(number, lane)

    return types.void(numbers, tables, types.int64, types.int64), write


@intrinsic
def running_maximum(typing: Any, numbers: Any, blocks: Any) -> Any:
    """In place, over so many blocks. LLVM would give a plain loop branches, which the CPU cannot foresee."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        data, before = context.make_array(signature.args[0])(context, builder, args[0]).data, builder.block
        larger = declare(builder.module, f"llvm.umax.v{_GROUP}i32", _NUMBERS, _NUMBERS, _NUMBERS)
        with counting(builder, builder.mul(args[1], INT64(LANES // _GROUP))) as group:
            carried = phi(builder, _NUMBERS(None), before)
            at = builder.gep(builder.bitcast(data, _NUMBERS.as_pointer()), [group])
            x = builder.load(at, align=4)
            for shift in (1, 2, 4):
                earlier = _NUMBERS([max(lane - shift, 0) for lane in range(_GROUP)])
                x = builder.call(larger, [x, builder.shuffle_vector(x, x, earlier)])
            builder.store(builder.call(larger, [x, carried]), at, align=4)
            last = builder.shuffle_vector(x, x, _NUMBERS([_GROUP - 1] * _GROUP))
            carried.add_incoming(builder.call(larger, [last, carried]), builder.block)

    return types.void(numbers, types.int64), write
