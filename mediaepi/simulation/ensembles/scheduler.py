"""Keeps the pools supplied with tasks, and enters what they send back."""

import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice

from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import PathInputs, Progress, Task
from mediaepi.simulation.ensembles.run_state import RunState
from mediaepi.simulation.ensembles.worker import RemoteRunner, run_slices

IN_FLIGHT_PER_WORKER = 2  # one running and one queued, so that no worker waits for us
WINDOW_PER_WORKER = 4
# A slice copies or sends the memory of its task. It lasts long enough for that to cost about 1%.
_LOCAL_SECONDS, _LOCAL_BYTES_PER_SECOND = 0.3, 1e7
_REMOTE_BYTES_PER_SECOND, _DRIVER_BYTES_PER_SECOND = 2e6, 1e8
# The most that a lost worker costs, and that one which no recall reaches goes on for nothing.
_LONGEST_SECONDS = 60.0
_POLL_SECONDS = 0.1
_RECOUNT_SECONDS = 2.0  # a cluster can grow or shrink during a run
# A stop waits so long for a reply to begin, and so long in all. Slurm kills 30 s after its SIGTERM.
_SILENCE_SECONDS, _RECALL_SECONDS = 2.0, 10.0


class Scheduler:
    """Hands the waiting tasks to the pools in slices. With `is_alone`, it runs them in its own thread."""

    def __init__(
        self, engine: Engine, inputs: PathInputs, state: RunState, pools: Sequence[Pool], is_alone: bool
    ) -> None:
        self._is_alone = is_alone
        self._engine, self._inputs, self._state, self._pools = engine, inputs, state, pools
        self._remote = RemoteRunner(engine.job)
        totals = sum(probe.bytes_for(state.task_size) for probe in engine.probes.values())
        self._task_bytes = engine.job.ring_bytes + totals
        self._batches = {pool: 1 if pool.is_local else pool.threads for pool in pools}  # tasks in one call
        self._running: dict[Future[list[Progress]], tuple[Pool, list[int]]] = {}
        self._workers: dict[Pool, int] = {}
        self._recount = 0.0

    def _slots(self) -> int:
        """How many tasks run at once."""
        return sum(count * self._batches[pool] for pool, count in self._workers.items())

    def supply(self, checkpoint_gap: float) -> None:
        """Another process keeps its task until that is finished, or a checkpoint needs its state."""
        if time.monotonic() >= self._recount:
            self._workers = {pool: pool.workers() for pool in self._pools}
            self._recount = time.monotonic() + _RECOUNT_SECONDS
        running = {number for _, numbers in self._running.values() for number in numbers}
        waiting = self._state.waiting(running, WINDOW_PER_WORKER * self._slots())
        for depth in range(1, IN_FLIGHT_PER_WORKER + 1):  # every worker gets one before any gets two
            for pool, count in self._workers.items():
                for _ in range(depth * count - sum(owner is pool for owner, _ in self._running.values())):
                    if not (numbers := list(islice(waiting, self._batches[pool]))):
                        return
                    self._running[self._submit(pool, numbers, checkpoint_gap)] = pool, numbers

    def _submit(self, pool: Pool, numbers: list[int], checkpoint_gap: float) -> Future[list[Progress]]:
        spans = {number: self._state.paths_of(number) for number in numbers}
        tasks = [
            Task(paths, self._inputs.select(paths), self._state.open.get(n)) for n, paths in spans.items()
        ]
        if pool.is_local:
            seconds = max(_LOCAL_SECONDS, self._task_bytes / _LOCAL_BYTES_PER_SECOND)
            submit = pool.run_here if self._is_alone else pool.submit
            return submit(run_slices, self._engine, tasks, min(seconds, _LONGEST_SECONDS))
        rate = min(_REMOTE_BYTES_PER_SECOND, _DRIVER_BYTES_PER_SECOND / self._slots())
        seconds = max(checkpoint_gap, self._task_bytes / rate)
        return pool.submit(self._remote, tasks, min(seconds, _LONGEST_SECONDS))

    def collect(self) -> None:
        """Waits a moment for replies. A worker's error is raised here."""
        for future in wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done:
            self._enter(future)

    def recall(self) -> None:
        """Takes in the work under way, from all the workers that answer in time."""
        for pool in self._pools if self._running else ():
            pool.recall()
        deadline = time.monotonic() + _RECALL_SECONDS
        silence = _SILENCE_SECONDS + self._task_bytes / _REMOTE_BYTES_PER_SECOND
        while self._running and (left := deadline - time.monotonic()) > 0:
            if not (done := wait(self._running, min(silence, left), FIRST_COMPLETED).done):
                return
            for future in done:
                # Its task stays as it was, and meets any fault of its own again if the run goes on.
                if future.cancelled() or future.exception():
                    del self._running[future]
                else:
                    self._enter(future)

    def _enter(self, future: Future[list[Progress]]) -> None:
        _, numbers = self._running.pop(future)
        for number, progress in zip(numbers, future.result(), strict=False):  # none, if it never began
            self._state.enter(number, progress)
