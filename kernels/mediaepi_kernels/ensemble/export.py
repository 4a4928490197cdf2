"""Turns a kernel that is written for Numba into plain machine code, which runs without Numba."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from mediaepi_kernels.codegen.vector import INT64
from mediaepi_kernels.ensemble.options import OPTIONS, subroutine

_LIBM = {"sqrt", "rint", "fabs", "floor", "exp", "log"}


def dispatcher(kernel: Callable[..., None]) -> Callable[..., None]:
    """The usual way to call it."""
    return numba.njit(**OPTIONS)(kernel)


def module_text(kernel: Callable[..., None], args: tuple[Any, ...]) -> str:
    """An LLVM module that defines `int32 kernel(void *result, void *exception, words)`, and 0 is success.

    That is Numba's calling convention. `words` has 8 bytes for each number among the arguments, and for an
    array its address and then its shape. Tuples are spelt out in order.

    Raises:
        ValueError: If the code needs more than the C library.
    """
    kinds, compiled = numba.typeof(args), subroutine(kernel)

    @intrinsic
    def unpacked(typing: Any, words: Any) -> Any:
        def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Any) -> ir.Value:
            loaded = (builder.load(builder.gep(given[0], [INT64(index)])) for index in count())
            return _rebuilt(context, builder, kinds, loaded)

        return kinds(words), write

    @subroutine
    def entry(words: Any) -> None:
        compiled(*unpacked(words))

    signature = (types.CPointer(types.int64),)
    entry.compile(signature)
    module = binding.parse_assembly(entry.inspect_llvm(signature), context=binding.create_context())
    module.get_function(entry.overloads[signature].fndesc.mangled_name).name = "kernel"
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
