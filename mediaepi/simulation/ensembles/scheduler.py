"""Keeps the pools supplied with tasks until the run is finished."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice

from mediaepi.parallel.pool import Pool
from mediaepi.parallel.resources import task_bytes
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import PathInputs, Progress, Task
from mediaepi.simulation.ensembles.run_state import RunState

IN_FLIGHT_PER_WORKER = 2  # one running and one queued, so that no worker waits for us
WINDOW_PER_WORKER = 4
_POLL_SECONDS = 0.1
_RECOUNT_SECONDS = 2.0  # a cluster can grow or shrink during a run


def schedule(
    engine: Engine, inputs: PathInputs, state: RunState, pools: Sequence[Pool], report: Callable[[], None]
) -> None:
    """`report` is called whenever the state is consistent, at least every `_POLL_SECONDS`."""
    size = task_bytes(engine.job, engine.probes, state.task_size)
    running: dict[Future[list[Progress]], tuple[Pool, list[int]]] = {}
    workers: list[int] = []
    recount = 0.0

    def task(number: int) -> Task:
        paths = state.paths_of(number)
        return Task(paths, inputs.select(paths), state.open.get(number))

    def supply() -> None:
        window = WINDOW_PER_WORKER * sum(
            count * pool.batch for pool, count in zip(pools, workers, strict=True)
        )
        waiting = state.waiting({number for _, numbers in running.values() for number in numbers}, window)
        for depth in range(1, IN_FLIGHT_PER_WORKER + 1):  # every worker gets one before any gets two
            for pool, count in zip(pools, workers, strict=True):
                for _ in range(depth * count - sum(owner is pool for owner, _ in running.values())):
                    if not (numbers := list(islice(waiting, pool.batch))):
                        return
                    running[pool.submit(engine, [task(number) for number in numbers], size)] = pool, numbers

    try:
        while not state.finished:
            if time.monotonic() >= recount:
                workers, recount = [pool.workers() for pool in pools], time.monotonic() + _RECOUNT_SECONDS
            supply()
            report()
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                for number, progress in zip(running.pop(future)[1], future.result(), strict=True):
                    state.enter(number, progress)
    finally:
        for future in running:
            future.cancel()
