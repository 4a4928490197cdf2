"""Turns a kernel that is written for Numba into plain machine code, which runs without Numba."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numba
from llvmlite import ir
from numba import types

from mediaepi_kernels.codegen.machine import parsed
from mediaepi_kernels.codegen.vector import INT64
from mediaepi_kernels.ensemble.options import subroutine

_LIBM = {"sqrt", "rint", "fabs", "floor", "exp", "log"}


def module_text(kernel: Callable[..., None], args: tuple[Any, ...]) -> str:
    """An LLVM module that defines `bool kernel(int64 *words)`, which returns whether it failed.

    `words` has 8 bytes for each number among arguments like `args`, and for an array its address and then its
    shape. Tuples are spelt out in order.

    Raises:
        ValueError: If the code needs more than the C library.
    """
    kinds, compiled = tuple(map(numba.typeof, args)), subroutine(kernel)
    compiled.compile(kinds)
    context, description = compiled.targetctx, compiled.overloads[kinds].fndesc

    entry = ir.Function(ir.Module(), ir.FunctionType(ir.IntType(8), [INT64.as_pointer()]), "kernel")
    builder = ir.IRBuilder(entry.append_basic_block())
    words = (builder.load(builder.gep(entry.args[0], [INT64(index)])) for index in count())
    values = [_rebuilt(context, builder, kind, words) for kind in kinds]
    callee = context.declare_function(entry.module, description)
    status, _ = context.call_conv.call_function(builder, callee, description.restype, kinds, values)
    builder.ret(builder.zext(status.is_error, ir.IntType(8)))

    with parsed(compiled.inspect_llvm(kinds), str(entry.module)) as module:
        for symbol in (*module.functions, *module.global_variables):
            if symbol.is_declaration and not symbol.name.startswith("llvm.") and symbol.name not in _LIBM:
                raise ValueError(f"the kernel needs {symbol.name}")
        return str(module)


def _rebuilt(context: Any, builder: ir.IRBuilder, kind: Any, words: Iterator[ir.Value]) -> ir.Value:
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_rebuilt(context, builder, part, words) for part in kind])
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data, shape = builder.inttoptr(next(words), array.data.type), [next(words) for _ in range(kind.ndim)]
    strides = [size := INT64(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()
