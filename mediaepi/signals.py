"""Holds signals back while they would do harm, and then lets them do what they would have.

Only the main thread gets signals, so in any other these functions do nothing.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import FrameType
from typing import Any

_ECHO_SECONDS = 1.0  # a launcher may repeat a signal at once; a person who means it twice takes longer


class Terminated(SystemExit):
    """Unwinds to the end of the hold, which ends the process by the signal itself."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


class _Hold:
    """The handler that stands in for the program's own."""

    def __init__(self, can_be_forced: bool) -> None:
        self.can_be_forced = can_be_forced
        self.handlers: dict[int, Any] = {}
        self.arrivals: dict[int, float] = {}  # of those that wait
        self.log: list[int] = []

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.log.append(number)
        first = self.arrivals.setdefault(number, time.monotonic())
        if self.can_be_forced and number == signal.SIGINT and time.monotonic() - first > _ECHO_SECONDS:
            deliver()

    def restore(self) -> None:
        for number, handler in self.handlers.items():
            if signal.getsignal(number) is self:  # or else the program's handler has installed another
                signal.signal(number, handler)


_holds: list[_Hold] = []


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def holding_stops() -> AbstractContextManager[None]:
    """SIGTERM and Ctrl-C wait for `deliver` or the end of the block. A second Ctrl-C does not."""
    return nullcontext() if _holds else _holding([signal.SIGTERM, signal.SIGINT], can_be_forced=True)


def holding_handlers() -> AbstractContextManager[None]:
    """The same for every handler in Python, where a library that calls back cannot bear an exception."""
    return _holding([n for n in signal.valid_signals() if callable(signal.getsignal(n))], can_be_forced=False)


@contextmanager
def _holding(numbers: Iterable[int], can_be_forced: bool) -> Iterator[None]:
    if not _is_main_thread():
        yield
        return
    _holds.append(hold := _Hold(can_be_forced))
    try:
        for number in numbers:
            if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                hold.handlers[number] = handler
                signal.signal(number, hold)
        yield
    except Terminated as stop:
        hold.arrivals[stop.number] = time.monotonic()
        raise
    finally:
        _holds.pop().restore()
        for number, handler in hold.handlers.items():
            if number in hold.arrivals and callable(handler):
                handler(number, sys._getframe())
            elif number in hold.arrivals:
                signal.raise_signal(number)


def held() -> list[int]:
    holds = _holds if _is_main_thread() else []
    return [number for hold in holds[-1:] for number in hold.handlers if number in hold.arrivals]


def arrived() -> list[int]:
    """Every signal that has come during the hold, repeats included."""
    return _holds[-1].log if _holds and _is_main_thread() else []


def deliver() -> None:
    """Returns only if the program's own handlers do."""
    for number in held():
        del _holds[-1].arrivals[number]
        if not callable(handler := _holds[-1].handlers[number]):
            raise Terminated(number)
        handler(number, sys._getframe())


def pass_on(number: int) -> None:
    """Takes another process's signal as our own, unless we have had it too. Any thread may call this."""
    if not any(number in hold.arrivals for hold in _holds):
        signal.raise_signal(number)


def _let_go() -> None:
    while _holds:
        _holds.pop().restore()


if hasattr(os, "register_at_fork"):  # or a worker of a process pool would hold its signals for ever
    os.register_at_fork(after_in_child=_let_go)
