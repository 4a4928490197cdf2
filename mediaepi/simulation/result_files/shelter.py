"""Keeps a lack of memory out of HDF5, and Ctrl-C too, since HDF5 calls back into Python to read and write."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

import numpy as np

from mediaepi.simulation.result_files.blocks import BLOCK_BYTES

HDF5_BYTES = 8 * BLOCK_BYTES  # more than HDF5 allocates for a block, and then to close the file


def require_spare_memory() -> None:
    """Raises the MemoryError that HDF5 would turn into another error, or not survive."""
    try:
        np.empty(HDF5_BYTES, np.uint8)
    except MemoryError:
        raise MemoryError("too little memory is left to write or read a result file") from None


@contextmanager
def signals_held() -> Iterator[Callable[[], None]]:
    """Python's signal handlers may raise, so they wait for the end, or a call of the function it gives."""
    handlers: dict[int, Any] = {}
    waiting: list[tuple[int, FrameType | None]] = []

    def hold(number: int, frame: FrameType | None) -> None:
        waiting.append((number, frame))

    def deliver() -> None:
        while waiting:
            number, frame = waiting.pop(0)
            handlers[number](number, frame)

    def restore(number: int) -> None:
        if signal.getsignal(number) is hold:  # or else its handler has installed another
            signal.signal(number, handlers[number])

    with ExitStack() as at_end:
        at_end.callback(deliver)
        if threading.current_thread() is threading.main_thread():  # handlers run in no other
            for number in signal.valid_signals():
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    at_end.callback(restore, number)
                    signal.signal(number, hold)
        yield deliver
