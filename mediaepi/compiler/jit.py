"""Compiles the kernels that are written in Numba, and keeps them in our cache.

Numba's own cache would run damaged code, and processes that write to it at once can mix up its index.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mediaepi.compiler.cache import cached
from mediaepi.compiler.guards import COMPILING

_compiled: dict[Any, Any] = {}


def run_kernel(function: Callable[..., None], *args: Any, variant: object = None) -> None:
    """Calls the compiled `function`. The types of `args` must be the same for every call of a `variant`."""
    key = (function, variant)
    if key not in _compiled:
        with COMPILING:
            if key not in _compiled:
                _compiled[key] = _compile(function, args)
    _compiled[key](*args)


def _compile(function: Callable[..., None], args: tuple[Any, ...]) -> Any:
    import numba

    from mediaepi_kernels.ensemble.options import OPTIONS

    dispatcher = numba.njit(**OPTIONS)(function)
    signature = tuple(numba.typeof(arg) for arg in args)
    # Numba has no public way to store a kernel. Should a release change the private one, we only lose time.
    with suppress(Exception):
        _load_or_store(dispatcher, signature)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def _load_or_store(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Takes the same steps as `numba.core.caching.FunctionCache`."""
    import numba
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.serialize import dumps

    def build() -> bytes:
        dispatcher.compile(signature)
        kernel = dispatcher.overloads[signature]
        if kernel.library.has_dynamic_globals:
            raise ValueError("the kernel holds an address in this process")
        return dumps(kernel._reduce())

    context = dispatcher.targetctx
    name = f"{dispatcher.__module__}.{dispatcher.__qualname__}"
    key = repr((name, signature, numba.__version__, context.codegen().magic_tuple()))
    with global_compiler_lock:
        stored = cached(key, build)
        if signature not in dispatcher.overloads:
            context.refresh()
            dispatcher.add_overload(CompileResult._rebuild(context, *pickle.loads(stored)))
