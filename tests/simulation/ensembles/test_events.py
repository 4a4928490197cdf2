"""Ensembles of models with events, groups and memory."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from runs import assert_same
from scipy import stats

import mediaepi as me
from mediaepi.simulation.ensembles import checkpoints, engine, scheduler

EVERYTHING = me.Model(
    {"closed": "0"},
    {"C": [[0.5, 0.2], [0.1, 0.4]], "N": [600, 400], "I0": [5, 0], "m": 3, "T": 7},
    {"S": "N - I0", "I": "I0"},
    groups=["young", "old"],
    flows={
        "infection": "S -> E: (1 - 0.7*closed)*S*(C @ (I/N))/(1 + news/50)*(1 + 0.1*xi)",
        "onset": "E -> I: E/2",
        "recovery": "I -> R: I/4",
    },
    stages={"E": 2},
    definitions={"news": "erlang(sum(onset), m, 2)"},
    noise=["xi[]"],
    signed=["E", "I", "R"],
    events={
        "close": {"when": "window(sum(onset), 0, m) > 5", "set": {"closed": 1}},
        "open": {"every": "T", "set": {"closed": 0}},
        "arrival": {"rate": "S/N/5", "set": {"I": "I + 1"}},
    },
)
RECORD = {
    "end": me.Final(),
    "band": me.Moments(every=5.0, of=["I", "total(sum(onset))"]),
    "some": me.Paths(every=5.0, first=9, of=["I(t - 2)"]),
    "top": me.Peak("7*window(sum(onset), 0, 7)"),
}


def run(model=EVERYTHING, **options):
    usual = {"paths": 2500, "t_end": 30, "dt": 0.05, "accuracy": np.inf, "seed": 1, "record": RECORD}
    return me.ensemble(model, **usual | options)


def final(model, paths, t_end, dt, of=None, **options):
    record = {"end": me.Final(of=of)}
    return me.ensemble(model, paths, t_end, dt, seed=1, accuracy=np.inf, record=record, **options)["end"]


def test_the_bits_depend_on_neither_workers_nor_recorders():
    whole = run(threads=1)
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        assert_same(whole, run(threads=3), run(executor=pool))
    assert_same(run(record={"end": me.Final()}), whole)
    assert_array_equal(run(paths=70)["end"]["I"], whole["end"]["I"][:70])


def test_an_interrupted_run_goes_on(tmp_path, monkeypatch):
    whole, advance, calls = run(paths=40), engine.Engine.advance, []

    def failing(*args):
        calls.append(advance(*args))
        if len(calls) == 5:
            raise KeyboardInterrupt

    for module, name, value in (
        (checkpoints, "_LEAST_SECONDS", 0),
        (checkpoints, "_SHARE_OF_TIME", 1e9),
        (scheduler, "_LOCAL_SECONDS", 0),
        (scheduler, "_LOCAL_BYTES_PER_SECOND", 1e99),
        (engine, "CALL_NANOSECONDS", 1e5),
        (engine.Engine, "advance", failing),
    ):
        monkeypatch.setattr(module, name, value)
    with pytest.raises(KeyboardInterrupt):
        run(paths=40, checkpoint=tmp_path / "state", threads=1)
    assert (tmp_path / "state").exists()
    assert_same(whole, run(paths=40, checkpoint=tmp_path / "state"))
    other = me.Model(**EVERYTHING.to_dict() | {"events": {}})
    with pytest.raises(ValueError, match="differs in equations"):
        run(other, paths=40, checkpoint=tmp_path / "state")


def test_groups_are_a_labelled_dimension_of_a_stored_result(tmp_path):
    ours = run(paths=50, save=tmp_path / "run.nc", vary={"N": np.tile([600.0, 400], (50, 1))})
    stored = me.open(tmp_path / "run.nc")
    assert_same(ours, stored, pickle.loads(pickle.dumps(ours)))
    assert stored.model == EVERYTHING
    assert stored["end"]["I"].shape == (50, 2)
    assert_array_equal(stored.to_xarray()["end_I"].sel(group="old"), ours["end"]["I[old]"])


def test_without_chance_it_converges_to_the_located_run():
    keys = EVERYTHING.to_dict()
    del keys["events"]["arrival"]
    model = me.Model(**keys | {"noise": [], "definitions": keys["definitions"] | {"xi": "0"}})
    exact = me.simulate(model, [30])["R"][0]
    assert_allclose(final(model, 1, 30, 0.001, method="heun")["R"][0], exact, rtol=3e-4)
    chosen = me.ensemble(model, 2, 30, accuracy=0.003)
    assert_allclose(chosen["end"]["R"][0], exact, rtol=0.006)


def test_what_is_varied_reaches_events_memory_and_initial_values():
    events = {"kick": {"at": "t1", "set": {"x": "x + 1"}}}
    model = me.Model({"x": "-window(x, 0, m)/4"}, {"t1": 1, "m": 1, "x0": 1}, {"x": "x0"}, events=events)
    vary = {"t1": [0.5, 1.25, 7], "m": [1, 2, 0.5], "x0": [1, 2, 3]}
    exact = [me.simulate(model.replace({k: v[i] for k, v in vary.items()}), [3])["x"][0] for i in range(3)]
    assert_allclose(final(model, 3, 3, 0.005, vary=vary, method="heun")["x"], exact, rtol=1e-5)


def test_a_jump_is_seen_through_a_delay_to_within_half_a_step():
    model = me.Model({"x": "0", "y": "x(t - 1)"}, events={"on": {"at": 0.5, "set": {"x": 1}}})
    assert final(model, 1, 3, 0.25, method="euler")["y"] == 1.5
    assert abs(final(model, 1, 3, 0.25, method="heun")["y"] - 1.5) <= 0.125


@pytest.mark.parametrize("dt", [0.05, 2.5])
def test_random_events_are_a_poisson_process_at_any_step(dt):
    model = me.Model({"n": "0"}, events={"arrival": {"rate": "t/10", "set": {"n": "n + 1"}}})
    counts = final(model, 20_000, 10, dt)["n"]
    found = np.bincount(np.minimum(counts, 12).astype(int))
    expected = np.append(stats.poisson.pmf(range(12), 5), stats.poisson.sf(11, 5))
    assert stats.chisquare(found, expected * len(counts)).pvalue > 1e-3 or dt > 1
    assert_allclose([counts.mean(), counts.var()], 5, rtol=0.04)


@pytest.mark.parametrize("dt", [0.5, 0.3, 1])
def test_random_events_that_change_their_own_rate_are_exact(dt):
    model = me.Model({"n": "0"}, initial={"n": 20}, events={"death": {"rate": "n", "set": {"n": "n - 1"}}})
    alive, share = final(model, 40_000, 1, dt)["n"], np.exp(-1)
    assert_allclose([alive.mean(), alive.var()], [20 * share, 20 * share * (1 - share)], rtol=0.03)
    assert me.simulate(model, [1])["n"] == 20


def test_a_rate_that_turns_negative_fails_the_path():
    model = me.Model({"n": "0"}, events={"arrival": {"rate": "1 - t", "set": {"n": "n + 1"}}})
    with pytest.warns(RuntimeWarning, match="rate"):
        assert len(me.ensemble(model, 5, 2, 0.1).failed) == 5


def test_events_without_end_are_named():
    events = {"up": {"when": "x < 1", "set": {"x": 2}}, "down": {"when": "x > 1", "set": {"x": 0}}}
    with pytest.raises(me.NumericalError, match=r"event (up|down) fires without end"):
        final(me.Model({"x": "0"}, events=events), 10, 1, 0.1)


def test_events_that_one_step_cannot_tell_apart_are_warned_of():
    events = {"on": {"at": 1, "set": {"x": 1}}, "off": {"at": 1.01, "set": {"x": 0}}}
    with pytest.warns(RuntimeWarning, match="on and off set the same state 0.01 apart"):
        me.ensemble(me.Model({"x": "0", "y": "x"}, events=events), 1, 2, 0.1)


@pytest.mark.parametrize("condition", ["mod(t, 365) > 364", "3000 < clock < 3000.9"])
def test_a_chosen_step_sees_a_brief_condition(condition):
    events = {"campaign": {"when": condition, "set": {"S": "S/2"}}}
    model = me.Model({"S": "0.002*(1 - S)", "clock": "1"}, initial={"S": 1}, events=events)
    assert_allclose(me.ensemble(model, 1, 3700)["end"]["S"], me.simulate(model, [3700])["S"], rtol=0.01)


@pytest.mark.parametrize("mean", [7, 0.05])
def test_a_chosen_step_is_stable_for_memory_that_is_only_recorded(mean):
    model, name = me.Model({"x": "0.001*(2 - x)"}, initial={"x": 1}), f"erlang(x, {mean}, 4)"
    found = me.ensemble(model, 1, 3650, record={"end": me.Final(of=name)})["end"][name]
    assert_allclose(found, 2 - np.exp(-3.65) / (1 - mean / 4000) ** 4, rtol=0.01)


def test_the_labels_of_pandas_decide_the_order_of_groups():
    model = me.Model({"x": "0"}, {"N": [1, 2]}, {"x": "N"}, groups=["young", "old"])
    table = pd.DataFrame({"old": [1.0, 2], "young": [3.0, 4]})
    assert final(model, 2, 1, 1, vary={"N": table})["x"].tolist() == [[3, 1], [4, 2]]
    assert final(model, 1, 1, 1, history={"x": lambda t: table.iloc[0]})["x"].tolist() == [[3, 1]]
    with pytest.raises(me.ModelError, match="N has the labels Old, young, but the groups are young, old"):
        model.replace(N=pd.Series({"Old": 1, "young": 3}))


def test_noise_that_enters_stages_lands_on_zero():
    flows = {"infection": "S -> E: 0.5*I + sqrt(0.5*I)*xi", "onset": "E -> I: E/3", "recovery": "I ->: I"}
    model = me.Model(flows=flows, stages={"E": 3}, initial={"S": 1e4, "I": 3}, noise=["xi"])
    exact, end = me.simulate(model, [10])["E"], final(model, 20_000, 10, 0.02)["E"]
    assert end.min() >= 0
    assert abs(end.mean() - exact) < 4 * end.std() / np.sqrt(len(end)) + 0.01 * exact


def test_a_hundred_groups_take_the_steps_that_numpy_takes():
    rng = np.random.default_rng(0)
    contacts, x = rng.uniform(0, 0.01, (100, 100)), rng.uniform(0, 0.1, 100)
    model = me.Model({"I": "(1 - I)*(C @ I) - I/4"}, {"C": contacts}, {"I": x}, groups=100)
    for _ in range(50):
        x = x + 0.1 * ((1 - x) * (contacts @ x) - x / 4)
    assert_allclose(final(model, 3, 5, 0.1)["I"], np.tile(x, (3, 1)), rtol=1e-12)
