"""The product of a matrix and a vector, as a loop.

The loops are the same for all models and form a module of their own, so they are optimised even beside a tape
that is too long for that. Each row is summed from left to right, whatever the width and the blocking.
"""

from collections.abc import Sequence

from llvmlite import ir

from mediaepi_kernels.codegen.machine import cpu
from mediaepi_kernels.codegen.tape import LANES, Matrix
from mediaepi_kernels.codegen.vector import DOUBLE, INT64, Real, begin, constant_array, counting, declare, phi

_NUMBERS = DOUBLE.as_pointer()
_MOST_ROWS = 8  # enough sums to hide the latency, and each row takes a register for its address


def _rows_at_once(width: int) -> int:
    registers = max(width // cpu().doubles_per_register, 1)
    return min(max(cpu().vector_registers // (2 * registers), 1), _MOST_ROWS)


def _declared(module: ir.Module, width: int, entry_width: int, absolute: bool) -> ir.Function:
    """product(matrix, starts, blocks, columns, stride, vector, result). A block is `_rows_at_once`."""
    kinds = _NUMBERS, INT64.as_pointer(), INT64, INT64, INT64, _NUMBERS, _NUMBERS
    return declare(module, f"product.{width}.{entry_width}.{absolute:d}", ir.VoidType(), *kinds)


def loops() -> str:
    """The text of the module that defines all that a `Product` calls."""
    module, register = ir.Module(), cpu().doubles_per_register
    for width in (1, *(register * n for n in (1, 2, 4, 8, 16) if register * n <= LANES)):
        for entry_width in sorted({1, width}):
            _write_loop(module, width, entry_width, absolute=False)
    _write_loop(module, 1, 1, absolute=True)
    return str(module)


def _write_loop(module: ir.Module, width: int, entry_width: int, absolute: bool) -> None:
    function, rows = _declared(module, width, entry_width, absolute), _rows_at_once(width)
    matrix, starts, blocks, columns, stride, vector, result = function.args
    builder, zero = begin(function), ir.VectorType(DOUBLE, width)(None)

    def lanes_at(array: ir.Value, index: ir.Value) -> ir.Value:
        return builder.gep(array, [builder.mul(index, INT64(width))])

    with counting(builder, blocks) as block:
        indices = [builder.add(builder.mul(block, INT64(rows)), INT64(row)) for row in range(rows)]
        firsts = [builder.gep(matrix, [builder.load(builder.gep(starts, [index]))]) for index in indices]
        before = builder.block
        with counting(builder, columns) as column:
            so_far, sums = [phi(builder, zero, before) for _ in firsts], []
            factor, along = Real.load(builder, lanes_at(vector, column), width), builder.mul(column, stride)
            for first, partial_sum in zip(firsts, so_far, strict=True):
                entry = Real.load(builder, builder.gep(first, [along]), entry_width).widened(width)
                sums.append((abs(entry) if absolute else entry).multiply_add(factor, factor.new(partial_sum)))
                partial_sum.add_incoming(sums[-1].value, builder.block)
        for index, total in zip(indices, sums, strict=True):
            total.store(lanes_at(result, index))
    builder.ret_void()


class Product:
    """`matrix`, which lies at `address`, times `vector`. The result waits on the stack."""

    def __init__(self, matrix: Matrix, address: ir.Value, vector: Sequence[Real]) -> None:
        self._builder, self.width = builder, width = vector[0].builder, vector[0].width
        rows = _rows_at_once(width)
        starts = [*matrix.starts, *matrix.starts[-1:] * (-len(matrix.starts) % rows)]
        with builder.goto_entry_block():
            given, self._result = (builder.alloca(DOUBLE, n * width) for n in (len(vector), len(starts)))
        given.align = self._result.align = 64
        for column, factor in enumerate(vector):
            factor.store(builder.gep(given, [INT64(column * width)]))
        loop = _declared(builder.module, width, 1 if matrix.first.uniform else width, matrix.absolute)
        sizes = map(INT64, (len(starts) // rows, len(vector), matrix.stride))
        builder.call(loop, [address, constant_array(builder, INT64, starts), *sizes, given, self._result])

    def entry(self, row: int) -> Real:
        address = self._builder.gep(self._result, [INT64(row * self.width)])
        return Real.load(self._builder, address, self.width)
