"""The state of a run: the totals of the tasks merged so far, and the progress of those under way."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from mediaepi.simulation.ensembles.job import Job, Progress
from mediaepi.simulation.recorders.base import Probe


class RunState:
    """Sums are merged in the order of their paths, whenever the tasks finish, so they never differ.

    Attributes:
        merged: So many tasks, from the first, are wholly in `totals`.
        open: The later tasks that have begun. A finished one keeps only the totals that must wait.
        entries: How many times progress has been entered.
    """

    def __init__(self, job: Job, probes: Mapping[str, Probe], task_size: int) -> None:
        self.job, self.probes, self.task_size = job, probes, task_size
        self.tasks = -(-job.paths // task_size)
        self.merged = 0
        self.totals = {name: probe.empty(range(job.paths)) for name, probe in probes.items()}
        self.open: dict[int, Progress] = {}
        self.entries = self._entries_begun = 0

    @property
    def finished(self) -> bool:
        return self.merged == self.tasks

    @property
    def is_whole(self) -> bool:
        """False if an exception broke into a merge. Some paths would then be counted twice."""
        return self.entries == self._entries_begun

    def paths_of(self, task: int) -> range:
        return range(task * self.task_size, min((task + 1) * self.task_size, self.job.paths))

    def waiting(self, running: Collection[int], window: int) -> Iterator[int]:
        """The tasks to run next. None is over `window` ahead of the merge, which bounds the memory."""
        for task in range(self.merged, min(self.merged + window, self.tasks)):
            if task not in running and not (task in self.open and self.open[task].finished):
                yield task

    def enter(self, task: int, progress: Progress) -> None:
        self._entries_begun += 1
        self.open[task] = progress
        if progress.finished:
            self._merge(task, [name for name in progress.totals if not self.probes[name].merges_in_order])
        while self.merged in self.open and self.open[self.merged].finished:
            self._merge(self.merged, list(self.open[self.merged].totals))
            del self.open[self.merged]
            self.merged += 1
        self.entries += 1

    def _merge(self, task: int, names: list[str]) -> None:
        for name in names:
            self.probes[name].merge(self.totals[name], self.open[task].totals.pop(name), self.paths_of(task))

    def paths_reached(self) -> int:
        """No later path is in `totals`."""
        tasks = max([self.merged, *(task + 1 for task, progress in self.open.items() if progress.finished)])
        return min(tasks * self.task_size, self.job.paths)

    def path_steps(self) -> int:
        clock = self.job.clock
        merged = min(self.merged * self.task_size, self.job.paths) * clock.steps_taken
        return merged + sum(progress.path_steps(clock) for progress in self.open.values())

    def records(self) -> dict[str, Any]:
        return {name: probe.record(self.totals[name]) for name, probe in self.probes.items()}
