"""Finds out before a run that its result could not be saved."""

import errno
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from mediaepi import atomic, signals
from mediaepi.errors import UnwritableError
from mediaepi.simulation.result_files import reading, writing
from mediaepi.simulation.result_files.layout import Contents


def check_saving(path: Path, size: int) -> None:
    """Raises UnwritableError if a result with `size` bytes of floats or more cannot be saved at `path`."""
    atomic.check_writable(path)
    folder = Path(os.path.realpath(path)).parent
    with signals.holding_handlers():  # or what a handler raises would be blamed on the libraries
        try:
            _check_room(folder, size)
            _save_and_reopen(folder)
        except Exception as error:  # a broken library raises nearly any kind
            failure = UnwritableError(f"cannot write {path}: {_cause(error)}")
            failure.errno = getattr(error, "errno", None)
            raise failure from error


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return str(error.strerror)
    if isinstance(error, MemoryError):
        return "too little memory is left"
    return (
        f"a trial of the libraries that write it failed with {type(error).__name__}: {error}. "
        "Try `pip install --upgrade h5netcdf h5py`."
    )


def _check_room(folder: Path, size: int) -> None:
    need = f"the result takes at least {size:,} bytes"
    is_root = False
    if sys.platform != "win32":
        import resource

        is_root = os.geteuid() == 0
        limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        if limit != resource.RLIM_INFINITY and size > limit:
            raise OSError(errno.EFBIG, f"{need}, but `ulimit -f` allows {limit:,}; raise it, or record less")
    try:
        disk = shutil.disk_usage(folder)
    except OSError:
        return
    free = disk.total - disk.used if is_root else disk.free  # root may use the reserve
    # Some network and virtual file systems report no size. An earlier file stays until the new one is whole.
    if disk.total and size > free:
        raise OSError(errno.ENOSPC, f"{need}, but its disk has {free:,} free; save elsewhere, or record less")


def _save_and_reopen(folder: Path) -> None:
    """A variable and an attribute of each type, on the disk that the result will go to."""
    arrays: dict[str, Any] = {
        "name": np.array(["β"]),
        "share": np.array([0.5]),
        "count": np.array([1]),
        "flag": np.array([True]),
    }
    attributes: dict[str, Any] = {"method": "euler", "dt": 0.5, "seed": np.uint64(2**64 - 1)}
    contents = Contents({name: (("name",), values) for name, values in arrays.items()}, attributes)
    with tempfile.TemporaryFile(dir=folder) as file:
        writing.write_contents(contents, file)
        with reading.opened(file) as (read_attributes, read_arrays):
            for saved, found in ((attributes, read_attributes), (arrays, read_arrays)):
                if not all(np.array_equal(found[name], saved[name]) for name in saved):
                    raise ValueError("other values came back")
