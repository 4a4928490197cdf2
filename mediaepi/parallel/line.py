"""Objects of any size between MPI ranks, with their arrays sent in place.

mpi4py's pkl5 does the same, but into memory without NumPy's huge pages. For large records, its page faults
take several times as long as the transfer.
"""

import os
import pickle
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

_MOST_BYTES = 2**30  # before MPI 4, a message counts its bytes in 31 bits
_LEAST_BYTES = 2**16  # a smaller array is not worth a message of its own
_ABORT_SECONDS = 10


def _packed(value: Any) -> list[memoryview]:
    """The pickle, and the memory of its large arrays."""
    arrays: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if not (is_small := buffer.raw().nbytes < _LEAST_BYTES):
            arrays.append(buffer.raw())
        return is_small

    return [memoryview(pickle.dumps(value, 5, buffer_callback=stays_inside)), *arrays]


def _room(sizes: Sequence[int]) -> list[memoryview]:
    return [np.empty(size, np.uint8).data for size in sizes]


def _pieces(parts: Sequence[memoryview]) -> Iterator[memoryview]:
    for part in parts:
        yield from (part[start : start + _MOST_BYTES] for start in range(0, len(part), _MOST_BYTES))


def _unpacked(parts: Sequence[memoryview]) -> Any:
    return pickle.loads(parts[0], buffers=parts[1:])


def broadcast(comm: Any, value: Any) -> Any:
    """The value of rank 0."""
    is_root = comm.Get_rank() == 0
    parts = _packed(value) if is_root else []
    sizes = comm.bcast(list(map(len, parts)))
    parts = parts or _room(sizes)
    for piece in _pieces(parts):
        comm.Bcast(piece)
    return value if is_root else _unpacked(parts)


def abort(comm: Any, status: int) -> NoReturn:
    sys.stderr.flush()
    comm.Abort(status)
    time.sleep(_ABORT_SECONDS)  # MPICH may return, and leave the killing to its launcher
    os._exit(status)


class Line:
    """A copy of a communicator, so that our messages never meet the user's. All its ranks must make one."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank = comm.Dup(), comm.Get_rank()

    def post(self, value: Any, rank: int) -> list[Any]:
        """Starts to send. The message moves only while its requests are tested or waited for."""
        parts = _packed(value)
        header = self.comm.isend((self.rank, list(map(len, parts))), rank, tag=0)
        return [header, *(self.comm.Isend(piece, rank, tag=1) for piece in _pieces(parts))]

    def send(self, value: Any, rank: int) -> None:
        for request in self.post(value, rank):
            request.Wait()

    def arrivals(self) -> Iterator[Any]:
        """The messages that have begun to arrive."""
        while self.comm.iprobe(tag=0):
            rank, sizes = self.comm.recv(tag=0)
            parts = _room(sizes)
            for piece in _pieces(parts):
                self.comm.Recv(piece, rank, tag=1)
            yield _unpacked(parts)
