"""The adaptive solver locates events."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mediaepi as me


def test_a_value_at_an_event_is_the_one_after_it():
    events = {"dose": {"at": [0, 1, "t1", 9], "set": {"x": "x + 1"}}}
    run = me.simulate(me.Model({"x": "-x"}, {"t1": 2.5}, events=events), [0, 1 - 1e-12, 1, 2.5])
    assert_allclose(run["x"], [1, np.exp(-1), 1 + np.exp(-1), 1 + np.exp(-1.5) + np.exp(-2.5)], rtol=1e-7)
    assert (
        run.events["dose"].tolist() == pickle.loads(pickle.dumps(run)).events["dose"].tolist() == [0, 1, 2.5]
    )


def test_periods_do_not_add_up_their_rounding():
    model = me.Model({"n": "0"}, events={"tick": {"every": 0.1, "first": 0.05, "set": {"n": "n + 1"}}})
    run = me.simulate(model, [0, 1000])
    assert run["n"][-1] == 10_000
    assert_allclose(run.events["tick"], 0.05 + 0.1 * np.arange(10_000), rtol=1e-15)


def test_one_event_sets_all_at_once_and_several_fire_in_order():
    events = {
        "swap": {"at": 1, "set": {"x": "y", "y": "x"}},
        "double": {"at": 1, "set": {"x": "2*x"}},
        "follow": {"when": "x > 5", "set": {"y": "y + x"}},
    }
    model = me.Model({"x": "0", "y": "0"}, initial={"x": 1, "y": 3}, events=events)
    assert me.simulate(model, [1]).values.tolist() == [[6, 7]]
    end = me.ensemble(model, 1, 1, 0.25)["end"]
    assert (end["x"][0], end["y"][0]) == (6, 7)


def test_a_condition_fires_each_time_that_it_becomes_true():
    run = me.simulate(me.Model({"x": "cos(t)"}, signed=["x"], events={"up": {"when": "x > 0.99"}}), [0, 20])
    assert_allclose(run.events["up"], np.arcsin(0.99) + 2 * np.pi * np.arange(3), rtol=1e-7)


def test_a_jump_is_seen_sharply_through_a_delay():
    events = {"on": {"when": "t > 1/3", "set": {"x": 1}}}
    model = me.Model({"x": "0", "y": "x(t - 1)", "z": "y(t - 1)"}, events=events)
    t = np.array([4 / 3 - 1e-9, 4 / 3 + 1e-9, 2, 4])
    run = me.simulate(model, t)
    assert_allclose(run["y"], np.maximum(t - 4 / 3, 0), atol=1e-13)
    assert_allclose(run["z"][-1], (4 - 7 / 3) ** 2 / 2, rtol=1e-12)
    assert run["x(t - 1)"].tolist() == [0, 1, 1, 1]
    later = me.simulate(model, [3], history=me.simulate(model, [1]))
    assert_allclose(later["z"], run["z"][-1], rtol=1e-10)


def test_each_group_has_its_own_trigger():
    events = {"cull": {"when": "x > 2", "set": {"x": 1}}}
    run = me.simulate(
        me.Model({"x": "r*x"}, {"r": [1, 0.4]}, {"x": 1}, groups=["a", "b"], events=events), [2]
    )
    assert_allclose(run.events["cull[a]"], np.log(2) * np.array([1, 2]), rtol=1e-7)
    assert_allclose(run.events["cull"], np.log(2) * np.array([1, 2, 2.5]), rtol=1e-7)


def test_a_condition_may_read_memory_and_set_stages():
    model = me.Model(
        flows={"onset": "E -> I: E"},
        stages={"E": 2},
        initial={"E": 1},
        events={"again": {"when": "total(onset) > 0.5", "set": {"E": 4}}},
    )
    (time,) = me.simulate(model, [9]).events["again"]
    assert_allclose(np.exp(-2 * time) * (1 + time), 0.5, rtol=1e-7)
    assert_allclose(me.simulate(model, [time + 1])["E"], 4 * np.exp(-2) * 2, rtol=1e-6)


@pytest.mark.parametrize(
    "events",
    [
        {"up": {"when": "x < 1", "set": {"x": 2}}, "down": {"when": "x > 1", "set": {"x": 0}}},
        {"up": {"when": "x <= 0", "set": {"v": "-v/2", "x": 0}}},
        {"up": {"when": "x < 0.5", "set": {"x": 0.5}}},
        {"up": {"every": 1e-9, "set": {"x": 1}}},
    ],
)
def test_events_without_end_are_named(events):
    model = me.Model({"x": "v", "v": "-1"}, initial={"x": 1}, signed=["x", "v"], events=events)
    with pytest.raises(me.NumericalError, match=r"events? .*up"):
        me.simulate(model, [0, 10])


@pytest.mark.parametrize(("change", "share", "added"), [("E", 1, 0), ("E/4", 0.25, 0), ("E + 2", 1, 1)])
def test_a_change_keeps_people_in_their_stages(change, share, added):
    flows = {"arrival": "-> E: 1", "onset": "E -> I: E/2"}
    model = me.Model(flows=flows, stages={"E": 2}, events={"jump": {"at": 1, "set": {"E": change}}})
    last = (1 - 2 / np.e) * share + added
    assert_allclose(me.simulate(model, [1])["onset"], last, rtol=1e-7)


def test_a_run_that_goes_on_from_another_can_be_read_further_back():
    model = me.Model({"x": "-0.1*x(t - 1)"}, initial={"x": 1})
    later = me.simulate(model, [0, 9], history=me.simulate(model, [12]))
    assert_allclose(later["x(t - 3)"], me.simulate(model, [9, 18])["x"], rtol=1e-7)
    assert_allclose(me.simulate(model, [4], history=later)["x"], me.simulate(model, [25])["x"], rtol=1e-7)


def test_an_event_may_fire_ever_faster():
    events = {"report": {"when": "new > 1", "set": {"new": 0}}}
    run = me.simulate(me.Model({"new": "exp(t)"}, events=events), [9])
    assert_allclose(run.events["report"], np.log(np.arange(2, np.exp(9))), rtol=1e-7)


@pytest.mark.parametrize("memory", ["window(x, 1, 3)", "erlang(x, 2, 3)"])
def test_memory_that_only_an_expression_reads_starts_from_the_history(memory):
    """A symmetric weight with a mean age of 2, or any such weight of a line, sees x(t - 2)."""
    model = me.Model({"x": "1"}, definitions={"seen": memory}, signed=["x"])
    run = me.simulate(model, [0, 1, 9], history={"x": lambda t: t})
    for expression, age in ((memory, 2), ("seen", 2), ("seen(t - 5)", 7), (memory.replace("x", "x + 1"), 1)):
        assert_allclose(run[expression], run.t - age, atol=1e-7)


def test_a_table_with_dates_ends_at_zero_and_must_be_long_enough():
    table = pd.Series([3.0, 1, 2], index=pd.date_range("2020-03-01", periods=3))
    assert_allclose(me.simulate(me.Model({"x": "x(t - 2)"}), [2], {"x": table})["x"], 2 + 3.5)
    with pytest.raises(me.ModelError, match="begins at t = -2, but the model reads it back to t = -3"):
        me.simulate(me.Model({"x": "window(x, 0, 3)"}), [2], {"x": table})
