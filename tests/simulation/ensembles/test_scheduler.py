"""What passes through the driver, and what it holds."""

import itertools
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from processes import wait_until
from runs import NOISY, RECORDERS, RECORDERS_OF_FORMAT_1, assert_same, run

import mediaepi as me
from mediaepi.parallel.pool import Pool, cancelled
from mediaepi.simulation.densities.quantile_sketch import KNOTS
from mediaepi.simulation.ensembles import checkpoints, engine, worker
from mediaepi.simulation.ensembles.job import HEALTH, Task
from mediaepi.simulation.ensembles.request import job_for
from mediaepi.simulation.ensembles.run_state import RunState


@pytest.mark.parametrize(("gap", "slices"), [(None, 1), (9.5, 3), (1000, 1)])
def test_state_is_sent_when_a_task_ends_or_a_checkpoint_is_due(tmp_path, monkeypatch, gap, slices):
    """Each of two tasks takes 30 seconds, on a clock that ticks with each call of the loop."""
    options, advance, replies = {"paths": 64, "t_end": 300, "record": None}, engine.Engine.advance, []
    expected = run(**options)

    class Watched(ThreadPoolExecutor):
        def submit(self, function, *args):
            replies.append(super().submit(function, *args))
            return replies[-1]

    monkeypatch.setattr(worker, "time", types.SimpleNamespace(monotonic=itertools.count().__next__))
    monkeypatch.setattr(engine.Engine, "advance", lambda *args: advance(*args, 1000))
    monkeypatch.setattr(checkpoints, "_LEAST_SECONDS", gap)
    monkeypatch.setattr(checkpoints, "gap_after", lambda seconds: gap)
    with Watched(1) as pool:
        assert_same(expected, run(**options, executor=pool, checkpoint=gap and tmp_path / "state"))
    assert len(replies) == 2 * slices


def test_a_run_inside_a_call_that_was_recalled_ends_whole():
    """As in an outcome of a sweep that has failed elsewhere."""
    began = threading.Event()

    def outcome():
        began.set()
        wait_until(cancelled)
        return run()

    with ThreadPoolExecutor(1) as executor, Pool(1, executor) as pool:
        call = pool.submit(outcome)
        began.wait()
    assert_same(run(), call.result())


def test_tasks_in_any_order_give_the_same_bits_and_only_sums_wait():
    record = RECORDERS_OF_FORMAT_1 | {"joint": me.Density("x", "y", range=[(0, 2), (0, 2)])}
    del record["snapshots"]
    job, inputs = job_for(NOISY, 320, 6, 0.01, seed=1, record=record)
    job.pilots["fan"] = np.broadcast_to(np.linspace(0, 2, KNOTS), (3, 1, KNOTS))
    compiled, results = engine.Engine(job), []
    for order in (range(10), [3, 9, 1, 8, 2, 7, 5, 4, 6, 0]):
        state = RunState(job, compiled.probes, 32)
        for number in order:
            paths = state.paths_of(number)
            state.enter(number, worker.run_slice(compiled, Task(paths, inputs.select(paths), None), np.inf))
            assert all(list(waiting.totals) == [HEALTH, "band"] for waiting in state.open.values())
        results.append({name: record for name, record in state.records().items() if name != HEALTH})
    assert_same(*results)


@pytest.mark.parametrize("names", [("end", "top", "joint"), ("band",)])
def test_a_brief_run_starts_no_thread_and_gives_the_same_bits(monkeypatch, names):
    options = {"record": {name: RECORDERS[name] for name in names}}
    expected = run(threads=2, **options)
    monkeypatch.setattr(threading.Thread, "start", None)
    assert_same(expected, run(threads=1, **options))


@pytest.mark.parametrize(
    ("values", "drawn"),
    [({}, (0, 1)), ({"a": 0}, (1,)), ({"b": 1}, (0,)), ({"a": 0, "b": 1}, ()), ({"a": 1, "b": 0}, (0, 1))],
)
def test_only_the_noises_with_an_intensity_are_drawn(values, drawn):
    model = me.Model({"x": "a*x*xi + sqrt(1 - b)*eta"}, {"a": 2, "b": 0.5}, noise=["xi", "eta"]).replace(
        values
    )
    assert job_for(model, 2, 1, 1)[0].drawn == drawn
    assert 0 in job_for(model, 2, 1, 1, vary={"a": [0, 1]})[0].drawn
