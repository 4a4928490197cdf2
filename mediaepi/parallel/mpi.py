"""Keeps the ranks of an MPI communicator in step. Whatever one raises, all raise, so none is left waiting."""

import socket
import sys
import traceback
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from mediaepi.errors import Message, differences, invalid
from mediaepi.parallel.resources import affinity, allowed_threads


class Ranks:
    """Without a communicator, this process is the only rank."""

    def __init__(self, comm: Any) -> None:
        self._comm, self.rank, self.size = comm, 0, 1
        if comm is None:
            return
        # Importing mpi4py starts MPI, and whoever has a communicator has done that.
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is None or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
            raise invalid("comm", "be an mpi4py communicator such as MPI.COMM_WORLD", comm)
        if mpi.Query_thread() < mpi.THREAD_SERIALIZED:
            raise ValueError("comm needs MPI started with the thread level 'serialized' or 'multiple'")
        from mpi4py.util import pkl5

        self._messages = pkl5.Intracomm(comm)  # has no limit of 2 GB
        self.rank, self.size = comm.Get_rank(), comm.Get_size()

    def gathered(self, value: Any) -> list[Any]:
        return self._messages.allgather(value) if self.size > 1 else [value]

    def of_root(self, value: Any) -> Any:
        return self._messages.bcast(value) if self.size > 1 else value

    def allowed_threads(self) -> int:
        host, cores = socket.gethostname(), affinity()
        neighbours = [theirs for name, theirs in self.gathered((host, cores)) if name == host]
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
            failures = self.gathered(failure and _portable(failure))
        if failure:
            raise failure
        for rank, theirs in enumerate(failures):
            if theirs:
                theirs.add_note(f"(raised on MPI rank {rank})")
                raise theirs

    def require_same(self, description: dict[str, Any]) -> None:
        first = self.of_root(description)
        with self.together():
            if differing := differences(description, first):
                raise ValueError(
                    f"every rank must make the same call, but rank {self.rank} "
                    f"differs from rank 0 in {differing}"
                )

    @contextmanager
    def serving_root(self) -> Iterator[Executor | None]:
        """Rank 0 gets an executor. The other ranks run its calls until it leaves the block."""
        from mpi4py.futures import MPICommExecutor

        with (
            self.together(),
            MPICommExecutor(self._comm, root=0, use_pkl5=True) as executor,
            self._aborting(),
        ):
            yield executor

    @contextmanager
    def _aborting(self) -> Iterator[None]:
        """After Ctrl-C or an exit on one rank, the others cannot be counted on to answer."""
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            if self.size == 1:
                raise
            traceback.print_exc(limit=0)
            sys.stderr.flush()
            self._comm.Abort(130)


def _portable(error: Exception) -> Exception:
    """An error that is sure to survive pickling."""
    if type(error).__module__.partition(".")[0] == "mediaepi":
        return type(error)(Message(error))
    if isinstance(error, ValueError):
        return ValueError(Message(error))
    return RuntimeError(f"{type(error).__name__}: {error}")
