"""A signal or an error writes the checkpoint, with the work that was under way."""

import itertools
import os
import shutil
import signal
import threading

import pytest
from processes import finish, start, wait_until
from runs import assert_same, run

import mediaepi as me
from mediaepi.parallel.pool import cancelled
from mediaepi.simulation.ensembles import checkpoints, engine, worker
from mediaepi.simulation.recorders import moments
from mediaepi.simulation.result_files import writing

# Two tasks of one block, and no pilot run.
LONG = {"paths": 64, "t_end": 300, "record": {"some": me.Paths(1.0), "band": me.Moments()}}

# Nothing is due after the first write, and no slice ends by itself. So only the stop can bring progress in.
VICTIM = """
import multiprocessing, os, signal, sys
from concurrent.futures import ProcessPoolExecutor
from processes import wait_until
from runs import run
import mediaepi as me
from mediaepi.parallel.pool import cancelled
from mediaepi.simulation.ensembles import checkpoints, engine, scheduler
path, number, where = sys.argv[1], int(sys.argv[2]), sys.argv[3]
signal.signal(signal.SIGINT, signal.default_int_handler)
checkpoints._LEAST_SECONDS = checkpoints._USUAL_MOST_SECONDS = scheduler._LOCAL_SECONDS = 1e9
scheduler._SILENCE_SECONDS = scheduler._RECALL_SECONDS = 60
engine.CALL_NANOSECONDS = 1e5
options, targets = {"threads": 2}, [os.getpid()]
if where == "processes":
    options = {"executor": ProcessPoolExecutor(2, multiprocessing.get_context("fork"))}
elif "rank" in where:
    from mpi4py import MPI
    options, ranks = {"threads": 1, "comm": MPI.COMM_WORLD}, MPI.COMM_WORLD.allgather(os.getpid())
    targets = {"all ranks": ranks, "rank 0": ranks[:1], "rank 1": ranks[1:]}[where]
advance = engine.Engine.advance

def stalling(self, task, progress, work):
    advance(self, task, progress, work, 1000 - progress.step)
    if progress.step == 1000:
        open(f"{path}.{task.paths.start}", "w").close()
        if task.paths.start:
            wait_until(lambda: os.path.exists(f"{path}.0"))
            for target in targets:
                os.kill(target, number)
        wait_until(cancelled)

engine.Engine.advance = stalling
run(paths=64, t_end=300, record={"some": me.Paths(1.0), "band": me.Moments()}, checkpoint=path, **options)
"""


@pytest.mark.parametrize(
    ("stop", "where"),
    [
        (signal.SIGTERM, "threads"),
        (signal.SIGINT, "threads"),
        (signal.SIGINT, "processes"),
        (signal.SIGTERM, "all ranks"),
        (signal.SIGTERM, "rank 1"),
        (signal.SIGINT, "rank 0"),
    ],
)
def test_a_signal_keeps_every_step(tmp_path, steps_taken, stop, where):
    path, ranks = tmp_path / "state", 2 if "rank" in where else None
    whole = run(**LONG, threads=1)
    all_steps = sum(steps_taken)
    ended = finish(start(VICTIM, path, int(stop), where, ranks=ranks))
    assert ended.returncode == (128 + stop if ranks else -stop), ended.stderr

    steps_taken.clear()
    assert_same(whole, run(**LONG, checkpoint=path))
    assert sum(steps_taken) == all_steps - 64 * 1000


@pytest.fixture
def at_call(monkeypatch):
    """Calls a function in the worker, after that many short calls of the loop."""

    def arrange(count, function):
        advance, calls = engine.Engine.advance, itertools.count(1)

        def counting(*args):
            advance(*args)
            if next(calls) == count:
                function()

        monkeypatch.setattr(engine, "CALL_NANOSECONDS", 1e5)
        monkeypatch.setattr(engine.Engine, "advance", counting)

    monkeypatch.setattr(checkpoints, "gap_after", lambda seconds: 1e9)
    return arrange


def test_a_handler_that_returns_sees_the_checkpoint_and_the_run_goes_on(tmp_path, at_call):
    path, sizes = tmp_path / "state", []

    def signal_and_stall():
        wait_until(path.exists)
        sizes.append(path.stat().st_size)
        os.kill(os.getpid(), signal.SIGTERM)
        wait_until(cancelled)

    def handler(*_):
        sizes.append(path.stat().st_size)

    at_call(50, signal_and_stall)
    earlier = signal.signal(signal.SIGTERM, handler)
    try:
        stopped = run(**LONG, checkpoint=path, threads=1)
    finally:
        assert signal.signal(signal.SIGTERM, earlier) is handler
    first, at_the_signal = sizes
    assert first < at_the_signal
    assert_same(run(**LONG), stopped)


def test_an_error_of_a_worker_keeps_the_other_tasks(tmp_path, monkeypatch, steps_taken):
    whole, run_slice = run(record=None), worker.run_slice
    all_steps = sum(steps_taken)

    def failing(engine, task, seconds):
        if task.paths.stop == 3000:
            raise OSError("the node is on fire")
        return run_slice(engine, task, seconds)

    steps_taken.clear()
    with monkeypatch.context() as patch, pytest.raises(OSError, match="on fire"):  # noqa: PT012
        patch.setattr(checkpoints, "gap_after", lambda seconds: 1e9)
        patch.setattr(worker, "run_slice", failing)
        run(record=None, checkpoint=tmp_path / "state", threads=1)
    assert 0 < sum(steps_taken) < all_steps
    assert_same(whole, run(record=None, checkpoint=tmp_path / "state"))
    assert sum(steps_taken) == all_steps


def test_a_merge_that_was_broken_off_is_never_written(tmp_path, monkeypatch):
    merge = moments._MomentsProbe.merge

    def broken_off(*args):
        merge(*args)
        raise TimeoutError("the program's own alarm")

    with monkeypatch.context() as patch, pytest.raises(TimeoutError):  # noqa: PT012
        patch.setattr(moments._MomentsProbe, "merge", broken_off)
        run(checkpoint=tmp_path / "state")
    assert_same(run(), run(checkpoint=tmp_path / "state"))


def test_a_run_outside_the_main_thread_keeps_a_checkpoint(tmp_path):
    results = []
    thread = threading.Thread(target=lambda: results.append(run(checkpoint=tmp_path / "state")))
    thread.start()
    thread.join()
    assert_same(run(), *results, run(checkpoint=tmp_path / "state"))
    assert len(results) == 1


@pytest.mark.parametrize("fault", [MemoryError, RuntimeError, KeyboardInterrupt])
def test_the_result_is_handed_over_whatever_stops_the_saving(tmp_path, monkeypatch, fault):
    def failing(*_):
        raise fault

    monkeypatch.setattr(writing, "contents_of", failing)
    with pytest.raises(fault) as caught:
        run(save=tmp_path / "run.nc")
    assert_same(run(), caught.value.ensemble)
    assert not list(tmp_path.iterdir())


def test_sigterm_waits_for_a_result_that_is_being_saved(tmp_path):
    code = """
import signal, sys
from runs import run
from mediaepi.simulation.result_files import writing
contents_of = writing.contents_of
writing.contents_of = lambda run: signal.raise_signal(signal.SIGTERM) or contents_of(run)
run(save=sys.argv[1])
"""
    assert finish(start(code, tmp_path / "run.nc")).returncode == -signal.SIGTERM
    assert_same(run(), me.open(tmp_path / "run.nc"))


def test_a_result_that_cannot_fit_is_refused_before_the_run(tmp_path, steps_taken, monkeypatch):
    """3000 paths keep two states at 7 times, and one time of passage: 360,000 bytes."""
    record = {"all": me.Paths(1.0), "over": me.Threshold("x", 2), "band": me.Moments()}
    disk = shutil.disk_usage(tmp_path)._replace(total=10**6, used=650_000, free=350_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: disk)
    with pytest.raises(me.UnwritableError, match="at least 360,000 bytes, but its disk has 350,000 free"):
        run(record=record, save=tmp_path / "run.nc")
    assert not steps_taken


@pytest.mark.parametrize(("write", "gap"), [(0.001, 2), (0.1, 10), (2, 60), (20, 200), (1000, 600)])
def test_the_gap_between_writes_is_capped(write, gap):
    assert checkpoints.gap_after(write) == pytest.approx(gap)
