"""Result files: one flat NetCDF dataset that xarray opens without this package.

Field `f` of record `r` is the variable `r_f`, and its axes are `r_<axis>` or `path`. The attribute
"records" is JSON that says which variable is which, so a user's names never have to be valid in NetCDF.
"""

from __future__ import annotations

import dataclasses
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import mediaepi
from mediaepi import atomic
from mediaepi.arguments import Integers, Mask
from mediaepi.model.model import Model
from mediaepi.results import Named, read_only
from mediaepi.simulation.recorders.base import RECORD_KINDS, Record
from mediaepi.simulation.recorders.health import reached_zero

if TYPE_CHECKING:
    import xarray

FORMAT = 1
_FORMAT_ATTRIBUTE = "mediaepi_format"
_SHARED_NAMES = ("path", "failed", "negative", "varied", "varied_name")


def _variables_of(record: Record, stem: str) -> tuple[dict[str, Any], dict[str, str]]:
    """The variables by name, and the name for each array field."""

    def named(key: str) -> str:
        return {"path": "path", "values": stem}.get(key, f"{stem}_{key.lstrip('_')}")

    arrays = {key: (axes, getattr(record, key)) for key, axes in record._dimensions().items()}
    fields = {key: named(key) for key in arrays}
    arrays |= record._derived()
    arrays |= {axis: ((axis,), labels) for axis, labels in record._coordinates().items()}
    return {named(key): (tuple(map(named, axes)), array) for key, (axes, array) in arrays.items()}, fields


def _flags(numbers: Integers, paths: int) -> Mask:
    flags = np.zeros(paths, bool)
    flags[numbers] = True
    return flags


def to_dataset(run: Mapping[str, Any]) -> xarray.Dataset:
    """`run` holds the fields of an `Ensemble`, as `read` returns them."""
    import xarray

    variables: dict[str, Any] = {}
    for name in ("failed", "negative"):
        variables[name] = ("path", _flags(run[name], run["paths"]))
    if run["varied"]:
        variables["varied"] = (("varied_name", "path"), np.stack(list(run["varied"].values())))
        variables["varied_name"] = ("varied_name", list(run["varied"]))
    if run["reached_zero"]:
        landed = [_flags(numbers, run["paths"]) for numbers in run["reached_zero"].values()]
        variables["reached_zero"] = (("reached_zero_name", "path"), np.stack(landed))
        variables["reached_zero_name"] = ("reached_zero_name", list(run["reached_zero"]))

    taken, manifest = {*_SHARED_NAMES, *variables}, []
    for name, record in run["_records"].items():
        stem = re.sub(r"\W", "_", name[:50], flags=re.ASCII).strip("_") or "record"
        while True:
            own, fields = _variables_of(record, stem)
            names = {*own, *(axis for axes, _ in own.values() for axis in axes if axis != "path")}
            if not names & taken and stem not in taken:
                break
            stem += "_"
        taken |= names | {stem}
        variables |= own
        plain = {
            field.name: getattr(record, field.name)
            for field in dataclasses.fields(record)
            if field.name not in fields
        }
        manifest.append({"name": name, "kind": record._kind, "variables": fields, "fields": plain})

    attributes = {
        _FORMAT_ATTRIBUTE: FORMAT,
        "model": json.dumps(run["model"].to_dict() | {"bounds": _finite_bounds(run["model"])}),
        "parameters": json.dumps(dict(run["model"].parameters)),
        "start": json.dumps(dict(run["start"])),
        **{key: run[key] for key in ("paths", "t_end", "dt", "method")},
        "seed": np.uint64(run["seed"]),
        "versions": json.dumps(dict(run["versions"])),
        "warnings": json.dumps(run["warnings"]),
        "records": json.dumps(manifest),
    }
    return xarray.Dataset(variables, attrs=attributes)


def _finite_bounds(model: Model) -> dict[str, list[float | str]]:
    """JSON has no infinity, so it is written as text."""
    return {
        name: [end if np.isfinite(end) else str(end) for end in ends] for name, ends in model.bounds.items()
    }


def write(run: Mapping[str, Any], path: Path) -> None:
    from xarray.backends import H5NetCDFStore

    atomic.check_writable(path)
    dataset = to_dataset(run)
    # Checksums, so that a damaged file is refused; compression where most numbers are small or 0.
    encoding = {
        name: {"fletcher32": True, "zlib": variable.dtype.kind != "f"}
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "fiub" and variable.ndim and variable.size
    }
    # HDF5 does not recover from a failed write, so it writes to memory and we write to the disk.
    content = io.BytesIO()
    # Beside a Dask client, `to_netcdf` would ask its scheduler for a lock on the buffer, and fail.
    with H5NetCDFStore.open(content, mode="w", lock=False) as store:
        dataset.dump_to_store(store, encoding=encoding)
    with atomic.replacing(path) as file:
        file.write(content.getbuffer())


def read(path: Path) -> dict[str, Any]:
    import xarray

    if not path.is_file():
        raise ValueError(f"there is no result file {path}")
    try:
        dataset = xarray.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except Exception as error:  # the layers below raise nearly any kind
        raise ValueError(f"{path} is damaged or is not a NetCDF-4 file: {error}") from None
    if _FORMAT_ATTRIBUTE not in dataset.attrs:
        raise ValueError(f"{path} is a NetCDF file, but not a result of mediaepi")
    try:
        version = int(dataset.attrs[_FORMAT_ATTRIBUTE])
        if version <= FORMAT:
            return _from_dataset(dataset)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged or was edited: {type(error).__name__}: {error}") from None
    raise ValueError(
        f"{path} has format {version}, which needs a newer mediaepi; this one reads up to {FORMAT}"
    )


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _from_dataset(dataset: xarray.Dataset) -> dict[str, Any]:
    for name in mediaepi.__all__:  # a kind of record is known once its module is imported
        if name.endswith("Record"):
            getattr(mediaepi, name)
    attributes, records = dataset.attrs, {}
    for entry in json.loads(attributes["records"]):
        fields = {key: _tuples(value) for key, value in entry["fields"].items()}
        fields |= {key: dataset[variable].values for key, variable in entry["variables"].items()}
        records[entry["name"]] = RECORD_KINDS[entry["kind"]](**fields)
    keys = json.loads(attributes["model"])
    keys["bounds"] = {name: [float(end) for end in ends] for name, ends in keys["bounds"].items()}
    varied = {}
    if "varied" in dataset:
        varied = dict(
            zip(map(str, dataset["varied_name"].values), read_only(dataset["varied"].values), strict=True)
        )
    landed = {}
    # In a file without them, a record of the user's may have the same name.
    if "reached_zero" in dataset and dataset["reached_zero"].dims == ("reached_zero_name", "path"):
        names = map(str, dataset["reached_zero_name"].values)
        landed = dict(zip(names, map(np.flatnonzero, dataset["reached_zero"].values), strict=True))
    return {
        "_records": Named("record", records),
        "model": Model(**keys),
        "paths": int(attributes["paths"]),
        "t_end": float(attributes["t_end"]),
        "dt": float(attributes["dt"]),
        "method": str(attributes["method"]),
        "seed": int(attributes["seed"]),
        "start": Named("state", json.loads(attributes["start"])),
        "varied": Named("varied name", varied),
        "failed": read_only(np.flatnonzero(dataset["failed"].values)),
        "negative": read_only(np.flatnonzero(dataset["negative"].values)),
        "reached_zero": reached_zero(landed),
        "warnings": tuple(json.loads(attributes["warnings"])),
        "versions": Named("package", json.loads(attributes["versions"])),
    }
