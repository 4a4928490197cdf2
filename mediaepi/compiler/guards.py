"""What surrounds a compilation: a lock that a fork waits for, and a pause of the garbage collector."""

import gc
import logging  # noqa: F401
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

COMPILING = threading.RLock()
"""Held while LLVM is in use. A child that was forked meanwhile would wait for LLVM's own lock for ever."""

# The last handler runs first. Compilers log, so this must come after that of `logging`, which locks too.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=COMPILING.acquire, after_in_parent=COMPILING.release, after_in_child=COMPILING.release
    )


@contextmanager
def building() -> Iterator[None]:
    """A large model makes millions of objects that all stay alive, so collections would be a waste."""
    with COMPILING:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_enabled:
                gc.enable()
