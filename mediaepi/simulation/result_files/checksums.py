"""The two guards against damage.

The seal follows the end of the NetCDF data, where other programs do not look. It covers every byte and is
checked first, since HDF5 can hang or crash on a damaged file. Programs that copy or edit a file drop it.
The checksums of the content are an attribute, and so go wherever the content goes.
"""

import io
import json
import zlib
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mediaepi.simulation.result_files.blocks import BLOCK_BYTES, Rows, blocks

_SEAL_START = b"\nmediaepi crc32 "
_SEAL_BYTES = len(_SEAL_START) + 9


def _seal_of(file: BinaryIO, length: int) -> bytes:
    file.seek(0)
    crc = 0
    for first in range(0, length, BLOCK_BYTES):
        crc = zlib.crc32(file.read(min(BLOCK_BYTES, length - first)), crc)
    return _SEAL_START + b"%08x\n" % crc


def seal(file: BinaryIO) -> None:
    file.write(_seal_of(file, file.seek(0, io.SEEK_END)))


def check_seal(file: BinaryIO) -> bool:
    """Whether there is a seal. One that does not match is an error."""
    length = file.seek(max(file.seek(0, io.SEEK_END) - _SEAL_BYTES, 0))
    found = file.read()
    if not found.startswith(_SEAL_START):
        return False
    if found != _seal_of(file, length):
        raise ValueError("its bytes are not those that were saved")
    return True


def checksum(content: Any) -> int:
    """Of an array, a number or text. It is the same however another program has stored the values."""
    if not isinstance(content, np.ndarray | Rows):
        return _of_plain(content.item() if isinstance(content, np.generic) else content)
    crc = _of_plain(content.shape)
    for _, block in blocks(content):
        crc = zlib.crc32(_standard(block), crc)
    return crc


def _of_plain(value: object) -> int:
    return zlib.crc32(json.dumps(value).encode())


def _standard(block: NDArray[Any]) -> bytes | memoryview:
    kind = block.dtype.kind
    if kind in "OU":
        return b"".join(text.encode() + b"\0" for text in block.flat)
    if kind == "f" and (undefined := np.isnan(block)).any():
        block = np.where(undefined, np.nan, block)  # a NaN has many bit patterns
    return np.ascontiguousarray(block, {"f": "<f8", "b": "?"}.get(kind, "<i8")).data
