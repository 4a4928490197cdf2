"""A checksum of every byte of a result file. It follows the end of the data, where no other program looks.

It is checked before HDF5 reads, since that can hang or crash on damage. Programs that edit a file drop it.
"""

import io
import zlib
from typing import BinaryIO

from mediaepi.simulation.result_files.blocks import leading_blocks

_START = b"\nmediaepi crc32 "
_SEAL_BYTES = len(_START) + 9


def _seal_of(file: BinaryIO, length: int) -> bytes:
    crc = 0
    for block in leading_blocks(file, length):
        crc = zlib.crc32(block, crc)
    return _START + b"%08x\n" % crc


def _end_of_data(file: BinaryIO) -> int | None:
    """From the superblock, as the HDF5 File Format Specification lays out each of its versions."""
    file.seek(0)
    head = file.read(64)
    if not head.startswith(b"\x89HDF"):
        return None
    first = {b"\0": 40, b"\1": 44}.get(head[8:9], 28)
    return int.from_bytes(head[first : first + 8], "little")


def seal(file: BinaryIO) -> None:
    file.write(_seal_of(file, file.seek(0, io.SEEK_END)))


def check_seal(file: BinaryIO) -> bool:
    """Whether there is a seal. One that does not match, or of which only the place is left, is an error."""
    length = file.seek(max(file.seek(0, io.SEEK_END) - _SEAL_BYTES, 0))
    found = file.read()
    if not found.startswith(_START) and _end_of_data(file) != length:
        return False
    if found != _seal_of(file, length):
        raise ValueError("its bytes are not those that were saved")
    return True
