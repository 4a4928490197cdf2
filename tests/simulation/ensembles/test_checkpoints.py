"""Killed runs go on, and end on the same bits."""

import signal
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from processes import finish, start, wait_until
from reference import DATA
from runs import NOISY, RECORDERS, RECORDERS_OF_FORMAT_1, assert_same, run

import mediaepi as me
from mediaepi.simulation.ensembles import checkpoints, engine, scheduler, worker
from mediaepi.simulation.ensembles.request import job_for

# It saves at every turn, and stalls once it has made some progress, so that the signal finds it unfinished.
VICTIM = """
import pathlib, sys, time
from runs import run
from mediaepi.simulation.ensembles import checkpoints, engine
from mediaepi.simulation.ensembles import scheduler
checkpoints._LEAST_SECONDS, checkpoints._SHARE_OF_TIME = 0, 1e9
scheduler._LOCAL_SECONDS, scheduler._LOCAL_BYTES_PER_SECOND, engine.CALL_NANOSECONDS = 0, 1e99, 1e5
advance, calls = engine.Engine.advance, []

def stalling(*args):
    calls.append(advance(*args))
    if len(calls) > 60:
        pathlib.Path(sys.argv[1] + ".started").touch()
        time.sleep(0.2)

engine.Engine.advance = stalling
run(paths=int(sys.argv[2]), t_end=float(sys.argv[3]), checkpoint=sys.argv[1], threads=2)
"""


@pytest.mark.parametrize(("paths", "t_end"), [(5000, 6), (3, 2000)])
def test_a_killed_run_goes_on(tmp_path, steps_taken, paths, t_end):
    path = tmp_path / "state"
    victim = start(VICTIM, path, paths, t_end)
    try:
        wait_until(lambda: (tmp_path / "state.started").exists() or victim.poll() is not None)
    finally:
        victim.kill()
    assert finish(victim).returncode == -signal.SIGKILL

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
        ({"model": NOISY.replace(sigma=0.2 * (1 + 1e-10))}, "parameters"),
        ({"initial": {"y": 1 + 1e-10}}, "initial values"),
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


def test_a_few_cases_count_beside_millions_of_people(tmp_path):
    run(paths=64, t_end=0.01, record=None, initial={"x": 1e9, "y": 1e-6}, checkpoint=tmp_path / "state")
    with pytest.raises(ValueError, match="initial values"):
        run(paths=64, t_end=0.01, record=None, initial={"x": 1e9, "y": 2e-6}, checkpoint=tmp_path / "state")


@contextmanager
def stopping_when(is_far_enough):
    """Raises Ctrl-C as soon as the run's state is far enough, and written."""

    def save_and_stop(checkpoint):
        state = checkpoint._states.get("ensemble")
        if state and is_far_enough(state):
            checkpoint.save()
            checkpoint.save = lambda: None
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "CALL_NANOSECONDS", 1e5)
        patch.setattr(scheduler, "_LOCAL_SECONDS", 0)
        patch.setattr(scheduler, "_LOCAL_BYTES_PER_SECOND", np.inf)
        patch.setattr(checkpoints.Checkpoint, "save_if_due", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            yield


def is_in_mid_block(state):
    return any(task.step for task in state.open.values())


@pytest.mark.parametrize("direction", [1, -1])
def test_another_node_goes_on_with_the_numbers_of_the_first(tmp_path, direction):
    """The delay is a whole number of steps on the first node alone, so even the rings would differ."""

    def call(by, **options):
        record = {"end": me.Final(), "over": me.Threshold("x", 1.1 * by), "band": me.Moments(0.5 * by)}
        return run(
            NOISY.replace(tau=0.125 * by**2, y=by),
            paths=64,
            t_end=200 * by,
            dt=by / 64,
            history={"x": lambda t: by * np.cos(t)},
            vary={"sigma": by * np.linspace(0.1, 0.2, 64)},
            record=record,
            **options,
        )

    with stopping_when(is_in_mid_block):
        call(1.0, checkpoint=tmp_path / "state")
    whole, resumed = call(1.0), call(1 + direction * 1e-15, checkpoint=tmp_path / "state")
    assert_same(whole, resumed)
    assert (resumed.model, resumed.start, resumed.dt) == (
        whole.model.replace(y=resumed.model.initial["y"]),
        whole.start,
        whole.dt,
    )
    np.testing.assert_array_equal(resumed.varied["sigma"], whole.varied["sigma"])


def test_a_checkpoint_holds_only_the_paths_so_far_and_is_read_in_place(tmp_path):
    path, options = tmp_path / "state", {"paths": 6400, "record": {"all": me.Paths(0.01)}, "threads": 1}
    whole = run(**options)
    size = whole["all"].values.nbytes
    with stopping_when(lambda state: state.merged):
        run(**options, checkpoint=path)
    assert path.stat().st_size < 0.7 * size
    assert_same(whole, run(**options, checkpoint=path))

    tracemalloc.start()
    try:
        again = run(**options, checkpoint=path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_same(whole, again)
    assert peak < 1.1 * size


def test_a_large_vary_is_compared_to_its_end_and_never_copied(tmp_path):
    path, sigma = tmp_path / "state", np.linspace(0.1, 0.2, 10**6)
    call = {"paths": len(sigma), "t_end": 0.01, "dt": 0.01, "seed": 1, "record": {"band": me.Moments()}}
    me.ensemble(NOISY, **call, accuracy=np.inf, vary={"sigma": sigma}, checkpoint=path)
    rounded = sigma * (1 + 1e-15)
    job, inputs = job_for(NOISY, **call, vary={"sigma": rounded})
    tracemalloc.start()
    try:
        checkpoint = checkpoints.Checkpoint(path, job, inputs, seed_given=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    checkpoint.close()
    assert peak < sigma.nbytes
    np.testing.assert_array_equal(checkpoint.inputs.varied[:, 0], sigma)
    assert (rounded != sigma).all()  # the user's own array is untouched

    sigma[-1] *= 1 + 1e-10
    with pytest.raises(ValueError, match="differs in vary;"):
        me.ensemble(NOISY, **call, vary={"sigma": sigma}, checkpoint=path)


FORMAT_1 = {"paths": 150, "t_end": 80, "vary": {"tau": np.linspace(0, 0.2, 150)}, "method": "heun"}
FORMAT_1["record"] = RECORDERS_OF_FORMAT_1


def write_unfinished_checkpoint(path):
    """How tests/data/checkpoint-format-2 was made. Do not make it again: it stands for users' files.

    One task is merged, one is under way, and one is finished and waits for it.
    """
    run_slice = worker.run_slice

    def out_of_order(engine, task, seconds):
        return run_slice(engine, task, 0 if task.paths.start == 64 else np.inf)

    with (
        stopping_when(lambda state: state.merged and len(state.open) == 2),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(worker, "run_slice", out_of_order)
        run(checkpoint=path, threads=1, **FORMAT_1)


@pytest.mark.parametrize("stored", ["checkpoint-format-1", "checkpoint-format-2"])
def test_a_stored_checkpoint_goes_on(tmp_path, steps_taken, stored):
    path = tmp_path / "state"
    path.write_bytes((DATA / stored).read_bytes())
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
