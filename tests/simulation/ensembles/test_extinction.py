"""Noise that vanishes like a root, against exact results for diffusions."""

import dataclasses
import pickle

import numpy as np
import pytest
from runs import assert_same
from scipy.stats import norm

import mediaepi as me
from mediaepi.simulation.ensembles import checkpoints, engine, request, scheduler

METHODS = pytest.mark.parametrize("method", ["euler", "heun"])
FELLER = me.Model({"I": "0.1*I + sqrt(0.5*I)*xi"}, initial={"I": 3}, noise=["xi"])


def scalar(equation, start, parameters=None, **keys):
    return me.Model({"I": equation}, parameters or {}, {"I": start}, noise=["xi", "eta"], **keys)


def langevin(flows, initial, **keys):
    """Each flow, as (source, target, rate), has a noise of its own, whose variance is the rate."""
    equations = dict.fromkeys(initial, "0")
    for number, (source, target, rate) in enumerate(flows):
        equations[source] += f" - ({rate} + sqrt({rate})*xi{number})"
        equations[target] += f" + ({rate} + sqrt({rate})*xi{number})"
    return me.Model(equations, initial=initial, noise=[f"xi{n}" for n in range(len(flows))], **keys)


def assert_mean(values, exact, bias=0.0):
    assert abs(values.mean() - exact) < 4 * values.std() / len(values) ** 0.5 + bias


@METHODS
def test_fellers_mean_and_chance_of_extinction(method):
    ens = me.ensemble(FELLER, 40_000, 20, 0.02, seed=1, method=method)
    end, growth = ens["end"]["I"], np.exp(2)
    assert_mean(end, 3 * growth)
    assert_mean(end == 0, np.exp(-1.2 * growth / (growth - 1)))
    assert ens.reached_zero["I"].tolist() == np.flatnonzero(end == 0).tolist()
    assert f"reached zero: I on {np.count_nonzero(end == 0):,} of the paths" in repr(ens)
    assert not np.signbit(end).any()


@pytest.mark.parametrize(
    "root",
    [
        "sqrt(0.5*max(I, 0))",
        "sqrt(abs(I)/2)",
        "(I/2)^0.5",
        "(I/2)^p",
        "sqrt(0.3*I + 0.2*I + none)",
        "where(I > 0, sqrt(I/2), 0)",
        "sqrt(I(t - none)/2)",
        "spread",
    ],
)
def test_other_spellings_give_the_same_paths(root):
    model = scalar(f"0.1*I + {root}*xi", 3, {"p": 0.5, "none": 0}, definitions={"spread": "sqrt(I/2)"})
    ours, plain = (me.ensemble(each, 200, 10, 0.05, seed=1)["end"]["I"] for each in (model, FELLER))
    np.testing.assert_allclose(ours, plain, rtol=1e-8)
    assert (ours == 0).any()


@METHODS
def test_a_path_that_leaves_zero_again_keeps_the_moments_of_cox_ingersoll_ross(method):
    """To set the negative values to 0 would make this mean too large."""
    ens = me.ensemble(scalar("0.05 - I/2 + sqrt(I/2)*xi", 0.1), 30_000, 12, 0.01, seed=2, method=method)
    end = ens["end"]["I"]
    assert_mean(end, 0.1)
    assert_mean((end - 0.1) ** 2, 0.05, bias=0.001)
    assert np.count_nonzero(end[ens.reached_zero["I"]]) > 10_000


@METHODS
@pytest.mark.parametrize(("share", "whole", "wall"), [("I", 1, "1 - I"), ("I/49", 49, "1 - I/49")])
def test_wright_fisher_fixation(method, share, whole, wall):
    model = scalar(f"I*(1 - {share}) + sqrt({whole}*I*(1 - {share}))*xi", 0.2 * whole)
    ens = me.ensemble(model, 10_000, 16, 0.01, seed=3, method=method)
    end = ens["end"]["I"]
    assert set(end) == {0, whole}
    assert_mean(end == whole, (1 - np.exp(-0.4)) / (1 - np.exp(-2)))
    assert ens.reached_zero[wall].tolist() == np.flatnonzero(end).tolist()


@METHODS
def test_stratonovich_noise(method):
    """Until it reaches 0, the first is (1 + W/2)^2. The second has the Ito drift 0.3 - I."""
    model = scalar("sqrt(I)*xi", 1, calculus="stratonovich")
    end = me.ensemble(model, 10_000, 4, 0.005, seed=4, method=method)["end"]["I"]
    assert_mean(end == 0, 2 * norm.cdf(-1), bias=0.005)
    model = scalar("0.05 - I + sqrt(I)*xi", 0.3, calculus="stratonovich")
    assert_mean(me.ensemble(model, 10_000, 4, 0.005, seed=4, method=method)["end"]["I"], 0.3)


@METHODS
def test_an_outbreak_dies_out_as_a_branching_diffusion_does(method):
    model = langevin([("S", "I", "0.5*S*I/1e6"), ("I", "R", "0.25*I")], {"S": 9e5, "I": 3, "R": 99_997})
    end = me.ensemble(model, 10_000, 30, 0.02, seed=5, method=method)["end"]
    assert_mean(end["I"] == 0, np.exp(-2 * 3 * 0.2 / 0.7 / (1 - np.exp(-6))))
    np.testing.assert_allclose(end.values.sum(axis=0), 1e6, rtol=1e-13)


@METHODS
def test_neighbours_at_zero_keep_their_total_and_leave_a_clock_alone(method):
    flows = [("S", "E", "S*I/4"), ("E", "I", "E/2"), ("I", "R", "I/3"), ("R", "S", "R/10")]
    model = langevin(flows, {"S": 7, "E": 0, "I": 1, "R": 0})
    model = me.Model(**model.to_dict() | {"equations": {**model.equations, "c": "1"}})
    ens = me.ensemble(model, 500, 25, 1 / 32, seed=6, method=method, record={"all": me.Paths(1 / 32)})
    people = ens["all"].values[:4]
    assert people.min() == 0
    np.testing.assert_allclose(people.sum(axis=0), 8, rtol=1e-11)
    assert (ens["all"]["c"] == ens["all"].t).all()
    assert list(ens.reached_zero) == ["S", "E", "I", "R"]
    assert all(map(len, ens.reached_zero.values()))
    assert (people[1, :, -1] + people[2, :, -1] == 0).any()


@METHODS
def test_a_compartment_that_is_the_rest_of_a_total_lands_too(method):
    new, over = "(2*S*I + sqrt(S*I/10)*xi)", "(I/5 + sqrt(I/100)*eta)"
    equations, start, noise = {"I": f"{new} - {over}", "R": over}, {"I": 0.1, "R": 0.3}, ["xi", "eta"]
    short = me.Model(equations, initial=start, definitions={"S": "1 - I - R"}, noise=noise)
    full = me.Model(equations | {"S": f"-{new}"}, initial=start | {"S": 0.6}, noise=noise)
    record = {"end": me.Final(of=["S", "I", "R"])}
    ours, theirs = (
        me.ensemble(m, 300, 15, 0.02, seed=7, method=method, record=record) for m in (short, full)
    )
    np.testing.assert_allclose(ours["end"].values, theirs["end"].values, atol=1e-7)
    assert len(ours.reached_zero["S"]) > 100


@METHODS
@pytest.mark.parametrize("calculus", ["ito", "stratonovich", "stepwise"])
def test_a_delayed_root_never_sees_a_negative_number(method, calculus):
    model = scalar("0.1*I(t - tau) - I/2 + sqrt(I(t - tau))*xi", 1, {"tau": 1}, calculus=calculus)
    vary = {"tau": np.resize([0, 0.01, 0.05, 0.333, 1], 500)}
    ens = me.ensemble(model, 500, 10, 0.05, seed=8, method=method, vary=vary, record={"all": me.Paths(0.05)})
    assert ens["all"]["I"].min() == 0
    assert not len(ens.failed)


@METHODS
def test_variances_that_are_summed_under_one_root_keep_the_linear_means(method):
    equations = {"E": "I/2 - E + sqrt(I/2 + E)*xi", "I": "E - I/2 + sqrt(E + I/2)*eta"}
    model = me.Model(equations, initial={"I": 1}, noise=["xi", "eta"])
    end = me.ensemble(model, 10_000, 8, 0.02, seed=1, method=method)["end"]
    assert_mean(end["E"], 1 / 3)
    assert_mean(end["I"], 2 / 3)
    assert (end["E"] + end["I"] == 0).mean() > 0.5


def test_one_step_on_given_increments():
    model = me.Model(
        {"I": "-I + sqrt(I)*xi", "R": "I - sqrt(I)*xi", "W": "xi"},
        {},
        {"I": 4},
        noise=["xi"],
        signed=["R", "W"],
    )
    increments = np.array([-3, -1, 1, 3.0])
    ens = me.ensemble(model, 4, 0.25, 0.25, increments=increments.reshape(4, 1, 1))
    assert ens["end"].values.tolist() == [[0, 1, 5, 6], [4, 3, -1, -2], increments.tolist()]
    assert ens.reached_zero["I"].tolist() == [0]


def test_a_power_that_differs_by_path():
    vary = {"p": np.linspace(0.2, 0.9, 4000)}
    end = me.ensemble(scalar("I^p*xi", 1, {"p": 1}), 4000, 2, 0.01, seed=9, vary=vary)["end"]["I"]
    assert_mean(end, 1)
    assert (end[:1000] == 0).mean() > (end[-1000:] == 0).mean() > 0


@pytest.mark.parametrize(
    ("noise", "signed"),
    [
        ("sqrt(abs(I))*xi", ["I"]),
        ("I*xi", []),
        ("sqrt(2*I^2)*xi", []),
        ("I^p*xi", []),
        ("I*sqrt(abs(I))*xi", []),
        ("sqrt(p)*xi", []),
        ("sqrt(1 + abs(I))*xi", []),
        ("sqrt(abs(I - 5))*xi + eta", []),
    ],
)
def test_other_noise_does_not_land(noise, signed):
    job, _ = request.job_for(scalar(noise, 1, {"p": 1}, signed=signed), 1, 1, 0.1)
    assert job.walls == ()


@METHODS
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_far_from_zero_a_path_is_that_of_the_plain_method(method, calculus):
    models = [scalar("100 - I + sqrt(I)*xi", 90, signed=signed, calculus=calculus) for signed in ([], ["I"])]
    assert_same(*(me.ensemble(model, 64, 5, 0.05, seed=1, method=method) for model in models))


@METHODS
def test_a_population_that_the_drift_takes_negative_is_reported(method):
    with pytest.warns(RuntimeWarning, match="50 of 50 paths .* go negative"):
        me.ensemble(scalar("-1 + sqrt(max(I, 0)/10)*xi", 1), 50, 10, 0.01, seed=1, method=method)


OUTBREAK = {
    "rate": "0.4*S*I/1000",
    "new": "rate + sqrt(rate)*xi",
    "over": "0.2*I + sqrt(0.2*I)*eta",
    "caught": "0.3*exp(-0.6)*rate(t - 3)",
    "both": "sqrt(0.2*rate*I)",
    "norm": "sqrt(2*rate + 0.2*I + 2*both)",
    "of_S": "((rate + both)*xi - rate*eta)/norm",
    "of_I": "((rate + 0.2*I + both)*eta - rate*xi)/norm",
}


@METHODS
@pytest.mark.parametrize(
    "equations",
    [
        {"S": "-new", "E": "new - 0.3*E", "I": "0.3*E - over", "R": "over"},
        {"S": "-new", "E": "new - 0.6*E", "F": "0.6*(E - F)", "I": "0.6*F - over", "R": "over"},
        {"S": "-new", "I": "new - over - caught", "R": "over + caught"},
        {"S": "-new", "I": "new - rate(t - 4)", "R": "0.4e-3*I(t - 4)*S(t - 4)"},
        {"S": "of_S - rate", "I": "rate - 0.2*I + of_I", "R": "0.2*I - of_S - of_I"},
    ],
    ids=["a stage with no noise of its own", "two", "isolation", "a fixed period", "the root of a matrix"],
)
def test_outbreaks_end_on_zero_with_everybody_counted(method, equations):
    keys = {"definitions": OUTBREAK, "noise": ["xi", "eta"], "signed": ["R"]}
    model = me.Model(equations, initial={"S": 1000}, **keys)
    ens = me.ensemble(model, 1000, 150, 0.05, seed=1, method=method, initial={"S": 997, "I": 3})
    end = ens["end"]
    assert (len(ens.failed), len(ens.negative)) == (0, 0)
    np.testing.assert_allclose(end.values.sum(axis=0), 1000, rtol=1e-11)
    minor = (end["S"] > 900) & (end["I"] < 1e-6)
    assert 0.02 < minor.mean() < 0.7


@METHODS
def test_a_share_of_nobody_is_zero(method):
    flow = "S*I/(S + I)"
    model = langevin([("S", "I", flow), ("I", "R", "0.2*I")], {"S": 17, "I": 3, "R": 0}, signed=["R"])
    end = me.ensemble(model, 500, 150, 0.05, seed=1, method=method)["end"]
    assert (end["I"] == 0).all()
    assert (end["S"] == 0).mean() > 0.5
    np.testing.assert_allclose(end["S"] + end["R"], 20)


def test_the_count_is_stored(tmp_path):
    ens = me.ensemble(
        FELLER, 100, 10, 0.1, seed=1, record={"reached_zero": me.Final()}, save=tmp_path / "a.nc"
    )
    for stored in (me.open(tmp_path / "a.nc"), pickle.loads(pickle.dumps(ens))):
        assert stored.reached_zero["I"].tolist() == np.flatnonzero(stored["reached_zero"]["I"] == 0).tolist()
    assert ens.to_xarray()["reached_zero"].sel(reached_zero_name="I").sum() == len(ens.reached_zero["I"]) > 0
    dataclasses.replace(ens, reached_zero={}).save(tmp_path / "b.nc")
    assert me.open(tmp_path / "b.nc").reached_zero == {}


def interrupt(call, monkeypatch):
    """Leaves a checkpoint in the middle of a block."""

    def save_and_stop(checkpoint):
        if any(task.block and task.step > 1000 for task in checkpoint._states["ensemble"].open.values()):
            checkpoint.save()
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(engine, "CALL_NANOSECONDS", 2e4)
        patch.setattr(scheduler, "_LOCAL_SECONDS", 0)
        patch.setattr(scheduler, "_LOCAL_BYTES_PER_SECOND", np.inf)
        patch.setattr(checkpoints.Checkpoint, "save_if_due", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            call()


def test_threads_and_a_restart_change_nothing(tmp_path, monkeypatch):
    def run(**options):
        return me.ensemble(FELLER, 500, 20, 0.01, seed=1, **options)

    interrupt(lambda: run(checkpoint=tmp_path / "state", threads=1), monkeypatch)
    whole, resumed = run(threads=1), run(checkpoint=tmp_path / "state", threads=3)
    assert_same(whole, resumed)
    assert resumed.reached_zero["I"].tolist() == whole.reached_zero["I"].tolist()


def test_a_checkpoint_that_was_begun_without_landing_goes_on_and_says_so(tmp_path, monkeypatch):
    def run():
        return me.ensemble(FELLER, 500, 20, 0.01, seed=1, checkpoint=tmp_path / "state", threads=1)

    with monkeypatch.context() as patch:
        patch.setattr(request, "walls_of", lambda *_: ())
        interrupt(run, monkeypatch)
    with pytest.warns(RuntimeWarning) as caught:
        resumed = run()
    assert "delete the file" in str(caught[0].message)
    assert len(resumed.failed)
