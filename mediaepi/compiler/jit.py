"""Compiles the kernels that are written in Numba, with their cache in our folder and under our lock."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from mediaepi.compiler import cache
from mediaepi.compiler.guards import COMPILING

_LONGEST_WAIT_SECONDS = 120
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
    import filelock
    import numba

    from mediaepi_kernels.ensemble.options import OPTIONS

    folder = cache.folder() / f"numba-{numba.__version__}"
    signature = tuple(numba.typeof(arg) for arg in args)

    def build(cached: bool) -> Any:
        # Numba reads this setting once, when a function is decorated.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher = numba.njit(**OPTIONS, cache=cached)(function)
        finally:
            numba.config.CACHE_DIR = theirs
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    # Numba's cache has no lock between processes. Where ours cannot be had, or an entry cannot be read or
    # written, the kernel is compiled without it.
    with suppress(Exception), ExitStack() as stack:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        done = folder / f"{function.__name__}-{cache.digest(repr(signature))}.done"
        if not done.exists():
            stack.enter_context(filelock.FileLock(folder / "lock", timeout=_LONGEST_WAIT_SECONDS))
            if done.exists():  # the process before us wrote it, and readers need not queue
                stack.close()
        try:
            dispatcher = build(cached=True)
        except Exception:
            for entry in (done, *folder.glob(f"*/*.{function.__name__}-*")):
                entry.unlink(missing_ok=True)
            raise
        done.touch()
        return dispatcher
    return build(cached=False)
