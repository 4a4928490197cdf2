"""The layout of a result file: one flat NetCDF dataset that xarray opens without this package.

Field `f` of record `r` is the variable `r_f`, and its axes are `r_<axis>` or `path`. The attribute
"records" is JSON that says which variable is which, so a user's names never have to be valid in NetCDF.
"""

from __future__ import annotations

import dataclasses
import json
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import mediaepi
from mediaepi.arguments import Integers, Mask
from mediaepi.differences import differences
from mediaepi.model.model import Model
from mediaepi.results import Named, read_only, unused
from mediaepi.simulation.recorders.base import RECORD_KINDS, Record
from mediaepi.simulation.recorders.health import reached_zero
from mediaepi.simulation.result_files.blocks import Rows, Values

if TYPE_CHECKING:
    import xarray

FORMAT = 1
FORMAT_ATTRIBUTE = "mediaepi_format"
_SHARED_NAMES = ("path", "failed", "negative", "varied", "varied_name")

Variables = dict[str, tuple[tuple[str, ...], Values]]


class Contents(NamedTuple):
    """What a file holds. Each variable is the names of its axes, and its values."""

    variables: Variables
    attributes: dict[str, Any]


def _variables_of(record: Record, stem: str) -> tuple[Variables, dict[str, str]]:
    """The variables by name, and the name for each array field."""

    def named(key: str) -> str:
        return {"path": "path", "values": stem}.get(key, f"{stem}_{key.lstrip('_')}")

    arrays = {key: (axes, getattr(record, key)) for key, axes in record._dimensions().items()}
    fields = {key: named(key) for key in arrays}
    arrays |= record._derived()
    arrays |= {axis: ((axis,), np.asarray(labels)) for axis, labels in record._coordinates().items()}
    return {named(key): (tuple(map(named, axes)), array) for key, (axes, array) in arrays.items()}, fields


def _flags(numbers: Integers, paths: int) -> Mask:
    flags = np.zeros(paths, bool)
    flags[numbers] = True
    return flags


def _table(name: str, rows: Mapping[str, NDArray[Any]]) -> Variables:
    """Named rows with a value for each path."""
    if not rows:
        return {}
    axis = f"{name}_name"
    return {name: ((axis, "path"), Rows(list(rows.values()))), axis: ((axis,), np.array(list(rows)))}


def contents_of(run: Mapping[str, Any]) -> Contents:
    """`run` holds the fields of an `Ensemble`, as `run_from` returns them."""
    paths = run["paths"]
    variables: Variables = {name: (("path",), _flags(run[name], paths)) for name in ("failed", "negative")}
    variables |= _table("varied", run["varied"])
    landed = {name: _flags(numbers, paths) for name, numbers in run["reached_zero"].items()}
    variables |= _table("reached_zero", landed)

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
        plain = {  # a field at its default is left out, so that releases before that field open the file
            field.name: getattr(record, field.name)
            for field in dataclasses.fields(record)
            if field.name not in fields and getattr(record, field.name) != field.default
        }
        manifest.append({"name": name, "kind": record._kind, "variables": fields, "fields": plain})

    attributes = {
        FORMAT_ATTRIBUTE: FORMAT,
        "model": json.dumps(run["model"].to_dict() | {"bounds": _finite_bounds(run["model"])}),
        "parameters": json.dumps(dict(run["model"].parameters)),
        "start": json.dumps(dict(run["start"])),
        **{key: run[key] for key in ("paths", "t_end", "dt", "method")},
        **({} if run["step_error"] is None else {"step_error": run["step_error"]}),
        **({"t_start": run["t_start"]} if run["t_start"] else {}),
        "seed": np.uint64(run["seed"]),
        "seed_text": str(run["seed"]),  # R reads every number as a double
        "versions": json.dumps(dict(run["versions"])),
        "warnings": json.dumps(run["warnings"]),
        "records": json.dumps(manifest),
    }
    return Contents(variables, attributes)


def to_dataset(run: Mapping[str, Any]) -> xarray.Dataset:
    import xarray

    variables, attributes = contents_of(run)
    arrays = {
        name: (axes, np.stack(values.rows) if isinstance(values, Rows) else values)
        for name, (axes, values) in variables.items()
    }
    return _with_groups(xarray.Dataset(arrays, attrs=attributes), run["model"].groups)


def _with_groups(dataset: xarray.Dataset, groups: Sequence[str]) -> xarray.Dataset:
    """What is per group also gets a variable of its own, such as `end_I`, along the axis "group"."""
    group = unused("group", dataset.variables)
    for key, array in list(dataset.data_vars.items()) if groups else ():
        for axis in (axis for axis in array.dims if str(axis).endswith("_quantity") and axis in array.coords):
            names = array[axis].to_numpy().tolist()
            for stem in dict.fromkeys(name.rpartition("[")[0] for name in names):
                if set(entries := [f"{stem}[{label}]" for label in groups]) <= set(names):
                    own = (
                        array.sel({axis: entries}).rename({axis: group}).assign_coords({group: list(groups)})
                    )
                    dataset[unused(f"{key}_{stem}", dataset.variables)] = own.transpose(..., group)
    return dataset


def _finite_bounds(model: Model) -> dict[str, list[float | str]]:
    """JSON has no infinity, so it is written as text."""
    return {
        name: [end if np.isfinite(end) else str(end) for end in ends] for name, ends in model.bounds.items()
    }


def as_tuples(value: Any) -> Any:
    """JSON gives lists back for the tuples of a record or a recorder."""
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value


def _rows(name: str, arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    if name not in arrays:
        return {}
    return dict(zip(map(str, arrays[f"{name}_name"]), read_only(arrays[name]), strict=True))


def _model_from(attributes: Mapping[str, Any]) -> Model:
    keys = json.loads(attributes["model"])
    keys["bounds"] = {name: [float(end) for end in ends] for name, ends in keys["bounds"].items()}
    model = Model(**keys)
    # Files without a seal have only this to guard their parameters.
    if changed := differences(model.parameters, json.loads(attributes["parameters"]), tolerance=0):
        raise ValueError(f"its attributes 'model' and 'parameters' differ in {changed}")
    return model


def run_from(attributes: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    """The fields of an `Ensemble`. It asks for no array twice, and for none that it can derive."""
    for name in mediaepi.__all__:  # a kind of record is known once its module is imported
        if name.endswith("Record"):
            getattr(mediaepi, name)
    model, records, of_records = _model_from(attributes), {}, set()
    for entry in json.loads(attributes["records"]):
        fields = {key: as_tuples(value) for key, value in entry["fields"].items()}
        fields |= {key: arrays[variable] for key, variable in entry["variables"].items()}
        records[entry["name"]] = RECORD_KINDS[entry["kind"]](**fields)
        of_records.update(entry["variables"].values())
    # In a file without landings, a record of the user's may have their name.
    landed = {} if "reached_zero" in of_records else _rows("reached_zero", arrays)
    failed = arrays["failed"]
    return {
        "_records": Named("record", records),
        "model": model,
        "paths": len(failed),  # the attribute is stale if a user has kept only some paths
        "t_start": float(attributes["t_start"]) if "t_start" in attributes else 0.0,
        "t_end": float(attributes["t_end"]),
        "dt": float(attributes["dt"]),
        "step_error": float(attributes["step_error"]) if "step_error" in attributes else None,
        "method": str(attributes["method"]),
        "seed": int(attributes["seed"]),
        "start": Named("state", json.loads(attributes["start"])),
        "varied": Named("varied name", _rows("varied", arrays)),
        "failed": read_only(np.flatnonzero(failed)),
        "negative": read_only(np.flatnonzero(arrays["negative"])),
        "reached_zero": reached_zero({name: np.flatnonzero(flags) for name, flags in landed.items()}),
        "warnings": tuple(json.loads(attributes["warnings"])),
        "versions": Named("package", json.loads(attributes["versions"])),
    }
