"""Where slices of tasks run: in threads of this process, or through any `concurrent.futures.Executor`."""

import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor

from mediaepi.parallel.resources import allowed_threads
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import Progress, Task
from mediaepi.simulation.ensembles.worker import RemoteSlices, run_remotely, run_slice

# A slice copies or sends the memory of its task. It lasts long enough for that to cost about 1%.
_LOCAL_SECONDS, _LOCAL_BYTES_PER_SECOND = 0.3, 1e7
_REMOTE_SECONDS, _REMOTE_BYTES_PER_SECOND = 1.0, 2e6


class Pool(ABC):
    batch = 1
    """Tasks in one submission."""

    @abstractmethod
    def workers(self) -> int: ...

    @abstractmethod
    def submit(self, engine: Engine, tasks: Sequence[Task], task_bytes: int) -> Future[list[Progress]]: ...

    def close(self) -> None:  # noqa: B027
        """Ends what the pool started. An executor of the user's is left running."""


class ThreadPool(Pool):
    def __init__(self, threads: int) -> None:
        self._threads, self._stop = threads, threading.Event()
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix="mediaepi")

    def workers(self) -> int:
        return self._threads

    def submit(self, engine: Engine, tasks: Sequence[Task], task_bytes: int) -> Future[list[Progress]]:
        seconds = max(_LOCAL_SECONDS, task_bytes / _LOCAL_BYTES_PER_SECOND)
        return self._executor.submit(lambda: [run_slice(engine, task, seconds, self._stop) for task in tasks])

    def close(self) -> None:
        self._stop.set()
        # A thread that is compiling takes seconds to stop, and Ctrl-C should not wait for that.
        interrupted = isinstance(sys.exception(), KeyboardInterrupt)
        self._executor.shutdown(wait=not interrupted, cancel_futures=True)


class ExecutorPool(Pool):
    def __init__(self, executor: Executor, threads: int, workers: int | None = None) -> None:
        self._executor, self.batch, self._workers = executor, threads, workers

    def workers(self) -> int:
        """The interface has no way to ask, so this knows where the usual executors keep the number."""
        if self._workers:
            return self._workers
        client = getattr(self._executor, "_client", None)
        if hasattr(client, "nthreads"):
            return max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
        known = getattr(self._executor, "num_workers", None) or getattr(self._executor, "_max_workers", None)
        return known if isinstance(known, int) else allowed_threads()

    def submit(self, engine: Engine, tasks: Sequence[Task], task_bytes: int) -> Future[list[Progress]]:
        seconds = max(_REMOTE_SECONDS, task_bytes / _REMOTE_BYTES_PER_SECOND)
        return self._executor.submit(run_remotely, RemoteSlices(engine.job, tasks, seconds))
