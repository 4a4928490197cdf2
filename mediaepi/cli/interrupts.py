"""Ends the process soon after Ctrl-C, whatever its threads are doing."""

import os
import signal
import threading
from typing import NoReturn

STATUS = 130
_SECONDS_TO_TIDY_UP = 0.5


def answer_promptly() -> None:
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)


def _interrupt(*_: object) -> NoReturn:
    # Python would wait for a thread that is compiling. No file is harmed: each is replaced only when whole.
    timer = threading.Timer(_SECONDS_TO_TIDY_UP, os._exit, [STATUS])
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt
