"""Killed runs go on, and end on the same bits."""

import signal

import numpy as np
import pytest
from processes import finish, start, wait_until
from reference import DATA
from runs import NOISY, RECORDERS, RECORDERS_OF_FORMAT_1, assert_same, run

import mediaepi as me
from mediaepi.simulation.ensembles import checkpoints, engine, scheduler, worker

# It saves at every turn, and stalls once it has made some progress, so that the signal finds it unfinished.
VICTIM = """
import pathlib, signal, sys, time
from runs import run
from mediaepi.simulation.ensembles import checkpoints, engine
from mediaepi.simulation.ensembles import scheduler
signal.signal(signal.SIGINT, signal.default_int_handler)
checkpoints._LEAST_SECONDS, checkpoints._SHARE_OF_TIME = 0, 1e9
scheduler._LOCAL_SECONDS, scheduler._LOCAL_BYTES_PER_SECOND, engine._CALL_NANOSECONDS = 0, 1e99, 1e5
advance, calls = engine.Engine.advance, []

def stalling(*args):
    calls.append(advance(*args))
    if len(calls) > 60:
        pathlib.Path(sys.argv[1] + ".started").touch()
        time.sleep(0.2)

engine.Engine.advance = stalling
run(paths=int(sys.argv[2]), t_end=float(sys.argv[3]), checkpoint=sys.argv[1], threads=2)
"""


@pytest.fixture
def steps_taken(monkeypatch):
    """Counts the path-steps that this process computes."""
    counts, run_slice = [], worker.run_slice

    def counting(engine, task, *args):
        progress, steps = run_slice(engine, task, *args), engine.job.clock.steps
        counts.append(progress.path_steps(steps) - (task.progress.path_steps(steps) if task.progress else 0))
        return progress

    monkeypatch.setattr(worker, "run_slice", counting)
    return counts


@pytest.mark.parametrize(
    ("kill", "paths", "t_end"),
    [(signal.SIGKILL, 5000, 6), (signal.SIGTERM, 3, 2000), (signal.SIGINT, 70, 600)],
)
def test_a_killed_run_goes_on(tmp_path, steps_taken, kill, paths, t_end):
    path = tmp_path / "state"
    victim = start(VICTIM, path, paths, t_end)
    try:
        wait_until(lambda: (tmp_path / "state.started").exists() or victim.poll() is not None)
    finally:
        victim.send_signal(kill)
    assert finish(victim).returncode == -kill

    whole = run(paths=paths, t_end=t_end, threads=1)
    all_steps = sum(steps_taken)
    assert_same(whole, run(paths=paths, t_end=t_end, checkpoint=path, threads=3))
    assert 0 < sum(steps_taken) - all_steps < all_steps
    assert sorted(item.name for item in tmp_path.iterdir()) == ["state", "state.started"]


def test_a_finished_checkpoint_gives_the_result_and_its_drawn_seed(tmp_path, steps_taken):
    first = run(seed=None, checkpoint=tmp_path / "state")
    steps_taken.clear()
    again = run(seed=None, checkpoint=tmp_path / "state")
    assert_same(first, again)
    assert (again.seed, steps_taken) == (first.seed, [])


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"seed": 2}, "seed"),
        ({"model": NOISY.replace(sigma=0.1)}, "parameters"),
        ({"model": NOISY.replace(y=2)}, "initial values"),
        ({"history": {"x": lambda t: 1 + t}}, "history"),
        ({"dt": 0.02, "method": "heun"}, "dt, method"),
        ({"vary": {"tau": np.full(64, 0.123)}}, "vary"),
        ({"record": RECORDERS | {"top": me.Peak("x")}}, "record"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_untouched(tmp_path, other, named):
    path = tmp_path / "state"
    run(paths=64, checkpoint=path)
    stored = path.read_bytes()
    with pytest.raises(ValueError, match=f"{path} belongs to another run, which differs in .*{named}"):
        run(paths=64, checkpoint=path, **other)
    assert path.read_bytes() == stored


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:999] + b"?" + b[1000:], lambda b: b"notes"]
)
def test_a_damaged_checkpoint_is_refused_and_untouched(tmp_path, damage):
    path = tmp_path / "state"
    run(paths=64, checkpoint=path)
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(ValueError, match=f"{path} is damaged"):
        run(paths=64, checkpoint=path)
    assert path.read_bytes() == damaged


FORMAT_1 = {"paths": 150, "t_end": 80, "vary": {"tau": np.linspace(0, 0.2, 150)}, "method": "heun"}
FORMAT_1["record"] = RECORDERS_OF_FORMAT_1


def write_unfinished_checkpoint(path):
    """How tests/data/checkpoint-format-1 was made. Do not make it again: it stands for users' files."""

    def save_and_stop(checkpoint):
        state = checkpoint._states.get("ensemble")
        if state and state.merged and any(task.step for task in state.open.values()):
            checkpoint.save()
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "_CALL_NANOSECONDS", 1e5)
        patch.setattr(scheduler, "_LOCAL_SECONDS", 0)
        patch.setattr(scheduler, "_LOCAL_BYTES_PER_SECOND", np.inf)
        patch.setattr(checkpoints.Checkpoint, "save_if_due", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            run(checkpoint=path, threads=1, **FORMAT_1)


def test_a_checkpoint_of_format_1_goes_on(tmp_path, steps_taken):
    path = tmp_path / "state"
    path.write_bytes((DATA / "checkpoint-format-1").read_bytes())
    resumed = run(checkpoint=path, **FORMAT_1)
    assert 0 < sum(steps_taken) < 150 * 8000
    fresh = run(**FORMAT_1)
    np.testing.assert_allclose(resumed["end"].values, fresh["end"].values, rtol=1e-9)
    np.testing.assert_allclose(resumed["top"].size, fresh["top"].size, rtol=1e-9)
    np.testing.assert_allclose(resumed["band"].mean["x"], fresh["band"].mean["x"], rtol=1e-9)
    assert np.abs(resumed["joint"].counts - fresh["joint"].counts).sum() <= 2
    np.testing.assert_allclose(resumed["fan"]["x"], fresh["fan"]["x"], rtol=1e-6)
    np.testing.assert_array_equal(resumed["over"].time, fresh["over"].time)
    np.testing.assert_array_equal(resumed["snapshots"][1].counts, fresh["snapshots"][1].counts)
