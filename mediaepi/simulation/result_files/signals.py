"""Keeps Ctrl-C out of HDF5, which calls back into Python for its reads and writes."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any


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
