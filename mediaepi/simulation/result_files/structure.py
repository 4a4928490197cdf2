"""Checks the parts of an HDF5 file that have no checksum of their own, for files without a seal.

They are the global heaps, which hold text, and the indexes of chunks. Both are described in the
HDF5 File Format Specification.
"""

import io
import math
import struct
from typing import Any, BinaryIO

import numpy as np

from mediaepi.simulation.result_files.blocks import corners

_HEAP_START, _INDEX_START = b"GCOL\x01", b"TREE\x01"
_HEAP_HEADER = struct.Struct("<8xQ")  # the size of the heap
_OBJECT_HEADER = struct.Struct("<H6xQ")  # the number of an object in it, and its size
_FLETCHER_BYTES = 4


class WatchedFile(io.RawIOBase):
    """Looks at what HDF5 reads before HDF5 does. On a heap with a run of zeros, it would loop for ever."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._index_nodes: set[range] = set()
        self._starts_of_zeros: set[int] = set()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        count: int = self._file.readinto(buffer)  # type: ignore[attr-defined]
        signature = bytes(memoryview(buffer)[: len(_HEAP_START)])
        if signature == _HEAP_START:
            if not self._is_whole_heap(start):
                raise ValueError(f"the text that it holds from byte {start} on is broken")
            self._file.seek(start + count)
        elif signature == _INDEX_START:
            self._index_nodes.add(range(start, start + count))
        elif not any(signature) and not np.frombuffer(buffer, np.uint8).any():
            self._starts_of_zeros.add(start)
        return count

    def check_zeros(self, hdf5: Any) -> None:
        """A wrong address mostly leads to the spare room of an index, whose zeros pass HDF5's checksum."""
        if not self._starts_of_zeros:
            return
        for item in hdf5.values():
            if getattr(item, "chunks", None):
                item.id.get_storage_size()  # reads all its index
        if any(start in node for node in self._index_nodes for start in self._starts_of_zeros):
            raise ValueError("the address of some of its values is wrong")

    def _header_at(self, position: int, header: struct.Struct) -> tuple[int, ...]:
        self._file.seek(position)
        return header.unpack(self._file.read(header.size))

    def _is_whole_heap(self, start: int) -> bool:
        """Whether its objects fill it exactly. Number 0 is the free space, which comes last."""
        (size,) = self._header_at(start, _HEAP_HEADER)
        position, end, seen = start + _HEAP_HEADER.size, start + size, set()
        while position + _OBJECT_HEADER.size <= end:
            number, size = self._header_at(position, _OBJECT_HEADER)
            if number == 0:
                return position + size == end
            if number in seen:
                return False
            seen.add(number)
            position += _OBJECT_HEADER.size + 8 * math.ceil(size / 8)
        return position <= end


def check_storage(name: str, dataset: Any) -> None:
    """HDF5 takes values that it cannot find for fill values, and trusts the size and filters of a chunk."""
    if dataset.chunks is None:
        if dataset.size and not dataset.id.get_storage_size():
            raise ValueError(f"the variable {name!r} has no values")
        return
    plain_bytes = math.prod(dataset.chunks) * dataset.id.get_type().get_size()
    filters = dataset.id.get_create_plist().get_nfilters()
    is_compressed = filters > dataset.fletcher32 + dataset.shuffle
    room = bytearray(3 * plain_bytes + 1024)  # ample for any filter, and h5py refuses a chunk that is larger
    for corner in corners(dataset.shape, dataset.chunks):
        skipped_filters, chunk = dataset.id.read_direct_chunk(corner, out=room)
        size = len(chunk) - _FLETCHER_BYTES * dataset.fletcher32
        is_sound = size > 0 if is_compressed else size == plain_bytes or dataset.dtype.kind == "O"
        # Other compressors may give up on a chunk.
        if not is_sound or (skipped_filters and (dataset.compression == "gzip" or not is_compressed)):
            raise ValueError(f"the index of the variable {name!r} is broken")
