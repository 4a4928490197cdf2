"""Keeps the ranks of an MPI communicator in step. Whatever one raises, all raise, so none is left waiting."""

import socket
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mediaepi import signals
from mediaepi.differences import differences
from mediaepi.errors import Message, invalid, remedy
from mediaepi.parallel.line import Line, abort, broadcast
from mediaepi.parallel.pool import Pool, Value
from mediaepi.parallel.rank_pool import RankPool, serve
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
        if _has_ranks_in_futures(mpi, comm):
            raise ValueError(
                "under mpi4py.futures, the other ranks of this communicator cannot join the call; "
                + remedy("pass that module's executor as {executor} instead of {comm}, or run without it")
            )
        from mpi4py.util import pkl5

        self._messages = pkl5.Intracomm(comm)  # has no limit of 2 GB
        self.rank, self.size = comm.Get_rank(), comm.Get_size()

    def gathered(self, value: Any) -> list[Any]:
        return self._messages.allgather(value) if self.size > 1 else [value]

    def of_root(self, value: Any) -> Any:
        return broadcast(self._comm, value) if self.size > 1 else value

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
            failures = self.gathered(failure and _portable(failure, self.rank))
        if failure:
            raise failure
        for theirs in failures:
            if theirs:
                raise theirs

    def require_same(self, description: dict[str, Any]) -> None:
        first = self.of_root(description)
        with self.together():
            if differing := differences(description, first):
                raise ValueError(
                    f"every rank must make the same call, but rank {self.rank} "
                    f"differs from rank 0 in {differing}"
                )

    def serving_root(self, threads: int, work: Callable[[Pool], Value]) -> Value:
        """Rank 0 calls `work` with a pool of the other ranks' `threads`, and all get the result."""
        all_threads, result = self.gathered(threads), None
        with self.together():
            line = Line(self._comm)
            try:
                if self.rank == 0:
                    with RankPool(line, all_threads) as pool, self._aborting():
                        result = work(pool)
                else:
                    with self._aborting():
                        serve(line, threads)
            finally:
                line.comm.Free()
        return self.of_root(result)

    @contextmanager
    def _aborting(self) -> Iterator[None]:
        """After Ctrl-C or an exit on one rank, the others cannot be counted on to answer."""
        try:
            yield
        except (KeyboardInterrupt, SystemExit) as stop:
            if self.size == 1:
                raise
            if isinstance(stop, signals.Terminated):
                print("Terminated", file=sys.stderr)
                abort(self._comm, 128 + stop.number)
            traceback.print_exc(limit=0)
            abort(self._comm, 130)


def _has_ranks_in_futures(mpi: Any, comm: Any) -> bool:
    """Whether `comm` joins the master and the workers of mpi4py.futures, which never run the same code."""
    futures = sys.modules.get("mpi4py.futures._core")
    if futures is None or comm.Get_size() == 1:
        return False

    def shared_with(other: Any) -> int:
        return int(mpi.Group.Intersection(comm.Get_group(), other.Get_group()).Get_size())

    with suppress(RuntimeError):  # raised on all but its workers
        return shared_with(futures.get_comm_server()) < comm.Get_size()
    # It has no public way to ask a master. One thread for each MPICommExecutor holds the communicator.
    held = [arg for thread in getattr(futures, "THREADS_QUEUES", ()) for arg in getattr(thread, "_args", ())]
    taken = [mpi.COMM_WORLD] if getattr(futures, "SharedPool", None) else held
    return any(shared_with(other) > 1 for other in taken if isinstance(other, mpi.Intracomm))


def _portable(error: Exception, rank: int) -> Exception:
    """An error that is sure to survive pickling, and says where it began."""
    portable: Exception = RuntimeError(f"{type(error).__name__}: {error}")
    if type(error).__module__.partition(".")[0] == "mediaepi":
        portable = type(error)(Message(error))
    elif isinstance(error, ValueError):
        portable = ValueError(Message(error))
    origins = [note for note in getattr(error, "__notes__", ()) if note.startswith("(raised on MPI rank")]
    portable.add_note(origins[0] if origins else f"(raised on MPI rank {rank})")
    return portable
