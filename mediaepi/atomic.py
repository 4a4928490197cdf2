"""Writes files so that a full disk or a kill never damages an earlier one."""

import errno
import glob
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mediaepi.errors import UnwritableError, invalid

PathLike = str | os.PathLike[str]


def as_path(argument: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise invalid(argument, "be the path of a file", path)
    return Path(os.path.expanduser(path))


@contextmanager
def _draft_of(path: Path) -> Iterator[tuple[Path, Path]]:
    """The file that `path` leads to, and a free name beside it."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name[:100]}.{os.urandom(6).hex()}.partial"
    try:
        if target.exists() and not target.is_file():
            raise OSError(errno.EISDIR, "it is a folder or a device")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        if not target.parent.is_dir():
            raise OSError(errno.ENOENT, "its folder does not exist")
        yield target, draft
    except OSError as error:
        failure = UnwritableError(f"cannot write {path}: {error.strerror or error}")
        failure.errno = error.errno
        raise failure from None
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(path: Path) -> None:
    with _draft_of(path) as (_, draft):
        draft.write_bytes(b"\0")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole and on the disk."""
    with _draft_of(path) as (target, draft):
        with draft.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)


def remove_drafts(path: Path) -> None:
    """Clears what a killed writer left."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 12}.partial"):
        with suppress(OSError):
            draft.unlink()
