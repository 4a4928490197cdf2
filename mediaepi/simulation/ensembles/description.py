"""All that decides the numbers of a run. Checkpoints and MPI ranks compare it, to know the same run."""

import copy
import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mediaepi.compiler.walls import possible_walls
from mediaepi.simulation.ensembles.job import Job, PathInputs
from mediaepi.simulation.recorders.time_grid import clock_for
from mediaepi.simulation.result_files.layout import as_tuples

_PAST = "history or initial values"


def _fingerprint(*arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        if array is not None and array.size:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def describe(job: Job, inputs: PathInputs) -> dict[str, Any]:
    """In what JSON can hold, and arrays. The keys are how an error names what differs."""
    texts = job.system.structure
    walls = [possible_walls(job.system)[wall].name for wall in job.walls]
    histories = {job.system.state_names[state]: table for state, table in job.histories.items()}
    written = {
        key: value for key in ("groups", "flows", "stages", "events") if (value := getattr(texts, key))
    }
    equations = [texts.equations, dict(texts.definitions), texts.noise, sorted(job.signed), *walls]
    return {
        "equations": [*equations, written] if written else equations,
        "calculus": job.calculus,
        "parameters": dict(zip(job.system.parameter_names, job.parameters.tolist(), strict=True)),
        "paths": job.paths,
        "t_end": job.clock.t_end,
        "dt": job.clock.dt,
        "method": job.method,
        "seed": job.seed,
        _PAST: [job.start, job.before, histories],
        "vary": [job.varied, job.varied_history, inputs.varied],
        "increments": _fingerprint(inputs.increments),
        "record": [
            [name, type(recorder).__name__, vars(recorder)] for name, recorder in job.recorders.items()
        ],
    }


def with_tables_as_long(description: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
    """Rounding can tip a delay over a whole number of steps. Its history then has one value more or less."""
    *states, histories = description[_PAST]
    tables = dict(histories)
    for name, theirs in other[_PAST][-1].items():
        if name in tables and abs(len(tables[name]) - len(theirs)) == 1:
            tables[name] = np.append(tables[name], theirs[-1])[: len(theirs)]
    return {**description, _PAST: [*states, tables]}


def with_fingerprints(description: Mapping[str, Any]) -> dict[str, Any]:
    """As checkpoints of format 1 have it."""
    (start, before, histories), (*names, varied) = description[_PAST], description["vary"]
    past = _fingerprint(start, before, *histories.values())
    return {**description, _PAST: past, "vary": [*names, _fingerprint(varied)]}


def as_described(job: Job, inputs: PathInputs, description: Mapping[str, Any]) -> tuple[Job, PathInputs]:
    """The run with the very numbers of a description that differs from its own by rounding alone."""
    start, before, histories = description[_PAST]
    recorders = {name: copy.copy(recorder) for name, recorder in job.recorders.items()}
    for name, _, fields in description["record"]:
        recorders[name]._set(**{key: as_tuples(value) for key, value in fields.items()})
    job = dataclasses.replace(
        job,
        parameters=np.array([description["parameters"][name] for name in job.system.parameter_names]),
        clock=clock_for(description["t_end"], description["dt"]),
        start=start,
        before=before,
        histories={state: histories[job.system.state_names[state]] for state in job.histories},
        recorders=recorders,
    )
    return job, dataclasses.replace(inputs, varied=description["vary"][-1])
