"""Keeps the state of a run on disk, so that the same call can go on after a kill.

The file is a NumPy archive without pickles, followed by the SHA-256 of all that precedes it. Its entry
"header" is JSON: the format, a description of the run, and how far each stage and task has come.
"""

import dataclasses
import hashlib
import io
import json
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mediaepi import atomic
from mediaepi.compiler.walls import possible_walls
from mediaepi.errors import differences
from mediaepi.simulation.ensembles.job import Job, PathInputs, Progress
from mediaepi.simulation.ensembles.run_state import RunState
from mediaepi.simulation.recorders.base import Totals

FORMAT = 1
_TASK_ARRAYS = ("excluded", "carried", "ring")  # attributes of `Progress`, and names in the file
_LEAST_SECONDS = 2.0
_SHARE_OF_TIME = 0.01
_DIGEST_BYTES = 32


def _fingerprint(*arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        if array is not None and array.size:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def describe(job: Job, inputs: PathInputs) -> dict[str, Any]:
    """All that decides the numbers of a run, as JSON gives it back."""
    texts = job.system.structure
    walls = [possible_walls(job.system)[wall].name for wall in job.walls]
    description = {
        "equations": [texts.equations, dict(texts.definitions), texts.noise, sorted(job.signed), *walls],
        "calculus": job.calculus,
        "parameters": dict(zip(texts.parameters, job.parameters.tolist(), strict=True)),
        "paths": job.paths,
        "t_end": job.clock.t_end,
        "dt": job.clock.dt,
        "method": job.method,
        "seed": job.seed,
        "history or initial values": _fingerprint(job.start, job.before, *job.histories.values()),
        "vary": [job.varied, job.varied_history, _fingerprint(inputs.varied)],
        "increments": _fingerprint(inputs.increments),
        "record": [
            [name, type(recorder).__name__, vars(recorder)] for name, recorder in job.recorders.items()
        ],
    }
    return dict(json.loads(json.dumps(description)))


class Checkpoint:
    """Reads `path` if it exists. `job` then has the stored seed, unless the user gave one.

    A run that was begun by a release without walls goes on without them, so that all its paths are alike.
    """

    def __init__(self, path: Path, job: Job, inputs: PathInputs, seed_given: bool) -> None:
        self.path = path
        self._stages: dict[str, Any] = {}
        self._arrays: dict[str, np.ndarray] = {}
        stored = self._read() if path.is_file() else None
        self.job = job if stored is None or seed_given else dataclasses.replace(job, seed=stored["seed"])
        if stored is not None and job.walls:
            without_walls = dataclasses.replace(self.job, walls=())
            if not differences(describe(without_walls, inputs), stored):
                self.job = without_walls
        self._description = describe(self.job, inputs)
        if stored is not None and (differing := differences(self._description, stored)):
            raise ValueError(
                f"the checkpoint {path} belongs to another run, which differs in {differing}; "
                "give another path, or delete the file to start again"
            )
        atomic.check_writable(path)
        self._states: dict[str, RunState] = {}
        self._due = 0.0
        self._has_warned = False

    def _read(self) -> dict[str, Any]:
        try:
            content = self.path.read_bytes()
        except OSError as error:
            raise ValueError(f"cannot read the checkpoint {self.path}: {error.strerror}") from None
        if hashlib.sha256(memoryview(content)[:-_DIGEST_BYTES]).digest() != content[-_DIGEST_BYTES:]:
            raise ValueError(
                f"{self.path} is damaged or is not a checkpoint; "
                "give another path, or delete the file to start again"
            )
        with np.load(io.BytesIO(content[:-_DIGEST_BYTES]), allow_pickle=False) as archive:
            self._arrays = dict(archive)
        header = json.loads(self._arrays.pop("header").tobytes())
        if header["format"] > FORMAT:
            raise ValueError(
                f"the checkpoint {self.path} has format {header['format']}: it needs a newer mediaepi"
            )
        self._stages = header["stages"]
        return dict(header["run"])

    def adopt(self, stage: str, state: RunState) -> RunState:
        """The state of this stage as it was stored, or else the fresh one. From now on it is saved."""
        if stage in self._stages:
            stored = self._stages[stage]
            state = RunState(state.job, state.probes, stored["task_size"])
            state.merged = stored["merged"]
            for number, block, step in stored["open"]:
                totals = {name: probe.empty(state.paths_of(number)) for name, probe in state.probes.items()}
                memory = {key: self._arrays.pop(f"{stage}.task{number}.{key}") for key in _TASK_ARRAYS}
                state.open[number] = Progress(totals, block=block, step=step, **memory)
            for name, holder, key in _all_totals(stage, state):
                holder[key][...] = self._arrays.pop(name)
        self._states[stage] = state
        return state

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        began = time.monotonic()
        arrays = dict(self._arrays)  # of stages that this run has not reached yet
        for stage, state in self._states.items():
            tasks = [[number, progress.block, progress.step] for number, progress in state.open.items()]
            self._stages[stage] = {"task_size": state.task_size, "merged": state.merged, "open": tasks}
            arrays |= {name: holder[key] for name, holder, key in _all_totals(stage, state)}
            for number, progress in state.open.items():
                arrays |= {f"{stage}.task{number}.{key}": getattr(progress, key) for key in _TASK_ARRAYS}
        header = {"format": FORMAT, "run": self._description, "stages": self._stages}
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
        try:
            with atomic.replacing(self.path) as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
                file.seek(0)
                file.write(hashlib.file_digest(file, "sha256").digest())  # type: ignore[call-overload]
        except OSError as error:
            if not self._has_warned:
                warnings.warn(f"{error}; the run goes on, and the last checkpoint is intact", stacklevel=2)
            self._has_warned = True
        ended = time.monotonic()
        self._due = ended + max(_LEAST_SECONDS, (ended - began) / _SHARE_OF_TIME)


def _all_totals(stage: str, state: RunState) -> Iterator[tuple[str, Totals, str]]:
    """(name in the archive, holder, key). Recorders go by position, since their names are the user's text."""
    parts = {"merged": state.totals} | {f"task{number}": task.totals for number, task in state.open.items()}
    for part, totals in parts.items():
        for position, arrays in enumerate(totals.values()):
            yield from ((f"{stage}.{part}.{position}.{key}", arrays, key) for key in arrays)
