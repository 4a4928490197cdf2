"""Keeps the state of a run on disk, so that the same call can go on after a kill.

The file is a sealed `archive`. Its entry "header" is JSON: the format, the description of the run, and how
far each stage and task has come. docs/result-files.md has the rest.
"""

import dataclasses
import json
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mediaepi import atomic
from mediaepi.differences import alike, differences
from mediaepi.simulation.ensembles.description import (
    as_described,
    describe,
    with_fingerprints,
    with_tables_as_long,
)
from mediaepi.simulation.ensembles.job import Job, PathInputs, Progress
from mediaepi.simulation.ensembles.run_state import RunState
from mediaepi.simulation.recorders.base import Probe, Totals
from mediaepi.simulation.result_files import archive
from mediaepi_kernels.codegen.tape import LANES

FORMAT = 2
_ENSEMBLE = "ensemble"  # the kind of a file whose header names none
_TASK_ARRAYS = ("excluded", "carried", "ring")  # attributes of `Progress`, and names in the file
_ARRAY = "see entry"  # the key of a JSON object that stands for an array; no user's name has a space
_START_AGAIN = "give another path, or delete the file to start again"
# Writes take at most the first share of the time. Past a minute apart, they may take the second.
_SHARE_OF_TIME, _LARGER_SHARE_OF_TIME = 0.01, 0.1
_LEAST_SECONDS, _USUAL_MOST_SECONDS, _MOST_SECONDS = 2.0, 60.0, 600.0


def gap_after(write_seconds: float) -> float:
    most = min(max(write_seconds / _LARGER_SHARE_OF_TIME, _USUAL_MOST_SECONDS), _MOST_SECONDS)
    return min(max(write_seconds / _SHARE_OF_TIME, _LEAST_SECONDS), most)


def stored_step(path: Path | None) -> dict[str, Any]:
    """What a checkpoint holds of its step, if anything. `Checkpoint` says what is wrong with a file."""
    if path is not None and path.is_file():
        with suppress(Exception), path.open("rb") as file:
            return dict(json.loads(archive.Archive(file)["header"].tobytes())["step"])
    return {}


class CheckpointFile:
    """One of this `kind`, whose format is at most `newest`.

    Attributes:
        gap: The seconds from one write to the next.
        stored: The earlier file, once its header is read.
    """

    def __init__(self, path: Path, kind: str, newest: int) -> None:
        self.path, self._kind, self._newest = path, kind, newest
        self.gap, self._due, self._has_warned = _LEAST_SECONDS, 0.0, False
        self._file: BinaryIO | None = None

    def close(self) -> None:
        """The earlier file stays open until its arrays are read, straight into their place."""
        if self._file is not None:
            self._file.close()

    def read_header(self) -> bytes:
        try:
            self._file = self.path.open("rb")
            if not archive.is_sealed(self._file):
                raise ValueError(f"{self.path} is damaged or is not a checkpoint; {_START_AGAIN}")
        except OSError as error:
            raise ValueError(f"cannot read the checkpoint {self.path}: {error.strerror}") from None
        self.stored = archive.Archive(self._file)
        header = json.loads(text := self.stored["header"].tobytes())
        if (kind := header.get("kind", _ENSEMBLE)) != self._kind:
            raise ValueError(f"the checkpoint {self.path} is from {kind}, not {self._kind}; {_START_AGAIN}")
        if header["format"] > self._newest:
            raise ValueError(
                f"the checkpoint {self.path} has format {header['format']}: it needs a newer mediaepi"
            )
        return text

    def require_same(self, differing: str) -> None:
        if differing:
            raise ValueError(
                f"the checkpoint {self.path} belongs to another run, which differs in {differing}; "
                + _START_AGAIN
            )

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, arrays: Callable[[], Mapping[str, np.ndarray]]) -> bool:
        """Whether it was written. A failure only warns, since the run is sound."""
        self.close()
        began, is_written = time.monotonic(), False
        try:
            with atomic.replacing(self.path) as file:
                archive.write(file, arrays())
            is_written = True
        except (OSError, MemoryError) as error:
            if not self._has_warned:
                cause = error if isinstance(error, OSError) else f"no memory is left to write {self.path}"
                warnings.warn(f"{cause}; the run goes on, and the last checkpoint is intact", stacklevel=3)
            self._has_warned = True
        self.gap = gap_after(time.monotonic() - began)
        self._due = time.monotonic() + self.gap
        return is_written


class Checkpoint(CheckpointFile):
    """Reads `path` if it exists. `job` and `inputs` are then the run as it was begun.

    That run has the stored seed, unless the user gave one, and its own rounding of every number. If a release
    without walls began it, it goes on without them, so that all its paths are alike.
    """

    def __init__(
        self,
        path: Path,
        job: Job,
        inputs: PathInputs,
        seed_given: bool,
        step: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(path, _ENSEMBLE, FORMAT)
        self.job, self.inputs, self._step = job, inputs, step
        self._stored_stages: dict[str, Any] = {}
        self._states: dict[str, RunState] = {}
        self._entries_saved: dict[str, int] = {}
        try:
            if path.is_file():
                self._description = self._take_up(self._read_header(), seed_given)
            else:
                self._description = describe(job, inputs)
            atomic.check_writable(path)
        except BaseException:
            self.close()
            raise

    def _read_header(self) -> dict[str, Any]:
        text = self.read_header()
        header, stored = json.loads(text), self.stored

        def with_array(keys: dict[str, Any]) -> Any:
            if _ARRAY not in keys:
                return keys
            if keys != header["run"]["vary"][-1]:
                return stored[keys[_ARRAY]]
            # It can be larger than the result, so it takes the place of ours. None differs from any array.
            return self.inputs.varied if stored.replace(self.inputs.varied, keys[_ARRAY], alike) else None

        return dict(json.loads(text, object_hook=with_array))

    def _take_up(self, header: dict[str, Any], seed_given: bool) -> dict[str, Any]:
        """Makes the stored run ours, and returns its description."""
        stored, self._stored_stages = header["run"], header["stages"]

        def differing(job: Job) -> str:
            description = describe(job, self.inputs)
            if header["format"] == 1:  # it has too few of the numbers to take them over
                return differences(with_fingerprints(description), stored, tolerance=0)
            return differences(with_tables_as_long(description, stored), stored)

        job = self.job if seed_given else dataclasses.replace(self.job, seed=stored["seed"])
        if job.walls and not differing(without_walls := dataclasses.replace(job, walls=())):
            job = without_walls
        self.require_same(differing(job))
        if header["format"] == 1:
            self.job = job
            return describe(job, self.inputs)
        job = dataclasses.replace(job, ring_lengths=dict(header["rings"]))
        self.job, self.inputs = as_described(job, self.inputs, stored)
        return dict(stored)

    def state_of(self, stage: str, job: Job, probes: Mapping[str, Probe]) -> RunState:
        """The state of this stage as it was stored, or else a fresh one. From now on it is saved."""
        stored = self._stored_stages.get(stage)
        state = self._states[stage] = RunState(
            job, probes, stored["task_size"] if stored else job.task_size()
        )
        if stored:
            state.merged = stored["merged"]
            self._fill(f"{stage}.merged", state, state.totals)
            for number, block, step in stored["open"]:
                state.enter(number, self._read_task(f"{stage}.task{number}", state, number, block, step))
            self._entries_saved[stage], self._due = state.entries, time.monotonic() + self.gap
        return state

    def _read_task(self, part: str, state: RunState, number: int, block: int, step: int) -> Progress:
        memory = {key: self.stored[f"{part}.{key}"] for key in _TASK_ARRAYS}
        progress, paths = Progress({}, block=block, step=step, **memory), state.paths_of(number)
        for position, (name, probe) in enumerate(state.probes.items()):
            is_stored = all(f"{part}.{position}.{key}" in self.stored for key in probe.shapes(paths))
            if is_stored or not progress.finished:  # or else they are merged already
                progress.totals[name] = probe.empty(paths)
        self._fill(part, state, progress.totals)
        return progress

    def _fill(self, part: str, state: RunState, totals: dict[str, Totals]) -> None:
        for name, array in _entries(part, state, totals, state.job.paths):
            self.stored.fill(array, name)

    def save_if_due(self) -> None:
        if self.is_due:
            self.save()

    def save(self) -> None:
        """Does nothing if there is no progress to add."""
        entries = {stage: state.entries for stage, state in self._states.items()}
        is_new = entries != self._entries_saved and all(state.is_whole for state in self._states.values())
        if is_new and self.write(self._arrays):
            self._entries_saved = entries

    def _arrays(self) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        stages = {}
        for stage, state in self._states.items():
            tasks = [[number, progress.block, progress.step] for number, progress in state.open.items()]
            stages[stage] = {"task_size": state.task_size, "merged": state.merged, "open": tasks}
            arrays.update(_entries(f"{stage}.merged", state, state.totals, state.paths_reached()))
            for number, progress in state.open.items():
                part = f"{stage}.task{number}"
                arrays.update(_entries(part, state, progress.totals, (progress.block + 1) * LANES))
                arrays |= {f"{part}.{key}": getattr(progress, key) for key in _TASK_ARRAYS}

        def stand_in(array: np.ndarray) -> dict[str, str]:
            arrays[name := f"run.{len(arrays)}"] = array
            return {_ARRAY: name}

        rings = list(self.job.ring_lengths.items())
        header = {
            "format": FORMAT,
            "run": self._description,
            "step": self._step,
            "rings": rings,
            "stages": stages,
        }
        arrays["header"] = np.frombuffer(json.dumps(header, default=stand_in).encode(), np.uint8)
        return arrays


def _entries(
    part: str, state: RunState, totals: dict[str, Totals], paths: int
) -> Iterator[tuple[str, np.ndarray]]:
    """What so many paths have filled. Recorders go by position, since their names are the user's text."""
    for position, (name, probe) in enumerate(state.probes.items()):
        if name in totals:
            for key, array in probe.filled(totals[name], paths).items():
                yield f"{part}.{position}.{key}", array
