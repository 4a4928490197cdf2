"""Sweeps of models with groups, stages, memory and events."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mediaepi as me

MODEL = me.Model(
    groups=["a", "b"],
    flows={"infection": "S -> I: q*S*sum(I)/sum(N)/(1 + news/50)", "recovery": "I -> R: I/4"},
    stages={"I": 2},
    definitions={"news": "erlang(sum(recovery), m, 2)"},
    parameters={"q": [0.6, 0.4], "N": [600, 400], "m": 3, "I0": 1},
    initial={"S": "N - I0", "I": "I0"},
    infections={"I": "infection"},
)


def test_each_point_is_the_run_of_its_own_model():
    grid, weekly = {"N[b]": [100, 900], "m": [1, 9], "I0": [2]}, "7*window(sum(infection), 0, 7)"
    outcomes = {
        "size": me.FinalSize("sum(S)"),
        "all": me.FinalValue("total(infection[b])"),
        "peak": me.PeakSize(weekly),
        "r0": me.r0,
    }
    found = me.sweep(MODEL, grid, outcomes, t_end=600)
    for i, j in np.ndindex(2, 2):
        model = MODEL.replace({"N[b]": grid["N[b]"][i], "m": grid["m"][j], "I0": 2})
        run, people = me.simulate(model, np.linspace(0, 600, 60_001)), [600, grid["N[b]"][i]]
        fall = run["S"][0] - run["S"][-1]
        expected = [fall.sum(), fall[1], run[weekly].max(), 4 * np.average([0.6, 0.4], weights=people)]
        assert_allclose([found[name][i, j, 0] for name in outcomes], expected, rtol=1e-4)


def test_a_peak_may_lie_just_before_an_event():
    events = {"cull": {"at": "t1", "set": {"x": "x/100"}}, "luck": {"rate": 9, "set": {"x": 0}}}
    model, times = me.Model({"x": "x"}, {"t1": 1}, {"x": 1}, events=events), np.array([1 / 3, 1.7])
    found = me.sweep(model, {"t1": times}, {"size": me.PeakSize("x"), "time": me.PeakTime("x")}, t_end=2)
    assert_allclose(found["size"], np.exp(times), rtol=1e-6)
    assert_allclose(found["time"], times, rtol=1e-6)


def test_what_is_per_group_needs_an_entry():
    with pytest.raises(me.ModelError, match=r"q is per group; name an entry, such as 'q\[a\]'"):
        me.sweep(MODEL, {"q": [0.1, 0.2]}, {"r0": me.r0})
    with pytest.raises(me.ModelError, match=r"this is per group; write sum\(...\)"):
        me.sweep(MODEL, {"m": [1, 2]}, {"peak": me.PeakSize("I")}, t_end=9)
