"""Writes files so that a full disk or a kill never damages an earlier one.

A file is written as a hidden draft and then renamed. Later writers clear the drafts of dead ones. They use no
locks, which shared disks often lack, or honour on one node only.
"""

import errno
import hashlib
import os
import platform
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

from mediaepi.errors import UnwritableError, invalid

PathLike = str | os.PathLike[str]

# Nobody can ask a writer on another node, so it counts as dead when its draft has not changed for this long.
_LONGEST_SILENCE_SECONDS = 600
# A folder with n times as many files is listed at every n-th write only.
_FILES_LISTED_PER_WRITE = 500
# Leaves room for the rest of a draft's name, in the 255 bytes that file systems allow.
_LONGEST_STEM_BYTES = 200
# Older drafts have twelve random digits, and do not name their writer.
_DRAFT = re.compile(
    r"\.(?P<stem>.+)\.((?P<node>[0-9a-f]{12})-(?P<pid>[0-9]{1,9})-)?[0-9a-f]{12}\.partial", re.DOTALL
)

_large_folders: dict[Path, tuple[int, list[re.Match[str]]]] = {}
"""The number of writes until each is listed again, and the drafts that it had."""


def as_path(argument: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise invalid(argument, "be the path of a file", path)
    return Path(os.path.expanduser(path))


def check_writable(path: Path) -> None:
    """For the start of a job. It takes the path over, so drafts from other nodes are of jobs before it."""
    with _target_of(path) as target, _draft_of(target, takes_over=True) as draft:
        draft.write_bytes(b"\0")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole and on the disk."""
    with _target_of(path) as target, _replacing(target) as file:
        yield file


def write_cache_entry(path: Path, content: bytes) -> None:
    """Does not wait for the disk, so readers must check the content. Clears the drafts of all entries."""
    with _draft_of(path, clear_folder=True) as draft:
        draft.write_bytes(content)
        draft.replace(path)


@contextmanager
def _target_of(path: Path) -> Iterator[Path]:
    """The file that `path` leads to. Any failure to write it is worded here."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise OSError(errno.EISDIR, "it is a folder or a device")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        if not target.parent.is_dir():
            raise OSError(errno.ENOENT, "its folder does not exist")
        yield target
    except OSError as error:
        failure = UnwritableError(f"cannot write {path}: {error.strerror or error}")
        failure.errno = error.errno
        raise failure from None


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    with _draft_of(target) as draft, draft.open("w+b") as file:
        yield file
        file.flush()
        with suppress(OSError):
            shutil.copymode(target, draft)
        os.fsync(file.fileno())
        try:
            draft.replace(target)
        except OSError:
            if draft.exists():  # Windows renames no open file
                file.close()
                draft.replace(target)
            else:  # we were suspended and taken for dead, but an open file outlives its name
                file.seek(0)
                with _replacing(target) as copy:
                    shutil.copyfileobj(file, copy)
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    """Puts a rename on the disk. Windows and some file systems cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _draft_of(target: Path, clear_folder: bool = False, takes_over: bool = False) -> Iterator[Path]:
    """A free name beside `target`. Dead drafts go first, since they may be what fills the disk."""
    stem = older_stem = target.name[:100]
    while len(os.fsencode(stem)) > _LONGEST_STEM_BYTES:
        stem = stem[:-1]
    draft = target.with_name(f".{stem}.{_node()}-{os.getpid()}-{os.urandom(6).hex()}.partial")
    try:
        for other in _drafts_in(target.parent):
            if clear_folder or other["stem"] in (stem, older_stem):
                with suppress(OSError):
                    _remove_if_dead(other, draft, takes_over)
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def _drafts_in(folder: Path) -> list[re.Match[str]]:
    writes, drafts = _large_folders.pop(folder, (0, []))
    if not writes:
        try:
            names = os.listdir(folder)
        except OSError:  # a folder can be writable and not readable
            names = []
        writes = len(names) // _FILES_LISTED_PER_WRITE + 1
        drafts = [found for name in names if (found := _DRAFT.fullmatch(name))]
    if writes > 1:
        _large_folders[folder] = (writes - 1, drafts)
    return drafts


def _remove_if_dead(other: re.Match[str], ours: Path, takes_over: bool) -> None:
    import psutil

    path = ours.with_name(other.string)
    deadline = path.stat().st_mtime + _LONGEST_SILENCE_SECONDS
    has_ended = not psutil.pid_exists(int(other["pid"])) if other["node"] == _node() else takes_over
    if has_ended or (time.time() > deadline and _time_on_disk(ours) > deadline):
        path.unlink()


def _time_on_disk(draft: Path) -> float:
    """A file server's clock may differ from ours."""
    try:
        draft.touch()
        return draft.stat().st_mtime
    except OSError:  # the disk is full
        return time.time()


@cache
def _node() -> str:
    """Equal for processes that can look each other up by their ids. Host names alone need not differ."""
    marks = [platform.node()]
    with suppress(OSError):
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        marks.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:12]
