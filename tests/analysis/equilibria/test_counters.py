"""States that only add up are set aside, and every analysis answers for the rest."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mediaepi as me

PLAIN = me.Model(
    {"S": "w*R - new", "I": "new - gamma*I", "R": "gamma*I - w*R"},
    {"beta": 0.6, "gamma": 0.2, "w": 0.02, "tau": 8, "h": 0.02},
    {"S": 0.999, "I": 0.001},
    definitions={"new": "beta*S*I/(1 + (I(t - tau)/h)^2)"},
    infections={"I": "new"},
)


def counting(model, initial=None, infections=None, **counters):
    keys = model.to_dict()
    more = {"equations": counters, "initial": initial or {}, "infections": infections or {}}
    return me.Model(**keys | {key: keys[key] | extra for key, extra in more.items()})


COUNTED = counting(PLAIN, C="new")
KINDS = {
    "cases": COUNTED,
    "from a start": counting(PLAIN, {"C": 1e6}, C="new"),
    "two in one total": counting(PLAIN, C="new", over="gamma*I"),
    "delayed reports": counting(PLAIN, C="0.3*new(t - 2)"),
    "a counter of a counter": counting(PLAIN, C="new", area="C"),
    "a report that follows one": counting(PLAIN, C="new", reported="(C - reported)/3"),
    "from some day on": counting(PLAIN, C="new*(t > 10)"),
    "a clock": counting(PLAIN, C="1"),
    "listed as infected": counting(PLAIN, infections={"C": "0"}, C="0.1*I"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_equilibria_roots_and_r0(kind):
    model = KINDS[kind]
    for ours, theirs in zip(me.equilibria(model), me.equilibria(PLAIN), strict=True):
        assert dict(ours) == pytest.approx({**model.initial, **theirs})
        assert (ours.endemic, ours.stable) == (theirs.endemic, theirs.stable)
        assert ours.counters == model.states[3:]
    assert_allclose(me.roots(model), me.roots(PLAIN), atol=1e-12)
    assert me.r0(model) == pytest.approx(3)
    assert me.critical_delay(model) == pytest.approx(me.critical_delay(PLAIN))


def test_an_open_population_by_hand():
    equations = {"S": "1 - 3*S*I - S", "I": "3*S*I - I", "dead": "S + I"}
    model = me.Model(equations, infections={"I": "3*S*I"}, initial={"S": 5, "I": 1})
    endemic = pickle.loads(pickle.dumps(me.equilibria(model)[-1]))
    assert repr(endemic) == "<Equilibrium S=0.333333, I=0.666667: endemic, stable, dead set aside>"
    assert endemic.isolated
    assert_allclose(me.roots(model), [-1, -2])
    assert_allclose(me.simulate(model, [10], history=endemic).values[0], [1 / 3, 2 / 3, 10], rtol=1e-7)
    with pytest.raises(me.ModelError, match=r"becomes endemic at I = 0\.6667"):
        me.final_size(model, "S")


def test_the_recovered_of_a_closed_population_stay():
    model = me.Model({"S": "I(t - 2) - 3*S*I", "I": "3*S*I - I", "R": "I - I(t - 2)"}, initial={"S": 1})
    endemic = me.equilibria(counting(model, C="3*S*I"))[-1]
    assert (endemic["R"], endemic.counters) == (pytest.approx(4 / 9), ("C",))


def test_a_chart():
    over = {"beta": [0.1, 0.5, 0.7], "w": [0.01, 0.03]}
    ours, theirs = (me.critical_delay(model, over=over).values for model in (COUNTED, PLAIN))
    assert np.isfinite(theirs[1:]).all()
    assert_allclose(ours, theirs)


def test_branches_and_curves():
    ours, theirs = (me.branch(model, "beta", (0.1, 0.9)) for model in (COUNTED, PLAIN))
    assert repr(ours) == repr(theirs)
    assert np.isnan(ours.curves[0]["C"]).all()
    with pytest.raises(ValueError, match="C only adds up"):
        ours.plot(state="C")
    assert np.isnan(ours.hopfs[0].amplitude(0.9)["C"])
    ours, theirs = (me.hopf_curve(diagram.hopfs[0], "tau", (7, 9)) for diagram in (ours, theirs))
    assert_allclose(ours["beta"][[0, -1]], theirs["beta"][[0, -1]])


def test_cycles():
    ours, theirs = me.cycle(COUNTED), me.cycle(PLAIN)
    assert ours.period == pytest.approx(theirs.period, rel=1e-7)
    assert_allclose(np.abs(ours.multipliers[:6]), np.abs(theirs.multipliers[:6]), atol=1e-4)
    assert np.isnan(ours["C"]).all()
    assert [line.get_label() for line in ours.plot().lines] == ["S", "I", "R"]
    run = me.simulate(COUNTED, ours.t, history=ours.history)
    assert run["C"][-1] == pytest.approx(0.2 * ours["I"][1:].mean() * ours.period, rel=1e-6)
    ours, theirs = (me.cycle_branch(me.hopf_points(m, "tau", (1, 9))[0], (1, 7.2)) for m in (COUNTED, PLAIN))
    assert ours.stable.all()
    assert ours.periods[-1] == pytest.approx(theirs.periods[-1], rel=1e-7)


NOISY = me.Model(
    {"x": "x*(1 - x(t - tau)) + s*x*(x - 1)*xi"}, {"tau": 1.6, "s": 0.05}, {"x": 0.5}, noise=["xi"]
)


def test_noise():
    models = counting(NOISY, C="x + x*xi"), NOISY
    ours, theirs = (me.amplitude_equation(me.hopf_points(model, "tau", (1, 2))[0]) for model in models)
    assert (ours.mu1, ours.mu2, ours.mu3) == pytest.approx((theirs.mu1, theirs.mu2, theirs.mu3))
    ours, theirs = (me.lyapunov_exponent(model.replace(tau=1), seed=1, tolerance=0.01) for model in models)
    assert ours.value == pytest.approx(theirs.value)


def test_noise_that_reads_a_counter():
    model = me.Model({"x": "-x + C*x*xi", "C": "1 + x"}, initial={"x": 1}, noise=["xi"])
    with pytest.raises(me.ModelError, match="the noise reads C"):
        me.lyapunov_exponent(model, seed=1)


@pytest.mark.filterwarnings("ignore:the equilibria are not isolated")
def test_a_counter_whose_rise_feeds_back_is_named():
    keys = COUNTED.to_dict() | {"definitions": {"new": "beta*S*I/(1 + (C - C(t - tau))/h)"}}
    with pytest.warns(UserWarning, match="no endemic equilibrium was found; C only adds up"):
        me.equilibria(me.Model(**keys))
    with pytest.warns(UserWarning, match="the chart is NaN in 2 .* C only adds up"):
        me.critical_delay(me.Model(**keys), over={"beta": [0.5, 0.7], "w": [0.01]})


def test_recent_cases_that_nothing_reads():
    model = counting(PLAIN, recent="new - new(t - 7)")
    assert me.critical_delay(model) == pytest.approx(me.critical_delay(PLAIN))
    assert me.cycle(model.replace(recent=0.1)).period == pytest.approx(me.cycle(PLAIN).period, rel=1e-7)


def test_that_rise_as_a_state():
    keys = counting(PLAIN.replace(S=1, I=0), recent="new - new(t - 7)").to_dict()
    endemic = me.equilibria(me.Model(**keys | {"definitions": {"new": "beta*S*I/(1 + recent/h)"}}))[-1]
    assert endemic["recent"] == pytest.approx(7 * 0.2 * endemic["I"])
    assert 0.6 * endemic["S"] / (1 + endemic["recent"] / 0.02) == pytest.approx(0.2)
