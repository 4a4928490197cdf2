"""Reads a result file, and refuses one that is damaged."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mediaepi import signals
from mediaepi.simulation.result_files import layout, structure
from mediaepi.simulation.result_files.blocks import require_spare_memory
from mediaepi.simulation.result_files.layout import FORMAT, FORMAT_ATTRIBUTE
from mediaepi.simulation.result_files.seal import check_seal

# The attributes by which a program that rewrites a file says how it has packed a variable.
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "_Encoding")


def _plain(attribute: Any) -> Any:
    """NetCDF keeps a number as an array of one, and text in several ways."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.flat[0]
    return attribute.decode() if isinstance(attribute, bytes) else attribute


def _values(dataset: Any) -> NDArray[Any]:
    if dataset.dtype.kind == "O":
        return np.array(dataset.asstr("utf-8")[...])
    values = np.empty(dataset.shape, dataset.dtype)
    require_spare_memory()
    dataset.read_direct(values)
    packing = {key: _plain(dataset.attrs[key]) for key in _PACKING if key in dataset.attrs}
    if any(value == value for value in packing.values()):  # a fill value of NaN needs no decoding
        import xarray

        axes = [f"axis{number}" for number in range(values.ndim)]
        values = xarray.decode_cf(xarray.Dataset({"packed": (axes, values, packing)}))["packed"].values
    return values.astype(bool) if _plain(dataset.attrs.get("dtype")) == "bool" else values


class _Stored(Mapping[str, Any]):
    """The attributes or the variables of a file. Each is read when asked for."""

    def __init__(self, items: Any, load: Callable[[str], Any]) -> None:
        self._items, self._load = items, load

    def __getitem__(self, name: str) -> Any:
        if name not in self._items:
            raise ValueError(f"it lacks {name!r}")
        return self._load(name)

    def __contains__(self, name: object) -> bool:
        return name in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)


@contextmanager
def opened(file: BinaryIO) -> Iterator[tuple[Mapping[str, Any], Mapping[str, NDArray[Any]]]]:
    """The attributes and the arrays of a file."""
    import h5py

    require_spare_memory()
    is_sealed = check_seal(file)
    watched = structure.WatchedFile(file)
    with signals.holding_handlers(), h5py.File(file if is_sealed else watched, "r") as hdf5:

        def attribute(name: str) -> Any:
            return _plain(hdf5.attrs[name])

        def array(name: str) -> NDArray[Any]:
            signals.deliver()
            if not is_sealed:
                structure.check_storage(name, hdf5[name])
            return _values(hdf5[name])

        yield _Stored(hdf5.attrs, attribute), _Stored(hdf5, array)
        watched.check_zeros(hdf5)


def read(path: Path) -> dict[str, Any]:
    """The fields of an `Ensemble`."""
    import h5py  # noqa: F401 - so that a broken library is not taken for a damaged file

    if not path.is_file():
        raise ValueError(f"there is no result file {path}")
    try:
        file = path.open("rb")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    fault = "is damaged or is not a NetCDF-4 file"
    try:
        with file, opened(file) as (attributes, arrays):
            fault = "is damaged or was edited"
            version = int(attributes[FORMAT_ATTRIBUTE]) if FORMAT_ATTRIBUTE in attributes else None
            if version is not None and version <= FORMAT:
                return layout.run_from(attributes, arrays)
    except MemoryError:
        raise
    except Exception as error:  # the layers below raise nearly any kind
        cause = error if type(error) is ValueError else f"{type(error).__name__}: {error}"
        raise ValueError(f"{path} {fault}: {cause}") from None
    if version is None:
        raise ValueError(f"{path} is a NetCDF file, but not a result of mediaepi")
    raise ValueError(
        f"{path} has format {version}, which needs a newer mediaepi; this one reads up to {FORMAT}"
    )
