"""Runs the kernels that are written for Numba, from machine code in our cache.

Numba's own cache would run damaged code, and processes that write to it at once can mix up its index. It
also needs Numba, whose import takes longer than all the rest of a first result.
"""

import ctypes
import importlib
import struct
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from mediaepi.compiler.cache import cached
from mediaepi.compiler.guards import COMPILING
from mediaepi.parallel.pool import Pool

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_char_p)
_CODES = {int: "q", np.int64: "q", np.uint64: "Q", float: "d", np.float64: "d"}

_Kernel = Callable[[tuple[Any, ...], bytes], None]
_loaded: dict[object, _Kernel] = {}


def run_kernel(name: str, *args: Any) -> None:
    """Calls a kernel of `mediaepi_kernels.ensemble`, such as "loop.advance", without the GIL.

    Its arguments are numbers, arrays that are C-contiguous and writable, and tuples of them.
    """
    bound_kernel(name, *args)()


def bound_kernel(name: str, *args: Any) -> Callable[[], None]:
    """The same call, ready to be made many times. What the arrays hold may change in between."""
    codes: list[str] = []
    words: list[float] = []
    key = name, _flatten(args, codes, words)
    if key not in _loaded:
        with Pool(1) as pool:  # Ctrl-C must not break into Numba, which would stay half imported
            pool.submit(_load_once, name, key, args).result()
    return partial(_loaded[key], args, struct.pack("".join(codes), *words))


def address_of(array: Any) -> int:
    """Quicker than `array.ctypes.data`, and refuses an array that a kernel could not use."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0


def _flatten(values: tuple[Any, ...], codes: list[str], words: list[float]) -> tuple[object, ...]:
    """Adds the words that `export.module_text` describes, and their codes for `struct`. Returns the types."""
    kinds: list[object] = []
    for value in values:
        if isinstance(value, np.ndarray):
            kinds.append((value.dtype, value.ndim))
            codes.append("Q" * (1 + value.ndim))
            words += address_of(value), *value.shape
        elif isinstance(value, tuple):
            kinds.append(_flatten(value, codes, words))
        else:
            codes.append(_CODES[type(value)])
            kinds.append(codes[-1])
            words.append(value)
    return tuple(kinds)


@cache
def numba_version() -> str:
    from importlib import metadata

    try:
        return metadata.version("numba")
    except metadata.PackageNotFoundError:
        return importlib.import_module("numba").__version__


def _source(name: str) -> Callable[..., None]:
    module, function = name.split(".")
    return getattr(importlib.import_module(f"mediaepi_kernels.ensemble.{module}"), function)


def _load_once(name: str, key: object, example: tuple[Any, ...]) -> None:
    with COMPILING:
        if key not in _loaded:
            _loaded[key] = _load(name, repr((key, numba_version())), example)


def _load(name: str, key: str, example: tuple[Any, ...]) -> _Kernel:
    from mediaepi_kernels.codegen import machine

    def build() -> bytes:
        from mediaepi_kernels.ensemble.export import module_text

        return machine.object_code(module_text(_source(name), example))

    try:
        library = machine.Library(cached(key, build))
    except Exception as error:  # a release of Numba may change what the export relies on
        from mediaepi_kernels.ensemble.options import callable_from_python

        dispatcher = callable_from_python(_source(name))
        warnings.warn(
            f"cannot keep the code that Numba {numba_version()} compiles ({error}), so every process "
            "compiles it anew; the results are the same. Try another version of Numba or of mediaepi",
            stacklevel=1,
        )
        return lambda args, _: dispatcher(*args)

    def call(_: tuple[Any, ...], words: bytes) -> None:
        if _ENTRY(library.address("kernel"))(words):
            raise RuntimeError(f"the kernel {name} failed")

    return call
