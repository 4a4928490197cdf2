"""Runs tasks for a slice of time, in a thread, a process or an MPI rank."""

import copy
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import HEALTH, Job, Progress, Task


def fresh_progress(engine: Engine, paths: range, excluded: np.ndarray | None = None) -> Progress:
    totals = {name: probe.empty(paths) for name, probe in engine.probes.items()}
    return Progress(totals, np.zeros(len(paths), bool) if excluded is None else excluded)


def run_slice(engine: Engine, task: Task, seconds: float, stop: threading.Event) -> Progress:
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
        if progress.finished or stop.is_set() or time.monotonic() > deadline:
            engine.pause(work, progress)
            return progress


def _without_failed_paths(engine: Engine, task: Task, progress: Progress) -> Progress:
    """A path is absurd well before it overflows, so all its samples must go: the task starts again."""
    failed = progress.totals[HEALTH]["failed"]
    if (failed & ~progress.excluded).any() and any(probe.pools_paths for probe in engine.probes.values()):
        return fresh_progress(engine, task.paths, failed | progress.excluded)
    return progress


class RemoteSlices:
    """What another process is sent: a call that runs each task in a thread of its own.

    It is one opaque object, since Dask would look into lists and dataclasses and rebuild them.
    """

    def __init__(self, job: Job, tasks: Sequence[Task], seconds: float) -> None:
        self.job, self.tasks, self.seconds = job, tasks, seconds

    def run(self) -> list[Progress]:
        engine, stop = Engine(self.job), threading.Event()
        if len(self.tasks) == 1:
            return [run_slice(engine, self.tasks[0], self.seconds, stop)]
        with ThreadPoolExecutor(len(self.tasks)) as threads:
            try:
                return list(threads.map(lambda task: run_slice(engine, task, self.seconds, stop), self.tasks))
            finally:
                stop.set()


def run_remotely(slices: RemoteSlices) -> list[Progress]:
    return slices.run()
