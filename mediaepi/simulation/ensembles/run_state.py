"""The state of a run: the totals of the tasks merged so far, and the progress of those under way."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from mediaepi.simulation.ensembles.job import Job, Progress
from mediaepi.simulation.recorders.base import Probe


class RunState:
    """Tasks are merged in the order of their paths, whenever they finish, so the sums never differ."""

    def __init__(self, job: Job, probes: Mapping[str, Probe], task_size: int) -> None:
        self.job, self.probes, self.task_size = job, probes, task_size
        self.tasks = -(-job.paths // task_size)
        self.merged = 0
        self.totals = {name: probe.empty(range(job.paths)) for name, probe in probes.items()}
        self.open: dict[int, Progress] = {}

    @property
    def finished(self) -> bool:
        return self.merged == self.tasks

    def paths_of(self, task: int) -> range:
        return range(task * self.task_size, min((task + 1) * self.task_size, self.job.paths))

    def waiting(self, running: Collection[int], window: int) -> Iterator[int]:
        """The tasks to run next. None is over `window` ahead of the merge, which bounds the memory."""
        for task in range(self.merged, min(self.merged + window, self.tasks)):
            if task not in running and not (task in self.open and self.open[task].finished):
                yield task

    def enter(self, task: int, progress: Progress) -> None:
        self.open[task] = progress
        while self.merged in self.open and self.open[self.merged].finished:
            parts = self.open.pop(self.merged).totals
            for name, probe in self.probes.items():
                probe.merge(self.totals[name], parts[name], self.paths_of(self.merged))
            self.merged += 1

    def path_steps(self) -> int:
        steps = self.job.clock.steps
        merged = min(self.merged * self.task_size, self.job.paths) * steps
        return merged + sum(progress.path_steps(steps) for progress in self.open.values())

    def records(self) -> dict[str, Any]:
        return {name: probe.record(self.totals[name]) for name, probe in self.probes.items()}
