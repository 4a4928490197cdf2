"""Runs an ensemble on the ranks of an MPI communicator.

Rank 0 drives the run through mpi4py's executor, and computes too. Whatever one rank raises, all raise,
so that none is left waiting.
"""

import socket
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from mediaepi.errors import quoted
from mediaepi.parallel.pool import ExecutorPool, Pool, ThreadPool
from mediaepi.parallel.resources import affinity, allowed_threads
from mediaepi.simulation.ensembles.checkpoints import differences

Value = TypeVar("Value")


class Ranks:
    def __init__(self, comm: Any) -> None:
        # Importing mpi4py starts MPI, and whoever has a communicator has done that.
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is None or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
            raise ValueError(
                f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {quoted(comm)}"
            )
        if mpi.Query_thread() < mpi.THREAD_SERIALIZED:
            raise ValueError("comm needs MPI started with the thread level 'serialized' or 'multiple'")
        from mpi4py.util import pkl5

        self._comm = comm
        self._messages = pkl5.Intracomm(comm)  # has no limit of 2 GB
        self.is_root = comm.Get_rank() == 0

    def default_threads(self) -> int:
        host, cores = socket.gethostname(), affinity()
        neighbours = [theirs for name, theirs in self._messages.allgather((host, cores)) if name == host]
        return allowed_threads(sum(bool(cores & theirs) for theirs in neighbours), len(neighbours))

    @contextmanager
    def together(self) -> Iterator[None]:
        """If any rank fails in this block, all do."""
        failure = None
        with self._aborting():
            try:
                yield
            except Exception as error:
                failure = error
            failures = self._messages.allgather(failure and _portable(failure))
        if failure:
            raise failure
        for rank, theirs in enumerate(failures):
            if theirs:
                theirs.add_note(f"(raised on MPI rank {rank})")
                raise theirs

    def require_same(self, description: dict[str, Any]) -> None:
        first = self._messages.bcast(description)
        with self.together():
            if differing := differences(description, first):
                raise ValueError(
                    f"every rank must make the same call, but rank {self._comm.Get_rank()} "
                    f"differs from rank 0 in {differing}"
                )

    def run(self, work: Callable[[Sequence[Pool]], Value], threads: int) -> Value:
        """Calls `work` on rank 0 while the others serve it. All ranks get its result."""
        from mpi4py.futures import MPICommExecutor

        others = self._messages.allgather(threads)[1:]
        result = None
        with self.together(), closing(ThreadPool(threads)) as own:
            if not others:
                return work([own])
            with MPICommExecutor(self._comm, root=0, use_pkl5=True) as executor, self._aborting():
                if executor is not None:
                    result = work([own, ExecutorPool(executor, min(others), len(others))])
        return self._messages.bcast(result)

    @contextmanager
    def _aborting(self) -> Iterator[None]:
        """After Ctrl-C or an exit on one rank, the others cannot be counted on to answer."""
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            if self._comm.Get_size() == 1:
                raise
            traceback.print_exc(limit=0)
            sys.stderr.flush()
            self._comm.Abort(130)


def _portable(error: Exception) -> Exception:
    """An error that is sure to survive pickling."""
    if type(error).__module__.partition(".")[0] == "mediaepi":
        return type(error)(str(error))
    return (
        ValueError(str(error))
        if isinstance(error, ValueError)
        else RuntimeError(f"{type(error).__name__}: {error}")
    )
