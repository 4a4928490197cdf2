"""Runs calls in threads of this process, or through any `concurrent.futures.Executor`."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar
from weakref import WeakSet

from mediaepi.parallel.resources import allowed_threads

Value = TypeVar("Value")

_thread = threading.local()


def cancelled() -> bool:
    """Whether the pool of this thread has closed. A long call asks now and then, and returns early."""
    return hasattr(_thread, "closed") and _thread.closed.is_set()


class Pool:
    """Leaving its `with` block, by an error or Ctrl-C too, cancels all that it was given.

    Without an `executor` it starts `threads` of its own. With one, which it leaves running, `threads` is how
    many a call may use there, and `workers` is how many calls run at once, if that is known.
    """

    def __init__(self, threads: int, executor: Executor | None = None, workers: int | None = None) -> None:
        self.threads, self.is_local, self._workers = threads, executor is None, workers
        self._closed, self._futures = threading.Event(), WeakSet[Future[Any]]()
        if executor is None:
            executor = ThreadPoolExecutor(threads, "mediaepi", setattr, (_thread, "closed", self._closed))
        self._executor = executor

    def workers(self) -> int:
        """The interface has no way to ask, so this knows where the usual executors keep the number."""
        if self.is_local or self._workers:
            return self._workers or self.threads
        client = getattr(self._executor, "_client", None)
        if hasattr(client, "nthreads"):
            return max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
        known = getattr(self._executor, "num_workers", None) or getattr(self._executor, "_max_workers", None)
        return known if isinstance(known, int) else allowed_threads()

    def submit(self, function: Callable[..., Value], *args: Any) -> Future[Value]:
        self._futures.add(future := self._executor.submit(_Call.run, _Call(function, args)))
        return future

    def map(self, function: Callable[[Any], Value], items: Iterable[Any]) -> list[Value]:
        return [future.result() for future in [self.submit(function, item) for item in items]]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        for future in list(self._futures):
            future.cancel()
        self._closed.set()
        if self.is_local:
            # A thread that is compiling takes seconds to stop, and Ctrl-C should not wait for that.
            self._executor.shutdown(wait=not isinstance(error, KeyboardInterrupt))


class _Call:
    """One opaque object, since Dask would look into lists and dataclasses and rebuild them."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.function, self.args = function, args

    def run(self) -> Any:
        return self.function(*self.args)
