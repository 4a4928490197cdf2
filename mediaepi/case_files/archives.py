"""Opens a file that may be compressed, within a limit on its size."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

from mediaepi.errors import listed, quoted

_LARGEST, _BLOCK = 10**9, 1 << 22  # bytes
_ZIP, _GZIP, _XLS = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_OTHERS = (_GZIP, b"%PDF", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")


@contextmanager
def unpacked(file: Path) -> Iterator[tuple[IO[bytes], int, bool]]:
    """A stream of the unpacked bytes, their number, and whether they are a workbook."""

    def copied(source: Any) -> IO[bytes]:
        """The text is read more than once, but unpacked only once."""
        copy = stack.enter_context(SpooledTemporaryFile(_BLOCK))  # noqa: SIM115
        while copy.write(source.read(_BLOCK)):
            _check_size(copy.tell())
        return copy

    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(file.open("rb"))
        stream = stream if file.is_file() else copied(stream)  # a pipe
        _check_size(stream.seek(0, io.SEEK_END))
        try:
            if _start(stream).startswith(_GZIP):
                stream = copied(gzip.GzipFile(fileobj=stream, mode="rb"))
            if _start(stream).startswith(_ZIP) and (name := _only_table(archive := ZipFile(stream))):
                _check_size(archive.getinfo(name).file_size)
                stream = copied(archive.open(name))
            if (start := _start(stream)).startswith(_ZIP):
                _check_size(sum(member.file_size for member in ZipFile(stream).infolist()))
        except (BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, RuntimeError) as error:
            raise ValueError(f"this is no sound xlsx workbook or archive: {error}") from None
        if start.startswith(_XLS):
            raise ValueError("this is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
        if start.startswith(_OTHERS) or start[257:] == b"ustar":
            raise ValueError("this is a PDF, or an archive other than .gz or .zip; unpack it to CSV or xlsx")
        yield stream, stream.seek(0, io.SEEK_END), start.startswith(_ZIP)


def _start(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    start = stream.read(262)
    stream.seek(0)
    return start


def _check_size(size: int) -> None:
    if size > _LARGEST:
        raise ValueError(f"it holds more than the limit of {_LARGEST / 1e9:g} GB; drop some rows or columns")


def _only_table(archive: ZipFile) -> str | None:
    """None if the archive is itself a workbook."""
    if "[Content_Types].xml" in (names := archive.namelist()):
        return None
    files = [name for name in names if name.rpartition("/")[2][:1] not in ("", ".")]  # macOS adds hidden ones
    tables = [name for name in files if name.lower().endswith((".csv", ".tsv", ".xlsx"))] or files
    if len(tables) != 1:
        held = listed(list(map(quoted, tables)), 6) or "nothing"
        raise ValueError(f"the archive holds {held}, not one table; unpack it, or save it as .xlsx or CSV")
    return tables[0]
