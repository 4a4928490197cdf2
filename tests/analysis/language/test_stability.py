"""Equilibria, roots and Hopf points of models with stages, groups and memory."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mediaepi as me


def logistic(memory, **parameters):
    return me.Model({"N": f"r*N*(1 - {memory})"}, {"r": 1, "m": 1, **parameters}, {"N": 0.5})


def test_equilibria_and_roots_are_those_of_the_written_out_model(short, long):
    ours, theirs = me.equilibria(short), me.equilibria(long)
    assert len(ours) == len(theirs) == 2
    for one, other in zip(ours, theirs, strict=True):
        assert list(one) == ["S", "E", "I"]
        assert_allclose(list(one.values()), [other["S"], other["E1"] + other["E2"], other["I"]], rtol=1e-10)
        assert (one.stable, one.isolated, one.counters) == (other.stable, True, ())
    assert_allclose(me.roots(short), me.roots(long), rtol=1e-8)


def test_hidden_states_travel_with_an_equilibrium(short):
    rest = pickle.loads(pickle.dumps(me.equilibria(short)[-1]))
    run = me.simulate(short, [0, 1, 20], history=rest)
    assert_allclose(run.values, np.tile(list(rest.values()), (3, 1)), rtol=1e-7)
    assert_allclose(run["weekly"], 7 * 0.2 * rest["I"], rtol=1e-7)
    end = me.ensemble(short, 1, 20, 0.05, history=rest, record={"end": me.Final()})["end"]
    assert_allclose(end["E"], rest["E"], rtol=1e-9)


def test_hopf_points_and_their_curve_are_those_of_the_written_out_model(short, long):
    ours, theirs = (me.hopf_points(model.replace(K=0.002), "m", (0.5, 30))[0] for model in (short, long))
    assert_allclose([ours.value, ours.omega], [theirs.value, theirs.omega], rtol=1e-8)
    assert ours.direction == theirs.direction
    assert len(ours.right) == 3
    near = ours.value * 1.01
    assert_allclose(ours.amplitude(near)["I"], theirs.amplitude(near)["I"], rtol=1e-6)
    assert_allclose(me.critical_delay(short.replace(K=0.002), "m", up_to=30), ours.value, rtol=1e-7)
    curve = me.hopf_curve(ours, "beta", (0.5, 0.9))
    last = long.replace(K=0.002, beta=curve["beta"][-1])
    assert_allclose(curve["m"][-1], me.hopf_points(last, "m", (0.5, 30))[0].value, rtol=1e-6)


def test_a_branch_shows_the_sum_of_the_stages(short):
    branch = me.branch(short.replace(K=1), "beta", (0.1, 0.6))
    (threshold,) = branch.transcritical
    assert_allclose(threshold.value, 0.2 * 1.01**2, rtol=1e-7)
    for curve in branch.curves:
        assert_allclose(curve["E"], 0.2 * curve["I"] * 2.01, rtol=1e-7, atol=1e-12)


def test_a_window_adds_no_root_at_zero():
    roots = np.asarray(me.roots(logistic("window(N, 1, 3)", r=0.3), count=6))
    assert np.abs(roots).min() > 0.1
    assert_allclose(roots**2, -0.3 * (np.exp(-roots) - np.exp(-3 * roots)) / 2, atol=1e-9)


def test_unstable_roots_are_not_taken_for_the_zero_of_a_window():
    model = me.Model({"x": "-window(x, 9, 11)"}, signed=["x"])
    assert_allclose(me.roots(model, {"x": 0}, count=2), me.roots(model, {"x": 0}, count=12)[:2])


def test_a_critical_delay_is_sought_as_far_as_a_window_has_any_width():
    model = logistic("window(N, m, 3)", r=0.8)
    (first,) = me.hopf_points(model, "m", (0, 2.9))
    assert_allclose(me.critical_delay(model, up_to=60), first.value)


def test_an_initial_value_that_fixes_no_total_does_not_limit_a_range():
    model = me.Model(
        flows={"birth": "-> S: 0.02*(1 - v - S)", "infection": "S -> I: S*I", "removal": "I ->: 0.2*I"},
        parameters={"v": 0.2},
        initial={"S": "0.5 - v", "I": 0.001},
        infections={"I": "infection"},
    )
    assert_allclose([point.value for point in me.branch(model, "v", (0, 1)).transcritical], [0.8])


def test_the_hopf_curve_of_a_window_is_a_hyperbola():
    curve = me.hopf_curve(me.hopf_points(logistic("window(N, 0, m)"), "m", (1, 8))[0], "r", (0.5, 2))
    assert_allclose(curve["r"] * curve["m"], np.pi**2 / 2, rtol=1e-7)
    assert_allclose(curve["N"], 1)


def test_people_who_return_by_a_window_are_in_transit_meanwhile():
    model = me.Model(
        {"S": "-2*S*I + window(I, 2, 6)", "I": "2*S*I - I"},
        initial={"S": 0.9, "I": 0.01},
        infections={"I": "2*S*I"},
    )
    rest = me.equilibria(model)[-1]
    assert_allclose([rest["S"], rest["I"]], [0.5, (0.9 + 5 * 0.01 - 0.5) / 5])
    assert rest.stable
    assert_allclose(me.simulate(model, [0, 3000]).values[-1], list(rest.values()), rtol=1e-5)


def test_a_total_follows_the_parameter_that_fills_it():
    model = me.Model(
        flows={"infection": "S -> I: 0.001*S*I", "recovery": "I -> S: I/2"},
        parameters={"N": 1000},
        initial={"S": "N - 1", "I": 1},
        infections={"I": "infection"},
    )
    branch = me.branch(model, "N", (100, 2000))
    assert_allclose([point.value for point in branch.transcritical], [500], rtol=1e-7)
    for curve in branch.curves:
        assert_allclose(curve["S"] + curve["I"], curve["N"], rtol=1e-9)


def test_sixteen_groups_rest_where_the_fixed_point_is():
    contacts = np.random.default_rng(1).uniform(0, 0.1, (16, 16))
    model = me.Model(
        flows={"infection": "S -> I: q*S*(C @ I)", "recovery": "I -> S: I/4"},
        groups=16,
        parameters={"C": contacts, "q": 1},
        initial={"S": 0.99, "I": 0.01},
        infections={"I": "infection"},
    )
    level = np.ones(16)
    for _ in range(200):
        level = 4 * contacts @ level / (1 + 4 * contacts @ level)
    free, endemic = me.equilibria(model)
    assert_allclose(endemic["I"], level, rtol=1e-9)
    assert (free.stable, endemic.stable, endemic["I[3]"]) == (False, True, endemic["I"][3])


def test_one_entry_can_be_followed():
    model = me.Model({"N": "r*N*(1 - N(t - 1))"}, {"r": [1, 1]}, {"N": 0.5}, groups=["a", "b"])
    assert_allclose(me.hopf_points(model, "r[b]", (1, 2))[0].value, np.pi / 2)
    with pytest.raises(me.ModelError, match=r"r is per group; name an entry, such as 'r\[a\]'"):
        me.hopf_points(model, "r", (1, 2))


def test_a_total_is_set_aside_unless_the_equations_read_it():
    keys = {"parameters": {"r": 1}, "initial": {"N": 0.5}, "definitions": {"so_far": "total(N)"}}
    assert_allclose(me.roots(me.Model({"N": "r*N*(1 - N)"}, **keys)), [-1])
    with pytest.raises(me.ModelError, match=r"read total\(N\), which adds up"):
        me.equilibria(me.Model({"N": "r*N*(1 - N - so_far)"}, **keys))


@pytest.mark.parametrize(
    "call",
    [
        me.equilibria,
        me.roots,
        me.r0,
        me.r0_formula,
        me.cycle,
        me.critical_delay,
        me.right_hand_side,
        me.lyapunov_exponent,
        lambda model: me.hopf_points(model, "m", (1, 2)),
        lambda model: me.branch(model, "m", (1, 2)),
    ],
)
def test_what_needs_rest_names_the_event_and_how_to_drop_it(short, call):
    model = me.Model(**short.to_dict() | {"events": {"pulse": {"every": 7, "set": {"S": "0.9*S"}}}})
    with pytest.raises(me.ModelError, match=r"the event pulse makes the states jump.*drop all events with"):
        call(model)


def test_random_events_are_noise(short):
    model = me.Model(**short.to_dict() | {"events": {"arrival": {"rate": 1, "set": {"I": "I + 0.1"}}}})
    assert dict(me.equilibria(model)[-1]) == dict(me.equilibria(short)[-1])
    with pytest.raises(me.ModelError, match="the event arrival"):
        me.lyapunov_exponent(model)
