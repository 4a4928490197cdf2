"""What `threads=`, `executor=` and `comm=` mean, for every call that takes them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

from mediaepi import arguments
from mediaepi.errors import invalid
from mediaepi.parallel.mpi import Ranks
from mediaepi.parallel.pool import Pool, Value


class Workers:
    """Under MPI, every rank must make one and call the same methods."""

    def __init__(self, threads: int | None, executor: Executor | None = None, comm: Any = None) -> None:
        self.executor, self.comm, self.ranks = executor, comm, Ranks(comm)
        is_needed = comm is not None or (threads is None and executor is None)
        allowed = self.ranks.allowed_threads() if is_needed else 1
        with self.ranks.together():
            if executor is not None and comm is not None:
                raise ValueError("give executor or comm, not both")
            if hasattr(executor, "get_executor"):
                raise invalid(
                    "executor", "be a concurrent.futures.Executor: for Dask, pass client.get_executor()"
                )
            if executor is not None and not hasattr(executor, "submit"):
                raise invalid("executor", "be a concurrent.futures.Executor", executor)
            self.threads = allowed if threads is None else arguments.whole("threads", threads)
        self.arguments: dict[str, Any] = {"threads": self.threads, "executor": executor, "comm": comm}

    def run(self, work: Callable[[Sequence[Pool]], Value]) -> Value:
        """Calls `work` with its pools. Under MPI rank 0 does, the others serve it, and all get the result."""

        def with_own_pool(*others: Pool) -> Value:
            with Pool(self.threads, self.executor) as own:
                return work([own, *others])

        return (
            with_own_pool() if self.ranks.size == 1 else self.ranks.serving_root(self.threads, with_own_pool)
        )

    def processes(self) -> int:
        """How many calls `map` runs at once."""
        return self.ranks.size if self.executor is None else Pool(1, self.executor).workers()

    def map(self, function: Callable[[Any], Value], items: Sequence[Any]) -> list[Value]:
        """On the executor; or else each rank calls its own `function`, which then need not be picklable."""
        if self.executor is not None:
            with Pool(1, self.executor) as pool:
                return pool.map(function, items)
        with self.ranks.together():
            own = [function(item) for item in items[self.ranks.rank :: self.ranks.size]]
        parts = self.ranks.gathered(own)
        return [parts[index % len(parts)][index // len(parts)] for index in range(len(items))]
