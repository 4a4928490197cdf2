"""Cycles, and noise near an equilibrium, with stages and memory."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import mediaepi as me

WINDOW = me.Model({"N": "r*N*(1 - window(N, m/2, 3*m/2))"}, {"r": 1, "m": 2}, {"N": 0.5})


def late_period_and_peak(model, state, end):
    t = np.linspace(0.9 * end, end, 200_001)
    x = me.simulate(model, t, rtol=1e-11)[state]
    above = x - x.mean()
    at = np.flatnonzero((above[:-1] < 0) & (above[1:] >= 0))
    return np.diff(t[at] - above[at] * (t[1] - t[0]) / (above[at + 1] - above[at]))[-1], x.max()


def test_a_cycle_is_that_of_the_written_out_model(short, long):
    ours, theirs = (me.cycle(model.replace(K=0.002, m=15)) for model in (short, long))
    assert ours.values.shape[1] == 3
    assert_allclose(ours.period, theirs.period, rtol=1e-7)
    assert_allclose(np.abs(ours.multipliers[:3]), np.abs(theirs.multipliers[:3]), atol=1e-4)
    for name in ("E", "news", "onset"):
        assert_allclose(ours[name].max(), theirs[name].max(), rtol=1e-4)
    ours = pickle.loads(pickle.dumps(ours))
    assert_allclose(me.simulate(ours.model, ours.t, ours.history).values, ours.values, rtol=1e-5)
    week = np.mean([ours[f"onset(t - {age})"] for age in np.arange(0.05, 7, 0.1)], axis=0)
    assert_allclose(ours["weekly"], 7 * week, rtol=1e-4)
    assert_allclose(ours["total(infection)"][-1], ours["infection"][1:].mean() * ours.period, rtol=1e-6)


def test_the_cycle_of_a_window_is_that_of_a_long_run():
    cycle = me.cycle(WINDOW)
    assert_allclose([cycle.period, cycle["N"].max()], late_period_and_peak(WINDOW, "N", 600), rtol=1e-5)
    assert cycle.stable
    assert (np.abs(cycle.multipliers - 1) < 1e-2).sum() == 1
    assert_allclose(cycle["window(N, m/2, 3*m/2)"][1:].mean(), 1, rtol=1e-6)
    assert_allclose(me.simulate(WINDOW, cycle.t, cycle.history)["N"], cycle["N"], rtol=1e-5)


def test_the_branch_of_a_window_follows_its_normal_form():
    (hopf,) = me.hopf_points(WINDOW, "m", (1, 2))
    branch = me.cycle_branch(hopf, (1, 2))
    near = hopf.value * 1.001
    assert_allclose(np.ptp(branch.at(near)[0]["N"]) / 2, hopf.amplitude(near)["N"], rtol=3e-3)
    assert_allclose(branch.periods[-1], me.cycle(WINDOW).period, rtol=1e-7)
    assert branch.stable.all()
    assert branch.plot(show="erlang(N, 1, 2)").lines


def test_a_cycle_keeps_the_people_who_are_in_a_window():
    model = me.Model({"S": "-3*S*I + window(I, 8, 12)", "I": "3*S*I - I"}, initial={"S": 0.6, "I": 0.02})
    cycle = me.cycle(model)
    assert_allclose([cycle.period, cycle["I"].max()], late_period_and_peak(model, "I", 4000), rtol=1e-4)
    assert_allclose(cycle["S + 11*I"][1:].mean(), 0.6 + 11 * 0.02, rtol=1e-6)


def test_a_window_and_a_total_leave_the_multipliers_sharp():
    flows = {
        "infection": "S -> I: S*I",
        "recovery": "I -> R: I/5",
        "waning": "R -> S: window(recovery, a, 40)",
    }
    model = me.Model(flows=flows, parameters={"a": 5}, initial={"S": 1}, infections={"I": "infection"})
    hopf = me.hopf_points(model, "a", (0, 39))[0]
    branch = me.cycle_branch(hopf, (1, 28))
    assert (hopf.direction, branch.ending) == ("supercritical", "range")
    assert branch.stable.all()


def noisy(memory, **equations):
    equations = {"N": f"N*(1 - {memory}) + s*(N - 1)*xi", **equations}
    return me.Model(equations, {"m": 3, "s": 0.05}, dict.fromkeys(equations, 0.9), noise=["xi"])


def test_the_amplitude_of_a_memory_is_that_of_its_chain():
    models = noisy("erlang(N, m, 2)"), noisy("B", A="2/m*(N - A)", B="2/m*(A - B)")
    ours, theirs = (me.amplitude_equation(me.hopf_points(x, "m", (1, 6))[0], {"m": 4.1}) for x in models)
    assert_allclose([ours.exponent, ours.mu3], [theirs.exponent, theirs.mu3], rtol=1e-7)
    levels = [0.8, 0.95, 1.1]
    assert_allclose(ours.density(levels, "N"), theirs.density(levels, "N"), rtol=1e-6)


def test_a_window_adds_no_exponent_of_zero():
    model = noisy("window(N, 0, m)").replace(m=4.5)
    averaged = me.amplitude_equation(me.hopf_points(model, "m", (1, 6))[0], {"m": 4.5})
    measured = me.lyapunov_exponent(model, seed=1)
    assert measured.value < -0.01
    assert abs(measured.value - averaged.exponent) < 4 * measured.error + 1e-4


def test_each_group_has_its_own_noise():
    model = me.Model({"x": "a*x + s*x*xi"}, {"a": [0.1, 0.3], "s": [0.1, 1]}, groups=2, noise=["xi[]"])
    found = me.lyapunov_exponent(model, {"x": 0}, seed=1)
    assert abs(found.value - 0.095) < 4 * found.error + 1e-9


def test_a_window_of_a_white_noise_is_refused():
    with pytest.raises(me.ModelError, match=r"window\(.*\) remembers a white noise"):
        me.lyapunov_exponent(noisy("window(N + (N - 1)*xi, 0, m)"))


def test_another_solver_gets_the_hidden_states(short):
    model = me.Model(**short.to_dict() | {"definitions": {"news": "erlang(onset, m, 3)"}}).replace(E=0.02)
    rhs = me.right_hand_side(model)
    assert len(rhs.states) == len(rhs.initial) == 7
    solved = solve_ivp(rhs, (0, 50), rhs.initial, t_eval=[10, 50], rtol=1e-10, atol=1e-14)
    assert_allclose(rhs.model_states(solved.y).T, me.simulate(model, [10, 50]).values, rtol=1e-6)


def test_another_solver_gets_a_window_as_a_state():
    rhs = me.right_hand_side(WINDOW)
    assert rhs.lags == (("N", 1), ("N", 3))
    assert_allclose(rhs.initial, [0.5, 0.5])
    assert_allclose(rhs(0, [2, 0.25], [5, 1]), [1.5, 2])
