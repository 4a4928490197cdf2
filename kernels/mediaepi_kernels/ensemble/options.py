"""The one set of Numba options. There is no fast-math, so NaN and infinity keep their meaning."""

from typing import Any

from numba import njit

# The kernels allocate nothing, so they can do without Numba's reference counting.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

callable_from_python = njit(**OPTIONS)
subroutine = njit(**OPTIONS, no_cpython_wrapper=True)
inlined = njit(**OPTIONS, no_cpython_wrapper=True, forceinline=True)
