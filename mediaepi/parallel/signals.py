"""Holds SIGTERM and Ctrl-C back while there is work to save, and then lets them do what they would have."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_STOPS: tuple[int, ...] = (signal.SIGTERM, signal.SIGINT)
_ECHO_SECONDS = 1.0  # a launcher may repeat a signal at once; a person who means it twice takes longer

_handlers: dict[int, Any] = {}  # those that ours stand in for
_held: dict[int, float] = {}  # when each first came


class Terminated(SystemExit):
    """Unwinds to `holding`, which ends the process by the signal itself."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def holding() -> Iterator[None]:
    """Signals wait for `deliver` or the end of the block. Only the main thread can hold them."""
    if _handlers or not _is_main_thread():
        yield
        return
    try:
        for number in _STOPS:
            if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                _handlers[number] = handler
                signal.signal(number, _hold)
        yield
    except Terminated as stop:
        _held[stop.number] = time.monotonic()
        raise
    finally:
        for number, handler in _let_go():
            if callable(handler):
                handler(number, sys._getframe())
            else:
                signal.raise_signal(number)


def _hold(number: int, frame: FrameType | None) -> None:
    first = _held.setdefault(number, time.monotonic())
    if number == signal.SIGINT and time.monotonic() - first > _ECHO_SECONDS:
        deliver()


def held() -> list[int]:
    return [number for number in _STOPS if number in _held] if _is_main_thread() else []


def deliver() -> None:
    """Returns only if the program's own handlers do."""
    for number in held():
        del _held[number]
        if not callable(handler := _handlers[number]):
            raise Terminated(number)
        handler(number, sys._getframe())


def pass_on(number: int) -> None:
    """Takes another process's signal as our own, unless we have had it too. Any thread may call this."""
    if number not in _held:
        signal.raise_signal(number)


def _let_go() -> list[tuple[int, Any]]:
    """Puts the program's handlers back, and returns the signals that are due to them."""
    for number, handler in _handlers.items():
        if signal.getsignal(number) is _hold:
            signal.signal(number, handler)
    due = [(number, handler) for number, handler in _handlers.items() if number in _held]
    _handlers.clear()
    _held.clear()
    return due


if hasattr(os, "register_at_fork"):  # or a worker of a process pool would hold its signals for ever
    os.register_at_fork(after_in_child=_let_go)
