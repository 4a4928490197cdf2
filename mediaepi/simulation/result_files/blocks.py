"""Cuts arrays and files into blocks, so that none is ever copied whole."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

BLOCK_BYTES = 2**20
HDF5_BYTES = 8 * BLOCK_BYTES  # more than HDF5 allocates for a block, and then to close the file


def require_spare_memory() -> None:
    """Raises the MemoryError that HDF5 would turn into another error, or not survive."""
    try:
        np.empty(HDF5_BYTES, np.uint8)
    except MemoryError:
        raise MemoryError("too little memory is left to write or read a result file") from None


def leading_blocks(file: BinaryIO, length: int) -> Iterator[bytes]:
    """The first so many bytes of a file."""
    file.seek(0)
    for first in range(0, length, BLOCK_BYTES):
        yield file.read(min(BLOCK_BYTES, length - first))


class Rows:
    """A table whose rows are separate arrays. Stacking them would copy them all."""

    def __init__(self, rows: Sequence[NDArray[Any]]) -> None:
        self.rows, self.shape, self.dtype = rows, (len(rows), len(rows[0])), rows[0].dtype

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        return np.stack([row[index[1:]] for row in self.rows[index[0]]])


Values = NDArray[Any] | Rows


def block_shape(values: Values) -> tuple[int, ...]:
    """The blocks follow each other as the values do. They are even, since HDF5 pads the last to full size."""
    room, sides = BLOCK_BYTES // values.dtype.itemsize, []
    for length in reversed(values.shape):
        pieces = math.ceil(length / room)
        sides.append(math.ceil(length / pieces) if length else 1)
        room = max(room // max(length, 1), 1)
    return tuple(reversed(sides))


def corners(shape: Sequence[int], sides: Sequence[int]) -> Iterator[tuple[int, ...]]:
    return itertools.product(*(range(0, length, side) for length, side in zip(shape, sides, strict=True)))


def blocks(values: Values) -> Iterator[tuple[tuple[slice, ...], NDArray[Any]]]:
    """Each block, with its place."""
    sides = block_shape(values)
    for corner in corners(values.shape, sides):
        place = tuple(slice(first, first + side) for first, side in zip(corner, sides, strict=True))
        yield place, values[place]
