"""Expressions with delayed states, such as a rate of infection, along trajectories and cycles."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mediaepi as me

HUTCHINSON = me.Model({"x": "x*(1 - x(t - tau))"}, {"tau": 2}, {"x": 0.5})


def test_a_trajectory_reads_its_history_its_jump_and_its_own_past():
    t = np.array([0, 1.5, 2, 2, 2.7, 4])
    run = me.simulate(HUTCHINSON, t, initial={"x": 3})
    exact = np.where(t < 2, 0.5, 3 * np.exp((t - 2) / 2))
    assert_allclose(run["x(t - tau)"], exact, rtol=1e-7)
    assert_allclose(pickle.loads(pickle.dumps(run))["x(t - tau)"], exact, rtol=1e-7)
    assert_allclose(run["x(t - 0*tau) + x(t - 9)"], run["x"] + 0.5)


def test_a_history_that_has_changed_is_noticed():
    rate = [0.3]
    run = me.simulate(HUTCHINSON, np.linspace(0, 30, 61), history={"x": lambda t: np.exp(rate[0] * t)})
    assert_allclose(run["x(t - tau)"], [*np.exp(0.3 * (run.t[:4] - 2)), *run["x"][:-4]])
    assert_allclose(pickle.loads(pickle.dumps(run))["x"], run["x"])
    rate[0] = 0.4
    with pytest.raises(ValueError, match="has changed"):
        run["x(t - tau)"]


def test_the_future_is_refused():
    with pytest.raises(me.ModelError, match="the delay of x is -2"):
        me.simulate(HUTCHINSON, [0, 1])["x(t + tau)"]


def test_a_cycle_reads_its_own_past():
    cycle = me.cycle(HUTCHINSON)
    growth = np.gradient(np.log(cycle["x"]), cycle.t, edge_order=2)
    assert_allclose(cycle["1 - x(t - tau)"], growth, atol=1e-3)
