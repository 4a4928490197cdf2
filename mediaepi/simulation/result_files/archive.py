"""The file of a checkpoint: a NumPy archive followed by its SHA-256. No array is ever copied whole."""

import hashlib
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from mediaepi.simulation.result_files.blocks import BLOCK_BYTES, leading_blocks

_DIGEST_BYTES = 32


def _pieces(array: np.ndarray) -> Iterator[memoryview]:
    """Its own memory, in C order."""
    if array.flags.c_contiguous:
        flat = array.reshape(-1).view(np.uint8)
        yield from (flat[start : start + BLOCK_BYTES].data for start in range(0, len(flat), BLOCK_BYTES))
    else:
        for row in range(len(array)):
            yield from _pieces(array[row, ...])


class _Hashing:
    """A file that cannot seek, so that zipfile never goes back to what is hashed."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.digest, self.flush = file, hashlib.sha256(), file.flush

    def write(self, data: bytes) -> int:
        self.digest.update(data)
        return self._file.write(data)


def write(file: BinaryIO, arrays: Mapping[str, np.ndarray]) -> None:
    hashing = _Hashing(file)
    with zipfile.ZipFile(hashing, "w") as archive:  # type: ignore[call-overload]
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(
                    member, npy.header_data_from_array_1_0(array) | {"fortran_order": False}
                )
                for piece in _pieces(array):
                    member.write(piece)
    file.write(hashing.digest.digest())


def is_sealed(file: BinaryIO) -> bool:
    digest, size = hashlib.sha256(), file.seek(0, os.SEEK_END) - _DIGEST_BYTES
    for block in leading_blocks(file, size):
        digest.update(block)
    return digest.digest() == file.read()


class Archive:
    """Reads from `file`, which must stay open meanwhile."""

    def __init__(self, file: BinaryIO) -> None:
        self._zip = zipfile.ZipFile(file)
        self._members = set(self._zip.namelist())

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._members

    def __getitem__(self, name: str) -> np.ndarray:
        with self._zip.open(f"{name}.npy") as member:
            return npy.read_array(member, allow_pickle=False)

    def fill(self, target: np.ndarray, name: str) -> None:
        """Reads an array into the leading part of `target`."""
        with self._zip.open(f"{name}.npy") as member:
            npy.read_magic(member)
            shape, is_fortran, dtype = npy.read_array_header_1_0(member)
            part = target[tuple(map(slice, shape))]
            if is_fortran or (part.shape, part.dtype) != (shape, dtype):
                raise ValueError(f"{name} in the checkpoint is not laid out as this run needs")
            for piece in _pieces(part):
                piece[:] = member.read(len(piece))

    def replace(
        self, target: np.ndarray, name: str, accepts: Callable[[np.ndarray, np.ndarray], bool]
    ) -> bool:
        """Reads an array over `target`, but stops at another shape or at a piece that is not accepted."""
        with self._zip.open(f"{name}.npy") as member:
            npy.read_magic(member)
            if npy.read_array_header_1_0(member) != (target.shape, False, target.dtype):
                return False
            for piece in _pieces(target):
                stored = member.read(len(piece))
                if not accepts(np.frombuffer(piece, target.dtype), np.frombuffer(stored, target.dtype)):
                    return False
                piece[:] = stored
        return True
