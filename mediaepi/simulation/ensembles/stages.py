"""Runs a job: first a pilot, if a recorder needs one, and then all the paths."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mediaepi import signals
from mediaepi.arguments import Integers
from mediaepi.parallel.pool import Pool
from mediaepi.parallel.progress_bar import progress_bar
from mediaepi.parallel.resources import require_memory
from mediaepi.simulation.ensembles.checkpoints import Checkpoint
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import HEALTH, RING, Job, PathInputs
from mediaepi.simulation.ensembles.run_state import RunState
from mediaepi.simulation.ensembles.scheduler import WINDOW_PER_WORKER, Scheduler
from mediaepi.simulation.result_files.writing import SAVING_BYTES
from mediaepi_kernels.codegen.tape import LANES

_PILOT_SHARE, _MOST_PILOT_BLOCKS = 32, 32
_SMALL_TOTALS_BYTES = 2**22


def check_memory(job: Job, threads: int, has_files: bool) -> None:
    """Files are written and read in blocks, and a checkpoint's tasks take the place of fresh ones."""
    size = job.task_size()
    tasks = min(-(-job.paths // size), WINDOW_PER_WORKER * threads)
    copies = tasks + 2 * min(tasks, threads)  # a running slice works on a copy, and returns another
    needs: dict[str, float] = {RING: job.ring_bytes * copies, "writing files": SAVING_BYTES * has_files}
    for name, probe in job.probes().items():
        what = (
            f"record {name!r}, which fewer paths, samples or bins make smaller" if name else "so many paths"
        )
        holding = copies if probe.wants(size * (tasks - 1)) else min(copies, 3)
        needs[what] = probe.bytes_for(job.paths) + probe.bytes_for(min(size, job.paths)) * holding
    require_memory(needs)


def _pilot_paths(job: Job, inputs: PathInputs) -> Integers:
    """Evenly spread, and with the extremes of all that is varied."""
    count = LANES * min(max(job.paths // (_PILOT_SHARE * LANES), 1), _MOST_PILOT_BLOCKS)
    spread = np.linspace(0, job.paths - 1, min(count, job.paths)).round().astype(np.int64)
    return np.unique(np.concatenate([spread, inputs.varied.argmin(axis=0), inputs.varied.argmax(axis=0)]))


def _needs_no_thread(engine: Engine, pools: Sequence[Pool]) -> bool:
    """Starting one costs as much as 100,000 steps, which only a brief run notices."""
    own, job = pools[0], engine.job
    is_serial = len(pools) == 1 and own.is_local and (own.threads == 1 or job.paths <= job.task_size())
    return is_serial and engine.is_brief


def _task_size(engine: Engine, is_alone: bool) -> int:
    """A run in this thread is one task, if its totals are small and that changes no sum."""
    job, probes = engine.job, engine.probes
    if not is_alone or any(probes[name].merges_in_order for name in job.recorders):
        return job.task_size()
    is_small = sum(probe.bytes_for(job.paths) for probe in probes.values()) <= _SMALL_TOTALS_BYTES
    return job.paths if is_small else job.task_size()


def _finish(
    scheduler: Scheduler, state: RunState, checkpoint: Checkpoint | None, show: Callable[[int], None]
) -> None:
    """The checkpoint is written at the end, after an error, and before a signal takes its course."""
    while not state.finished:
        try:
            while not (state.finished or signals.held()):
                scheduler.supply(checkpoint.gap if checkpoint else math.inf)
                if checkpoint:
                    checkpoint.save_if_due()
                scheduler.collect()
                show(state.path_steps())
        finally:
            if checkpoint:
                scheduler.recall()
                checkpoint.save()
        if not state.finished:
            signals.deliver()


def run_job(
    job: Job, inputs: PathInputs, pools: Sequence[Pool], checkpoint: Checkpoint | None, progress: bool | None
) -> dict[str, Any]:
    """The record of each probe."""

    def run_stage(stage: str, job: Job, inputs: PathInputs) -> dict[str, Any]:
        engine = Engine(job)
        is_alone = not checkpoint and _needs_no_thread(engine, pools)
        if checkpoint:
            state = checkpoint.state_of(stage, job, engine.probes)
        else:
            state = RunState(job, engine.probes, _task_size(engine, is_alone))
        if not state.finished:
            with progress_bar(progress, stage, job.paths * job.clock.steps_taken, state.path_steps()) as show:
                _finish(Scheduler(engine, inputs, state, pools, is_alone), state, checkpoint, show)
        return state.records()

    pilots = {name: pilot for name, recorder in job.recorders.items() if (pilot := recorder._pilot())}
    if pilots:
        paths = _pilot_paths(job, inputs)
        found = run_stage(
            "pilot", dataclasses.replace(job, paths=len(paths), recorders=pilots), inputs.select(paths)
        )
        del found[HEALTH]
        job = dataclasses.replace(job, pilots=found)
    return run_stage("ensemble", job, inputs)
