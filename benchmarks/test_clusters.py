"""What it costs to spread a run over processes, to keep a checkpoint and to stop."""

import multiprocessing
import pickle
import signal
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from children import numbers_from, start
from contestants import DT, HISTORY, MODEL, START, STEPS, run

import mediaepi as me
from mediaepi.simulation.ensembles import checkpoints
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import Job, Task
from mediaepi.simulation.ensembles.request import job_for
from mediaepi.simulation.ensembles.run_state import RunState
from mediaepi.simulation.ensembles.worker import run_slices

ON_RANKS = """
import time
from mpi4py import MPI
from contestants import run
import mediaepi as me
run(64, comm=MPI.COMM_WORLD)
began = time.perf_counter()
kept = run(%d, steps=%d, record={"kept": me.%s}, comm=MPI.COMM_WORLD)["kept"].values
if MPI.COMM_WORLD.rank == 0:
    print(time.perf_counter() - began, kept.nbytes / 1e6, kept.sum())
"""
ENDLESS = """
import signal
from contestants import run
signal.signal(signal.SIGINT, signal.default_int_handler)
run(64)
print(flush=True)
run(%d, steps=10**9, threads=2)
"""

RANGES = [(value - 5, value + 5) for value in START[[0, 3]]]
LARGE_JOB = {"band": me.Moments(every=1.0), "joint": me.Density("S", "Q", bins=128, every=1.0, range=RANGES)}


@pytest.mark.parametrize(
    ("steps", "recorder", "what", "target"),
    [
        (200_000, "Final()", "final values", ">= 1.8"),
        (50_000, "Paths(8.0)", "whole paths", ">= 1.7"),
        (50_000, "Paths(2.0)", "whole paths", ">= 1.7"),
    ],
)
def test_two_mpi_ranks(race, steps, recorder, what, target):
    seconds = min(timeit.repeat(partial(run, 1024), number=1, repeat=3))
    paths = round(30 / seconds * 1024 * STEPS / steps)  # for 30 s on one rank
    code = ON_RANKS % (paths, steps, recorder)
    # In this order, a drift in the machine's speed hits both alike.
    seconds, (size, *_), totals = np.transpose([numbers_from(code, ranks=n) for n in (1, 2, 2, 1)])
    assert len(set(totals)) == 1
    one, two = seconds[[0, 3]].mean(), seconds[[1, 2]].mean()
    label = f"two MPI ranks, of one's throughput, on a run of {one:.0f} s with {size:,.0f} MB of {what}"
    race.figure(label, one / two, "x", target)


def test_ctrl_c(race):
    waits = []
    for paths in (3, 10**5):
        process = start(ENDLESS % paths)
        process.stdout.readline()
        time.sleep(1)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate()[1]
        waits.append(time.perf_counter() - began)
    race.figure("from Ctrl-C to the end of the process", max(waits), "s", "<= 1")


@pytest.mark.parametrize(("paths", "steps"), [(100_000, 20_000), (4, 60_000_000)])
def test_checkpoints(race, tmp_path, monkeypatch, paths, steps):
    """The difference of two runs would drown in the machine's noise, so the writes themselves are timed."""
    writes, save = [], checkpoints.Checkpoint.save
    monkeypatch.setattr(
        checkpoints.Checkpoint,
        "save",
        lambda self: writes.append(timeit.timeit(lambda: save(self), number=1)),
    )
    record = {"end": me.Final(), "band": me.Moments()}
    seconds = timeit.timeit(
        partial(run, paths, MODEL, steps, record=record, checkpoint=tmp_path / "state"), number=1
    )
    assert len(writes) >= 3
    label = f"{len(writes)} checkpoints of {paths:,} paths in {seconds:.0f} s, share of the time"
    race.figure(label, 100 * sum(writes) / seconds, "%", "< 2")


def best_of(function):
    return min(timeit.repeat(function, number=10, repeat=10)) / 10


@pytest.mark.filterwarnings("ignore:.*stationary")
def test_the_cost_of_a_task_and_of_a_merge(race):
    """For 10^6 paths of 5000 days, with daily Moments and a joint Density of 128 x 128 bins."""
    job, inputs = job_for(MODEL, 10**6, 5000, DT, seed=1, history=HISTORY, record=LARGE_JOB)
    engine = Engine(job)
    state = RunState(job, engine.probes, job.task_size())
    paths = state.paths_of(0)
    (progress,) = run_slices(engine, [Task(paths, inputs.select(paths), None)], 0)
    task = Task(paths, inputs.select(paths), progress)
    reply = pickle.dumps(progress, 5)

    def merge():
        for name, probe in engine.probes.items():
            probe.merge(state.totals[name], progress.totals[name], paths)

    race.figure(f"paths in each of {state.tasks} tasks", state.task_size, "")
    race.figure("state of a task, as sent", len(reply) / 1e6, "MB")
    waiting = [progress.totals[name] for name, probe in engine.probes.items() if probe.merges_in_order]
    race.figure("what a finished task keeps until its turn", len(pickle.dumps(waiting, 5)) / 1e6, "MB")
    race.figure(
        "driver: packing a slice and unpacking its reply",
        1e3 * best_of(lambda: (pickle.dumps((job, [task]), 5), pickle.loads(reply))),
        "ms",
    )
    race.figure("driver: merging a task", 1e3 * best_of(merge), "ms")
    race.figure(
        "worker: setting up a slice",
        1e3 * best_of(lambda: Engine(job).resume(task, progress)),
        "ms",
    )


@pytest.mark.filterwarnings("ignore:.*(stationary|range)")
@pytest.mark.parametrize("checkpoint", [None, "state"])
def test_the_bytes_that_pass_through_the_driver(race, tmp_path, monkeypatch, checkpoint):
    """Two tasks of that job, as long as they are for 10^8 paths."""
    size = job_for(MODEL, 10**8, 5000, DT)[0].task_size()
    monkeypatch.setattr(Job, "task_size", lambda job: size)
    sent, received = [], []

    class Counting(ProcessPoolExecutor):
        def submit(self, *call):
            sent.append(len(pickle.dumps(call, 5)))
            future = super().submit(*call)
            future.add_done_callback(lambda done: received.append(len(pickle.dumps(done.result(), 5))))
            return future

    with Counting(2, multiprocessing.get_context("spawn")) as pool:
        options = {"record": LARGE_JOB, "executor": pool, "checkpoint": checkpoint and tmp_path / checkpoint}
        run(2 * size, steps=500_000, **options)
    label = f"a task of {size} paths, {'with' if checkpoint else 'without'} a checkpoint"
    race.figure(f"{label}: to the worker", sum(sent) / 2e6, "MB")
    race.figure(f"{label}: to the driver", sum(received) / 2e6, "MB")


def test_a_process_pool(race):
    paths = 65_536
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        runners = {
            "2 threads": partial(run, paths, threads=2),
            "2 processes": partial(run, paths, executor=pool),
        }
        times = race("threads and processes", runners, 4, dict.fromkeys(runners, paths * STEPS))
    np.testing.assert_array_equal(*(result["end"].values for result in times.results.values()))
