"""The folder that keeps compiled code between processes.

The code is run, so the folder must belong to the user alone. A subfolder is named by a hash of the
kernels' source, the compilers' versions and the CPU, so nodes that differ never share an entry.
"""

import atexit
import hashlib
import os
import shutil
import stat
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import mediaepi_kernels
from mediaepi import atomic

VARIABLE = "MEDIAEPI_CACHE_DIR"
_DIGEST_BYTES = 32


def folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return _usable_folder(os.environ.get(VARIABLE) or os.path.join(base, "mediaepi"))


@cache
def build_id() -> str:
    """Differs whenever the same equations could compile to other code."""
    import llvmlite

    from mediaepi_kernels.codegen.machine import cpu

    build = hashlib.sha256(repr((cpu(), llvmlite.__version__, sys.implementation.cache_tag)).encode())
    for source in sorted(Path(mediaepi_kernels.__file__).parent.rglob("*.py")):
        build.update(source.read_bytes())
    return build.hexdigest()[:20]


@cache
def _usable_folder(root: str) -> Path:
    # With the user in the name, several people can point the variable at one scratch folder.
    user = os.getuid() if hasattr(os, "getuid") else None
    path = Path(os.path.expanduser(root), f"{build_id()}-{user}").absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.lstat()
        if user is not None and (status.st_uid != user or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
            raise PermissionError("others can write to it")
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        warnings.warn(
            f"cannot keep compiled code in {path} ({error.strerror or error}), so every process compiles "
            f"anew; set {VARIABLE} to a folder of your own",
            stacklevel=2,
        )
        path = Path(tempfile.mkdtemp(prefix="mediaepi-"))
        atexit.register(_remove_if_creator, path, os.getpid())
    return path


def _remove_if_creator(path: Path, creator: int) -> None:
    if os.getpid() == creator:
        shutil.rmtree(path, ignore_errors=True)


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` gives, from disk if it is there and whole.

    There is no lock, so a dead job delays nobody. Processes that race each build the same code, in the time
    that they would have waited, and a rename is atomic.
    """
    name = hashlib.sha256(key.encode()).hexdigest()
    path = folder() / f"{name}.o"

    def seal(content: bytes) -> bytes:
        return hashlib.sha256(name.encode() + content).digest()

    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_DIGEST_BYTES] == seal(stored[_DIGEST_BYTES:]):
            return stored[_DIGEST_BYTES:]
    content = build()
    with suppress(OSError):  # a full disk costs the next process a compilation, and nothing else
        atomic.write_cache_entry(path, seal(content) + content)
    return content
