"""Keeps the pools supplied with tasks until the run is finished."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice

from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import PathInputs, Progress, Task
from mediaepi.simulation.ensembles.run_state import RunState
from mediaepi.simulation.ensembles.worker import run_remotely, run_slices

IN_FLIGHT_PER_WORKER = 2  # one running and one queued, so that no worker waits for us
WINDOW_PER_WORKER = 4
# A slice copies or sends the memory of its task. It lasts long enough for that to cost about 1%.
_LOCAL_SECONDS, _LOCAL_BYTES_PER_SECOND = 0.3, 1e7
_REMOTE_SECONDS, _REMOTE_BYTES_PER_SECOND = 1.0, 2e6
_POLL_SECONDS = 0.1
_RECOUNT_SECONDS = 2.0  # a cluster can grow or shrink during a run


def schedule(
    engine: Engine, inputs: PathInputs, state: RunState, pools: Sequence[Pool], report: Callable[[], None]
) -> None:
    """`report` is called whenever the state is consistent, at least every `_POLL_SECONDS`."""
    size = engine.job.ring_bytes + sum(probe.bytes_for(state.task_size) for probe in engine.probes.values())
    running: dict[Future[list[Progress]], tuple[Pool, list[int]]] = {}
    workers: list[int] = []
    recount = 0.0
    batches = [1 if pool.is_local else pool.threads for pool in pools]  # tasks in one call

    def submit(pool: Pool, numbers: list[int]) -> Future[list[Progress]]:
        spans = {number: state.paths_of(number) for number in numbers}
        tasks = [Task(paths, inputs.select(paths), state.open.get(number)) for number, paths in spans.items()]
        if pool.is_local:
            return pool.submit(run_slices, engine, tasks, max(_LOCAL_SECONDS, size / _LOCAL_BYTES_PER_SECOND))
        return pool.submit(
            run_remotely, engine.job, tasks, max(_REMOTE_SECONDS, size / _REMOTE_BYTES_PER_SECOND)
        )

    def supply() -> None:
        window = WINDOW_PER_WORKER * sum(count * batch for count, batch in zip(workers, batches, strict=True))
        waiting = state.waiting({number for _, numbers in running.values() for number in numbers}, window)
        for depth in range(1, IN_FLIGHT_PER_WORKER + 1):  # every worker gets one before any gets two
            for pool, count, batch in zip(pools, workers, batches, strict=True):
                for _ in range(depth * count - sum(owner is pool for owner, _ in running.values())):
                    if not (numbers := list(islice(waiting, batch))):
                        return
                    running[submit(pool, numbers)] = pool, numbers

    while not state.finished:
        if time.monotonic() >= recount:
            workers, recount = [pool.workers() for pool in pools], time.monotonic() + _RECOUNT_SECONDS
        supply()
        report()
        for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
            for number, progress in zip(running.pop(future)[1], future.result(), strict=True):
                state.enter(number, progress)
