"""What `dt` and `accuracy` do together, the quick look, and how a chosen step travels."""

import dataclasses
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from processes import output_of, start
from runs import NOISY, assert_same, run

import mediaepi as me
from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.request import job_for
from mediaepi.simulation.ensembles.stages import run_job
from mediaepi.simulation.step_choice import search, trials

DELAYED = me.Model({"x": "-x(t - 1) + xi"}, noise=["xi"], signed=["x"])
OPEN = {"dt": None, "accuracy": None}


@pytest.mark.parametrize("parts", [2, 4, 8])
def test_a_longer_step_adds_up_the_noise_of_the_shorter(parts):
    walks = me.Model({"x": "xi", "y": "2*eta"}, noise=["xi", "eta"], signed=["x", "y"])
    call = {"seed": 5, "record": {"some": me.Paths(1.0)}}
    job, inputs = job_for(walks, 40, 75, 1.0, **call)
    with Pool(1) as pool:
        longer = run_job(dataclasses.replace(job, noise_parts=parts), inputs, [pool], None, False)
    shorter = me.ensemble(walks, 40, 75, 1 / parts, **call)
    np.testing.assert_allclose(longer["some"].values, shorter["some"].values, atol=1e-12)


@pytest.mark.parametrize(
    "recorder", [me.Paths(1.0), me.Moments(), me.Quantiles(), me.Density("Q", after=3000, stationary=False)]
)
def test_a_false_cycle_is_warned_of(recorder):
    model = me.load("seaqvr").replace(tau=12.3)
    rest = me.equilibria(model)[-1]
    call = {"history": rest, "initial": {"Q": rest["Q"] + 1}, "record": {"it": recorder}}
    with pytest.warns(RuntimeWarning, match="with euler, the step dt = 0.1 biases the .* method='heun'"):
        assert me.ensemble(model, 4, 6000, 0.1, **call).step_error is None
    assert not me.ensemble(model, 4, 6000, 0.1, method="heun", **call).warnings


def test_only_a_gross_bias_is_warned_of_and_before_the_run(tmp_path):
    """The variance is 31% too large at 1/4, and 6% at 1/16."""
    call = {"record": {"x": me.Moments(1.0, after=30)}, "save": tmp_path / "run.nc"}
    with pytest.raises(RuntimeWarning, match=r"biases the variance of x by about [23]\d%"):
        me.ensemble(DELAYED, 10, 100, 1 / 4, **call)
    assert not list(tmp_path.iterdir())
    assert not me.ensemble(DELAYED, 10, 100, 1 / 16, **call).warnings


@pytest.mark.parametrize("seed", range(10))
def test_chance_sets_off_no_warning(seed, monkeypatch):
    """In the first model the pairs of paths lose each other, and in the second nearly all die out."""
    monkeypatch.setattr(trials, "SEED", seed)
    lorenz = {"x": "10*(y - x) + xi", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    chaos = me.Model(lorenz, initial={"x": 1}, noise=["xi"], signed=["x", "y"])
    dying = me.Model({"I": "-0.1*I + sqrt(I)*xi"}, initial={"I": 3}, noise=["xi"])
    record = {"end": me.Final(), "band": me.Moments()}
    for model in (chaos, dying):
        assert not me.ensemble(model, 4, 30, 0.004, method="heun", record=record).warnings


def test_an_unstable_step_that_does_not_overflow():
    model = me.Model({"x": "200*(1 - x)"}, signed=["x"])
    with pytest.warns(RuntimeWarning, match="makes the paths blow up"):
        assert me.ensemble(model, 1, 100, 1.0)["end"]["x"][0] == pytest.approx(1 - 199.0**100)


def test_the_start_of_a_long_run_does_not_speak_for_its_end():
    model = me.Model({"x": "y", "y": "1 - x - 0.004*y"}, initial={"y": 1000}, signed=["x", "y"])
    assert me.ensemble(model, 1, 20_000, 0.002, record={"x": me.Final(of="x")})["x"]["x"][0] == pytest.approx(
        1, abs=1e-4
    )
    with pytest.warns(RuntimeWarning, match="biases"):
        me.ensemble(model, 1, 20_000, 0.002, record={"x": me.Paths(of="x")})


def test_a_history_need_be_defined_on_the_given_steps_alone():
    table = {-0.5: 2.0, -1.0: 3.0, -1.5: 3.0, 0.0: 1.0}
    ens = me.ensemble(me.Model({"x": "x(t - 1)"}), 1, 1, 0.5, history={"x": table.__getitem__})
    assert ens["end"]["x"][0] == 1 + 0.5 * (3 + 2)


STEPWISE = me.Model(**DELAYED.to_dict() | {"calculus": "stepwise"})


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (DELAYED, {"accuracy": math.inf}),
        (DELAYED, {"increments": np.ones((2, 200, 1)), "accuracy": 0.01}),
        (STEPWISE, {}),
        (STEPWISE, {"accuracy": 0.01}),
    ],
)
def test_some_runs_have_no_check(model, options, monkeypatch):
    monkeypatch.delattr(trials.Trials, "run")
    assert me.ensemble(model, 2, 100, 0.5, **options).step_error is None


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (DELAYED, {"increments": np.ones((2, 10, 1))}, "dt must be given, since increments"),
        (STEPWISE, {}, 'dt must be given, since the calculus is "stepwise"'),
        (DELAYED, {"accuracy": math.inf}, "accuracy must be finite"),
        (DELAYED, {"accuracy": 0}, "accuracy must be positive"),
        (DELAYED, {"accuracy": math.nan}, "accuracy must be"),
        (DELAYED, {"accuracy": "1%"}, "accuracy must be"),
        (DELAYED, {"record": {"x": me.Moments(after=11)}}, "record 'x': after = 11 is later"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(ValueError, match=message):
        me.ensemble(model, 2, 10, **options)


def test_the_same_step_and_bits_everywhere(tmp_path):
    code = """
import sys
from mpi4py import MPI
from runs import run
run(dt=None, accuracy=None, comm=MPI.COMM_WORLD).save(f"{sys.argv[1]}/{MPI.COMM_WORLD.rank}.nc")
"""
    output_of(start(code, tmp_path, ranks=2))
    first = run(**OPEN, threads=1)
    with ThreadPoolExecutor(3) as executor:
        others = [run(**OPEN, threads=3), run(**OPEN, executor=executor), pickle.loads(pickle.dumps(first))]
    others += [me.open(tmp_path / f"{rank}.nc") for rank in range(2)]
    assert_same(first, run(dt=first.dt, method="heun"), *others)
    assert {(each.dt, each.step_error) for each in [*others, run(**OPEN, seed=2)]} == {
        (first.dt, first.step_error)
    }
    assert f"(step error {100 * first.step_error:.2g}%)" in repr(first)


@pytest.mark.parametrize("options", [OPEN, {"accuracy": 0.5}])
def test_a_checkpoint_keeps_the_step_and_its_error(tmp_path, monkeypatch, options):
    first = run(**options, seed=None, checkpoint=tmp_path / "state")
    with monkeypatch.context() as patch:
        patch.delattr(search.Search, "_measured")
        again = run(**options, seed=None, checkpoint=tmp_path / "state")
    assert_same(first, again)
    assert (again.dt, again.step_error) == (first.dt, first.step_error)
    with pytest.raises(ValueError, match="another run, which differs in dt"):
        run(dt=None, accuracy=0.002, checkpoint=tmp_path / "state")
    with pytest.raises(ValueError, match="another run, which differs in parameters"):
        run(NOISY.replace(sigma=0.1), **options, checkpoint=tmp_path / "state")
