"""Smooth pulses, and flows that stop when a state runs out, which a long step could pass over."""

import numpy as np
import pytest
from scipy.special import beta, gamma, sici

import mediaepi as me

ROOT_PI = np.sqrt(np.pi)
# Each pulse lies at c = a, and has the width w. With it stands its integral over c, in units of w.
PULSES = {
    "exp(-((c - a)/w)^2)": ROOT_PI,
    "exp(-((c - a)/w)^8)": 2 * gamma(9 / 8),
    "2^(-(c - a)*(c - a)/w^2)": ROOT_PI / np.sqrt(np.log(2)),
    "1/(1 + ((c - a)/w)^2)^4": beta(0.5, 3.5),
    "tanh((c - a)/w) - tanh((c - a)/w - 3)": 6,
    "1/((1 + exp((a - c)/w))*(1 + exp((c - a)/w - 2)))": 2 / (1 - np.exp(-2)),
    "1/(1 + (c/(a + w))^(a/w)) - 1/(1 + (c/a)^(a/w))": 1,
    "exp(-((tanh((c - a)/w) - 0.5)/1e-4)^2)": 1e-4 * ROOT_PI / 0.75,
    "exp(-((c - a)/w)^2) > 0.5": 2 * np.sqrt(np.log(2)),
    "exp(-abs(c - a)/w)": 2,
    "max(0, 1 - ((c - a)/w)^4)": 1.6,
}


def added(equations, parameters=None, initial=None, end=365):
    """How much x has grown from 1."""
    model = me.Model(equations, parameters, {"x": 1, **(initial or {})})
    return me.simulate(model, [end])["x"][0] - 1


@pytest.mark.parametrize("pulse", PULSES)
def test_no_pulse_on_a_clock_is_missed(pulse):
    rng = np.random.default_rng(1)
    for a, w in zip(rng.uniform(50, 350, 20), 10 ** rng.uniform(-3, -1.3, 20), strict=True):
        found = added({"c": "1", "x": f"({pulse})/w"}, {"a": a, "w": w})
        assert found == pytest.approx(PULSES[pulse], rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    ("equations", "integral"),
    [
        ({"c": "1", "x": "exp(-((c - 100)/0.5)^2)"}, 0.5 * ROOT_PI),
        ({"c": "1", "x": "exp(-((c(t - 30) - 100)/0.05)^2)"}, 0.05 * ROOT_PI),
        ({"c": "3", "x": "exp(-((c + t - 100)/0.2)^2)"}, 0.05 * ROOT_PI),
        ({"c": "0.01*c", "x": "c*exp(-((c - 10)/0.001)^2)"}, 0.1 * ROOT_PI),
        ({"c": "1", "x": "0.001/(1e-6 + (c - 201)^2)"}, np.arctan(2e5) + np.arctan(1.65e5)),
        ({"c": "1", "x": "sin(c/50)^20000"}, 2 * 50 * beta(0.5, 10000.5)),
        ({"c": "1", "x": "sin(3.141592653589793*c)^1000"}, 365 / np.pi * beta(0.5, 500.5)),
        ({"c": "1", "x": "sin(c - 1) > 0.9999"}, 58 * 2 * np.arccos(0.9999)),
        ({"c": "0", "x": "1/(1 + (t/201)^1000) - 1/(1 + (t/200)^1000)"}, 1 / np.sinc(0.001)),
        ({"c": "0", "x": "exp(-10*(t*t - 400*t + 40000))"}, np.sqrt(np.pi / 10)),
        ({"c": "1", "x": "sin(c - 101)/(c - 101)"}, sici(100)[0] + sici(265)[0]),
    ],
)
def test_pulses_on_other_arguments(equations, integral):
    assert added(equations, initial={"c": 1}) == pytest.approx(integral, rel=1e-6)


@pytest.mark.parametrize(
    ("pulse", "area"), [("1/(1 + ((c - a)/w)^4)", np.pi / 2**0.5), ("(c - a)^2 < w^2", 2)]
)
def test_a_state_that_turns_passes_a_pulse_twice(pulse, area):
    equations = {"c": "1 - t/50", "x": f"({pulse})/w"}
    rng = np.random.default_rng(2)
    for a, w in zip(rng.uniform(2, 20, 2000), 10 ** rng.uniform(-3, -2, 2000), strict=True):
        speed = np.sqrt(1 - a / 25)
        assert added(equations, {"a": a, "w": w}, end=99) == pytest.approx(2 * area / speed, rel=1e-4)


def test_a_switch_at_a_zero_of_a_divisor():
    model = me.Model({"x": "v", "v": "-x/abs(x)"}, initial={"x": 50}, signed=["x", "v"])
    assert me.simulate(model, [40 * 25])["x"] == pytest.approx(50)  # the period is 40


@pytest.mark.parametrize(
    "share",
    [
        "S/(S + eps)",
        "S^2/(S^2 + eps^2)",
        "tanh(S/eps)",
        "(1 - exp(-S/eps))",
        "S/sqrt(S^2 + eps^2)",
        "max(S, 0)/(max(S, 0) + eps)",
    ],
)
def test_doses_stop_when_nobody_is_left(share):
    model = me.Model({"S": f"-v*{share}", "V": f"v*{share}"}, {"v": 1e4, "eps": 1}, {"S": 1e6})
    for eps in (1, 1e-3, 1e-6, 1e-7, 1e-9, 1e-30):
        for rtol in (1e-3, 1e-8, 1e-12):
            run = me.simulate(model.replace(eps=eps), [300], rtol=rtol)
            assert run.values[0] == pytest.approx([0, 1e6], abs=1e-3)


def test_doses_stop_under_an_absolute_tolerance():
    model = me.Model({"S": "-1e4*tanh(S/1e-6)", "V": "1e4*tanh(S/1e-6)"}, initial={"S": 1e6})
    assert me.simulate(model, [300], atol=1e-3).values[0] == pytest.approx([0, 1e6], abs=0.03)


def two_doses(first, second):
    return me.Model(
        {"S": "-first", "V": "first - second", "W": "second"},
        initial={"S": 1e6},
        definitions={"first": first, "second": second},
    )


def test_two_streams_of_doses():
    run = me.simulate(two_doses("1e4*S/(S + 1e-6)", "5e3*V/(V + 1e-6)"), [150, 300])
    assert run.values == pytest.approx(np.array([[0, 2.5e5, 7.5e5], [0, 0, 1e6]]), abs=0.01)


@pytest.mark.parametrize("eps", [1e-6, 1e-12])
def test_an_empty_stock_with_an_inflow_is_refused_with_a_remedy_that_works(eps):
    with pytest.raises(me.NumericalError, match=r"write \(x > 0\) in its place"):
        me.simulate(two_doses(f"1e4*S/(S + {eps})", f"2e4*V/(V + {eps})"), [300])
    run = me.simulate(two_doses("1e4*(S > 0)", "2e4*(V > 0)"), [50, 300])
    assert run["W"] == pytest.approx([5e5, 1e6])


@pytest.mark.parametrize("share", ["left/(left + eps)", "left^2/(left^2 + eps^2)"])
def test_doses_stop_at_a_target(share):
    model = me.Model({"V": f"1e4*{share}"}, {"eps": 1e-6}, definitions={"left": "1e6 - V"})
    assert me.simulate(model, [300])["V"] == pytest.approx(1e6)
    with pytest.raises(me.NumericalError, match="no step is short enough"):
        me.simulate(model.replace(eps=1e-12), [300])


def test_states_that_fill_from_zero_under_roots_and_ratios():
    links = {f"x{i}": f"x{i - 1}/(1 + x{i - 1}) - x{i}/(1 + sqrt(x{i}^2))" for i in range(2, 8)}
    model = me.Model({"x1": "-x1/(1 + x1)", **links, "out": "x7/(1 + x7)"}, initial={"x1": 1})
    assert me.simulate(model, [60])["out"] == pytest.approx(1)


@pytest.mark.parametrize("start", [0, 50, 123.456])
@pytest.mark.parametrize(
    "pulse", ["400*max(t - a, 0)*exp(-20*max(t - a, 0))", "where(c > a, 4*(c - a)*exp(-2*(c - a)), 0)"]
)
def test_a_pulse_that_rises_from_a_switch(pulse, start):
    model = me.Model({"c": "1", "S": "-v*S"}, {"a": start}, {"S": 1}, definitions={"v": pulse})
    assert me.simulate(model, [0, 365])["S"][-1] == pytest.approx(np.exp(-1), rel=1e-6)
