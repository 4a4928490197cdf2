"""Runs tasks for a slice of time, in a thread, a process or an MPI rank."""

import copy
import time
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mediaepi.parallel.pool import Pool, cancelled
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import HEALTH, Job, Progress, Task


def fresh_progress(engine: Engine, paths: range, excluded: np.ndarray | None = None) -> Progress:
    totals = {name: probe.empty(paths) for name, probe in engine.probes.items()}
    return Progress(totals, np.zeros(len(paths), bool) if excluded is None else excluded)


@np.errstate(all="ignore")  # in any thread, whatever its owner has set
def run_slice(engine: Engine, task: Task, seconds: float) -> Progress:
    """Advances a task until it is finished or the time is up.

    The task is left as it was, so that a checkpoint can hold it meanwhile and a lost worker can be replaced.
    """
    deadline = time.monotonic() + seconds
    if task.progress is None:
        progress = fresh_progress(engine, task.paths)
    else:
        progress = copy.copy(task.progress)
        progress.totals = copy.deepcopy(progress.totals)
    work = engine.resume(task, progress)
    while True:
        engine.advance(task, progress, work)
        if progress.finished:
            progress = _without_failed_paths(engine, task, progress)
        if progress.finished or cancelled() or time.monotonic() > deadline:
            engine.pause(work, progress)
            return progress


def _without_failed_paths(engine: Engine, task: Task, progress: Progress) -> Progress:
    """A path is absurd well before it overflows, so all its samples must go: the task starts again."""
    failed = progress.totals[HEALTH]["failed"]
    if (failed & ~progress.excluded).any() and any(probe.pools_paths for probe in engine.probes.values()):
        return fresh_progress(engine, task.paths, failed | progress.excluded)
    return progress


def run_slices(engine: Engine, tasks: Sequence[Task], seconds: float) -> list[Progress]:
    """Each task in a thread of its own. A call that was recalled before it began returns nothing."""
    if cancelled():
        return []
    if len(tasks) == 1:
        return [run_slice(engine, tasks[0], seconds)]
    with Pool(len(tasks), is_part=True) as pool:
        return pool.map(lambda task: run_slice(engine, task, seconds), tasks)


class RemoteRunner:
    """Compiled code cannot be sent to another process, so it gets the job, and compiles at the first call."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __reduce__(self) -> tuple[type, tuple[Job]]:
        return RemoteRunner, (self._job,)

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self._job)

    def __call__(self, tasks: Sequence[Task], seconds: float) -> list[Progress]:
        return run_slices(self._engine, tasks, seconds)
