"""Asks calls that are running to return early. Executors have no way to do so, so each kind needs its own."""

import os
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

_DASK_SECONDS = 0.5  # a worker that does not answer must not hold up a stop

_made: set[str] = set()


class Recall:
    """Travels with the calls. It reaches threads, the processes of this machine, and Dask's workers."""

    def __init__(self, is_local: bool) -> None:
        self._name = f"mediaepi-recall-{os.urandom(8).hex()}"
        self._marker = None if is_local else Path(tempfile.gettempdir(), self._name)

    def is_made(self) -> bool:
        return self._name in _made or (self._marker is not None and os.path.exists(self._marker))

    def make(self, unfinished: Sequence[Future[Any]], dask_client: Any = None) -> None:
        _enter(self._name)
        if dask_client is not None:
            messenger = threading.Thread(target=self._tell_dask, args=[dask_client], daemon=True)
            messenger.start()
            messenger.join(_DASK_SECONDS)
        elif marker := self._marker:

            def tidy_up(_: object) -> None:
                if all(future.done() for future in unfinished):
                    marker.unlink(missing_ok=True)

            with suppress(OSError):
                marker.touch(exist_ok=False)
                for future in unfinished:
                    future.add_done_callback(tidy_up)

    def _tell_dask(self, client: Any) -> None:
        with suppress(Exception):  # the cluster may be gone, and its calls with it
            client.run(_enter, self._name, on_error="ignore")


def _enter(name: str) -> None:
    _made.add(name)
