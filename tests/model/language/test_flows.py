"""Flows, stages and initial values that follow parameters, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import mediaepi as me

T = np.linspace(0, 20, 9)


def close(got, expected, rtol=1e-7):
    np.testing.assert_allclose(got, expected, rtol=rtol, atol=1e-12)


def test_states_come_in_the_order_of_the_flows_and_then_the_equations():
    model = me.Model({"news": "lost"}, flows={"lost": "R -> S: R", "found": "-> I: 1", "gone": "S →: S"})
    assert model.states == ("R", "S", "I", "news")
    close(me.simulate(model.replace(R=2), T)["news"], 2 - 2 * np.exp(-T))


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_stay_in_stages_has_the_erlang_distribution(count):
    """Under a constant inflow, those who leave at t are those whose stay is shorter than t."""
    model = me.Model(flows={"arrival": "-> E: 1", "onset": "E -> I: E/5"}, stages={"E": count})
    close(me.simulate(model, T)["onset"], stats.gamma.cdf(T, count, scale=5 / count))


def test_exits_share_the_leavers_of_the_last_stage():
    flows = {"arrival": "-> I: 1", "recovery": "I -> R: 0.3*I", "death": "I -> D: 0.1*I"}
    run = me.simulate(me.Model(flows=flows, stages={"I": 3}), T)
    close(run["death"], 0.25 * stats.gamma.cdf(T, 3, scale=2.5 / 3))
    close(run["R"], 3 * run["D"])


def test_an_exit_may_be_a_share_of_another():
    flows = {"arrival": "-> I: 1", "recovery": "I -> R: 0.3*I", "death": "I -> D: recovery/3"}
    run = me.simulate(me.Model(flows=flows, stages={"I": 3}), T)
    close(run["death"], 0.25 * stats.gamma.cdf(T, 3, scale=2.5 / 3))


def test_a_value_is_spread_evenly_over_the_stages():
    model = me.Model(flows={"onset": "E -> I: E/6"}, stages={"E": 3})
    left = sum(stats.gamma.sf(T, stages, scale=2) for stages in (1, 2, 3))
    close(me.simulate(model.replace(E=3), T)["E"], left)
    close(me.simulate(model, T, initial={"E": 3})["E"], left)
    close(me.simulate(model, T, history={"E": lambda t: 3 + t})["E"], left)
    seeded = me.Model(flows=model.flows, stages={"E": 3}, events={"seed": {"at": 0, "set": {"E": 3}}})
    close(me.simulate(seeded, T)["E"], left)


def test_a_rate_need_not_be_a_multiple_of_its_staged_source():
    model = me.Model(flows={"in": "-> I: 1", "care": "I -> R: min(I/2, 0.7)"}, stages={"I": 2})

    def slopes(t, x):
        hazard = 2 * (min(0.5, 0.7 / x.sum()) if x.sum() else 0.5)
        return [1 - hazard * x[0], hazard * (x[0] - x[1])]

    expected = integrate.solve_ivp(slopes, (0, 20), [0, 0], "DOP853", T, rtol=1e-11, atol=1e-13).y
    close(me.simulate(model, T)["I"], expected.sum(axis=0), 1e-6)


def test_people_keep_their_stage_when_they_change_group():
    flows = {"arrival": "-> E[a]: 1", "onset": "E -> I: E/5", "move": "E[a] -> E[b]: 0.4*E[a]"}
    run = me.simulate(me.Model(flows=flows, stages={"E": 4}, groups=["a", "b"]), T)
    close(run["sum(onset)"], stats.gamma.cdf(T, 4, scale=5 / 4))


def test_noise_in_a_flow_keeps_the_total():
    flows = {"infection": "S -> I: (0.4 + 0.1*xi)*S*I", "recovery": "I -> S: I/5"}
    model = me.Model(None, None, {"S": 0.9, "I": 0.1}, flows=flows, stages={"I": 2}, noise=["xi"])
    end = me.ensemble(model, 50, 10, 0.02, seed=1)["end"]
    assert end["I"].std() > 0.01
    close(end["S"] + end["I"], 1, 1e-12)


def test_initial_values_follow_the_parameters_until_they_are_set():
    model = me.Model({"S": 0, "I": 0}, {"N": 100, "I0": 1}, {"S": "N - I0", "I": "I0"})
    assert model.replace(I0=5).replace(N=50).initial == {"S": 45, "I": 5}
    assert model.replace(S=7).replace(I0=5).initial == {"S": 7, "I": 5}
    assert model.replace(I="2*I0").replace(I0=4).initial == {"S": 96, "I": 8}
    end = me.ensemble(model, 3, 1, 1, vary={"I0": [1, 2, 3]})["end"]
    assert [end["S"].tolist(), end["I"].tolist()] == [[99, 98, 97], [1, 2, 3]]
    with pytest.raises(me.ModelError, match="S = -1 is negative"):
        model.replace(I0=101)
    with pytest.raises(me.ModelError, match="S = -1 is negative"):
        me.ensemble(model, 2, 1, 1, vary={"I0": [1, 101]})
