"""Streams a result to its file, block by block.

HDF5 does not recover from a failed write: the file cannot be closed, and the process may crash at its end.
So HDF5 never sees a failure. A full disk, a signal or a lack of memory is raised between two blocks.
"""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mediaepi import atomic, signals
from mediaepi.simulation.result_files.blocks import (
    HDF5_BYTES,
    Values,
    block_shape,
    blocks,
    require_spare_memory,
)
from mediaepi.simulation.result_files.layout import Contents, contents_of
from mediaepi.simulation.result_files.seal import seal

SAVING_BYTES = 3 * HDF5_BYTES
"""The memory that saving needs beside the result and the libraries.

The flags of the paths and the arrays derived from densities are smaller than the totals that a run frees.
"""


class _ForgivingFile(io.RawIOBase):
    """A file on which nothing fails. After a `failure` it keeps the writes, which HDF5 may read back."""

    def __init__(self, disk: io.FileIO) -> None:
        self.failure: Exception | None = None
        self._disk, self._position, self._size = disk, 0, 0
        self._unwritten: list[tuple[int, bytes]] = []

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except (OSError, MemoryError) as error:
            # Its traceback would keep a view of HDF5's buffer, which is soon freed.
            self.failure = self.failure or error.with_traceback(None)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, buffer: Any) -> int:
        data = memoryview(buffer).cast("B")
        if not self.failure:
            with self._forgiving():
                self._disk.seek(self._position)
                written = 0
                while written < len(data):
                    written += self._disk.write(data[written:])
        if self.failure:
            self._unwritten.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        data = memoryview(buffer).cast("B")
        data[:] = bytes(len(data))
        with self._forgiving():
            self._disk.seek(self._position)
            self._disk.readinto(data)
        for position, kept in self._unwritten:
            shift = position - self._position
            first, last = max(shift, 0), min(shift + len(kept), len(data))
            if first < last:
                data[first:last] = kept[first - shift : last - shift]
        self._position += len(data)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        with self._forgiving():
            self._disk.truncate(self._size)
        return self._size


def write(run: Mapping[str, Any], path: Path) -> None:
    """`run` holds the fields of an `Ensemble`."""
    with atomic.replacing(path) as file:
        write_contents(contents_of(run), file)


def write_contents(contents: Contents, file: BinaryIO) -> None:
    """Fills and seals an empty file."""
    import h5netcdf

    # Unbuffered, so that it is known which writes have failed.
    with io.FileIO(file.fileno(), "r+", closefd=False) as disk, signals.holding_handlers():
        draft = _ForgivingFile(disk)

        def raise_any_trouble() -> None:
            signals.deliver()
            if draft.failure:
                raise draft.failure
            require_spare_memory()

        raise_any_trouble()
        # A cache would put off the work on a block to where h5py cannot report an error.
        with h5netcdf.File(draft, "w", rdcc_nbytes=0) as netcdf:
            netcdf.attrs.update(contents.attributes)
            for name, (axes, values) in contents.variables.items():
                variable = _new_variable(netcdf, name, axes, values)
                for place, block in blocks(values):
                    raise_any_trouble()
                    variable[place] = _as_stored(block)
        raise_any_trouble()
    seal(file)


def _new_variable(netcdf: Any, name: str, axes: tuple[str, ...], values: Values) -> Any:
    """As xarray would make it."""
    import h5py

    for axis, length in zip(axes, values.shape, strict=True):
        if axis not in netcdf.dimensions:
            netcdf.dimensions[axis] = length
    kind = values.dtype.kind
    if kind == "U":
        return netcdf.create_variable(name, axes, h5py.string_dtype())
    # Other programs check HDF5's own checksums. Counts and flags are mostly small or 0, so they compress.
    options: dict[str, Any] = {"chunks": block_shape(values), "fletcher32": True}
    options |= {"fillvalue": np.nan} if kind == "f" else {"compression": "gzip"}
    variable = netcdf.create_variable(name, axes, np.dtype("i1") if kind == "b" else values.dtype, **options)
    if kind == "b":
        variable.attrs["dtype"] = "bool"
    return variable


def _as_stored(block: Any) -> Any:
    return block.astype({"b": np.int8, "U": object}.get(block.dtype.kind, block.dtype), copy=False)
