"""Runs calls in threads of this process, or through any `concurrent.futures.Executor`."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar
from weakref import WeakSet

from mediaepi.parallel.recall import Recall
from mediaepi.parallel.resources import allowed_threads

Value = TypeVar("Value")

_thread = threading.local()


def _recalls() -> tuple[Recall, ...]:
    """Of the call that this thread runs."""
    return getattr(_thread, "recalls", ())


def cancelled() -> bool:
    """Whether the call in this thread was recalled. A long call asks now and then, and returns early."""
    return any(recall.is_made() for recall in _recalls())


class Pool:
    """Leaving its `with` block, by an error or Ctrl-C too, cancels all that it was given.

    Without an `executor` it starts `threads` of its own. With one, which it leaves running, `threads` is how
    many a call may use there. With `is_part`, its calls are parts of the call that makes the pool, and are
    recalled with it.
    """

    def __init__(self, threads: int, executor: Executor | None = None, is_part: bool = False) -> None:
        self.threads, self.is_local = threads, executor is None
        self._outer = _recalls() if is_part else ()
        self._executor = ThreadPoolExecutor(threads, "mediaepi") if executor is None else executor
        self._recall, self._futures = Recall(self.is_local), WeakSet[Future[Any]]()
        client = getattr(executor, "_client", None)
        self._dask_client: Any = client if hasattr(client, "nthreads") else None

    def workers(self) -> int:
        """The interface has no way to ask, so this knows where the usual executors keep the number."""
        if self.is_local:
            return self.threads
        if self._dask_client is not None:
            return max(sum(self._dask_client.nthreads().values()), 1)
        known = getattr(self._executor, "num_workers", None) or getattr(self._executor, "_max_workers", None)
        return known if isinstance(known, int) else allowed_threads()

    def submit(self, function: Callable[..., Value], *args: Any) -> Future[Value]:
        call = _Call(function, args, (*self._outer, self._recall))
        self._futures.add(future := self._executor.submit(_Call.run, call))
        return future

    def run_here(self, function: Callable[..., Value], *args: Any) -> Future[Value]:
        """Like `submit`, but at once in this thread: for a call too brief to be worth starting one."""
        future: Future[Value] = Future()
        future.set_result(_Call(function, args, self._outer).run())
        return future

    def map(self, function: Callable[[Any], Value], items: Iterable[Any]) -> list[Value]:
        return [future.result() for future in [self.submit(function, item) for item in items]]

    def recall(self) -> None:
        """Makes `cancelled()` true in the calls so far."""
        self._make_recall(self._unfinished())

    def _unfinished(self) -> list[Future[Any]]:
        return [future for future in list(self._futures) if not future.done()]

    def _make_recall(self, unfinished: list[Future[Any]]) -> None:
        recall, self._recall = self._recall, Recall(self.is_local)
        if unfinished:
            recall.make(unfinished, self._dask_client)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        unfinished = self._unfinished()  # first, since Dask takes a cancelled call for done
        for future in unfinished:
            future.cancel()
        self._make_recall(unfinished)
        if self.is_local:
            # A thread that is compiling takes seconds to stop, and Ctrl-C should not wait for that.
            self._executor.shutdown(wait=not isinstance(error, KeyboardInterrupt))


class _Call:
    """One opaque object, since Dask would look into lists and dataclasses and rebuild them."""

    def __init__(
        self, function: Callable[..., Any], args: tuple[Any, ...], recalls: tuple[Recall, ...]
    ) -> None:
        self.function, self.args, self.recalls = function, args, recalls

    def run(self) -> Any:
        outer, _thread.recalls = _recalls(), self.recalls
        try:
            return self.function(*self.args)
        finally:
            _thread.recalls = outer
