"""The adaptive solver against exact solutions and a naive method of steps."""

from bisect import bisect_left
from fractions import Fraction
from itertools import pairwise
from math import factorial

import numpy as np
import pytest
from scipy.integrate import DOP853, solve_ivp
from scipy.stats import poisson

import mediaepi as me
from mediaepi_kernels.adaptive import dop853

DELAYED_DECAY = me.Model({"x": "-x(t - tau)"}, {"tau": 1}, {"x": 1}, signed=["x"])


def end_of(equations, t, initial=None, parameters=None, **options):
    model = me.Model(equations, parameters, initial, signed=list(equations))
    return me.simulate(model, [t], **options)["x"][0]


def test_coefficients_are_scipys():
    def dense(rows):
        return np.array([[row.get(stage, 0) for stage in range(16)] for row in rows])

    stages = dense(dop853.STAGES)
    assert np.array_equal(stages[:13, :12], np.vstack([DOP853.A, DOP853.B]))
    assert np.array_equal(stages[13:], DOP853.A_EXTRA)
    assert np.array_equal(dense(dop853.DENSE), DOP853.D)
    assert np.array_equal(dense(dop853.ERRORS)[:, :13], [DOP853.E5, DOP853.E3])
    assert stages.sum(axis=1) == pytest.approx(dop853.NODES, abs=1e-14)


def fundamental(t, tau):
    """Solves x' = -x(t - tau) with x = 0 before t = 0 and 1 there."""
    t, tau = Fraction(t), Fraction(tau)
    return float(sum((k * tau - t) ** k / factorial(k) for k in range(min(int(t / tau), 45) + 1)))


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("tau", [1e-40, 1e-13, 1e-6, 0.003, 0.1, 0.3, 1.3, 20])
def test_a_jump_through_any_delay(tau, rtol):
    times = np.linspace(0, 6, 25)
    run = me.simulate(DELAYED_DECAY.replace(tau=tau), times, history={"x": 0}, initial={"x": 1}, rtol=rtol)
    assert run["x"] == pytest.approx([fundamental(t, tau) for t in times], rel=5 * rtol, abs=rtol / 10)


def test_zero_delay():
    assert me.simulate(DELAYED_DECAY.replace(tau=0), [3])["x"] == pytest.approx(np.exp(-3), rel=1e-8)


def test_steps_are_longer_than_a_short_delay():
    """It would take 1e11 steps otherwise."""
    assert me.simulate(DELAYED_DECAY.replace(tau=1e-9), [100])["x"] == pytest.approx(np.exp(-100), rel=1e-6)


def test_history_function():
    times = np.linspace(0, 30, 100)
    run = me.simulate(DELAYED_DECAY.replace(tau=np.pi / 2), times, history={"x": np.sin})
    assert run["x"] == pytest.approx(np.sin(times), abs=3e-8)


@pytest.mark.parametrize("start", [0, 1e-12, 1])
def test_history_with_jumps(start):
    found = end_of({"x": "x(t - 10)"}, 10, history={"x": lambda t: float(-4 < t < -3.7) + start * (t == 0)})
    assert found == pytest.approx(0.3 + start, rel=1e-6)


def method_of_steps(model, times, initial):
    rhs = me.right_hand_side(model)
    delays = sorted({delay for _, delay in rhs.lags})
    edges = {0, times[-1], *delays, *np.add.outer(delays, delays).flat, *np.arange(0, times[-1], delays[0])}
    ends, pieces, y = [], [], list((dict(model.initial) | initial).values())

    def value(state, t, middle):
        if middle < 0:
            return model.initial[state]
        return pieces[min(bisect_left(ends, t), len(ends) - 1)](t)[model.states.index(state)]

    def slope(t, y, middle):
        return rhs(t, y, [value(state, t - delay, middle - delay) for state, delay in rhs.lags])

    edges = sorted(edge for edge in edges if edge <= times[-1])
    for span in pairwise(edges):
        piece = solve_ivp(
            slope, span, y, "DOP853", args=[np.mean(span)], rtol=1e-11, atol=1e-14, dense_output=True
        )
        y = piece.y[:, -1]
        ends.append(span[1])
        pieces.append(piece.sol)
    return np.array([pieces[bisect_left(ends, t)](t) for t in times])


@pytest.mark.parametrize("seed", range(4))
def test_random_delays_agree_with_the_method_of_steps(seed):
    equations = {"x": "2*y(t - a)/(1 + x(t - b)**4) - x", "y": "min(x(t - c), 1) - y*y(t - a)"}
    delays = dict(zip("abc", np.random.default_rng(seed).uniform(0.3, 2, 3), strict=True))
    model, times = me.Model(equations, delays, {"x": 0.2, "y": 1}), np.linspace(0, 5, 21)
    found = me.simulate(model, times, initial={"y": 2}).values
    assert found == pytest.approx(method_of_steps(model, times, {"y": 2}), rel=1e-7)


def test_many_delays():
    delays = np.random.default_rng(1).uniform(0.01, 3, 80)
    weight = 0.3 / np.exp(-0.3 * delays).sum()
    equation = " + ".join(f"{weight}*x(t - {delay})" for delay in delays)
    found = end_of({"x": equation}, 20, history={"x": lambda t: np.exp(0.3 * t)})
    assert found == pytest.approx(np.exp(6), rel=1e-7)


def test_delays_that_differ_by_rounding():
    model = me.Model({"x": "-(x(t - 0.3) + x(t - (0.1 + 0.2)))/2"})
    assert me.simulate(model, [2], initial={"x": 1})["x"] == pytest.approx(fundamental(2, 0.3), rel=1e-8)


def test_a_state_returns_from_the_deep():
    times = np.linspace(0, 400, 50)
    run = me.simulate(me.Model({"x": "-3*cos(t/100)*x", "N": "0"}, initial={"x": 1, "N": 1e9}), times)
    assert run["x"] == pytest.approx(np.exp(-300 * np.sin(times / 100)), rel=1e-7, abs=0)


def test_a_fast_state_that_has_died_is_not_stiff():
    assert end_of({"x": "-x/100", "y": "-1e7*y"}, 100, {"x": 1, "y": 1}) == pytest.approx(
        np.exp(-1), rel=1e-8
    )


@pytest.mark.parametrize("start", [0, 50])
def test_a_long_chain_fills_from_zero(start):
    links = {f"x{i}": f"(t >= {start})*(x{i - 1} - x{i})" for i in range(1, 40)}
    model = me.Model({"x0": f"-(t >= {start})*x0", **links}, initial={"x0": 1})
    found = me.simulate(model, [start + 3]).values[0]
    assert found == pytest.approx(poisson.pmf(range(40), 3), rel=1e-6, abs=0)


def test_a_state_of_pure_rounding_does_not_stall():
    assert abs(end_of({"x": "0.1*y + 0.2*y - 0.3*y", "y": "1 + cos(t)"}, 100, {"y": 1})) < 1e-10


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("(t > a)*(t < a + 1e-6)", 1e-6),
        ("where(abs(t - a) <= 0.001, 1, 0)", 0.002),
        ("(t - a)**2 < 1e-6", 0.002),
        ("where(max(0, 0.01 - abs(t - a)), 1, 0)", 0.02),
        ("interp(t, [500, 500.01, 500.03], [0, 2, 0])", 0.03),
        ("interp(t, [a, a + 0.01, a + 0.03], [0, 2, 0])", 0.03),
        ("max(0, min(t - a, a + 0.2 - t))", 0.01),
        ("sin(t) > 0.9999", 159 * 2 * np.arccos(0.9999)),
        ("exp(-((t - a)/0.01)**2)", 0.01 * np.sqrt(np.pi)),
        ("exp(-1e4*(t - a)*(t - a))", 0.01 * np.sqrt(np.pi)),
        ("tanh(100*(t - a)) - tanh(100*(t - a - 0.1))", 0.2),
        ("t == a", 0),
        ("1e-6*max(a*t, 500*t) + (t > 5)*(t < 5.001)", 250.001),
    ],
)
def test_no_pulse_in_t_is_missed(rate, integral):
    assert end_of({"x": rate}, 1000, {"x": 1}, {"a": 500}) == pytest.approx(1 + integral, rel=2e-8)


def test_a_pulse_comes_back_after_a_long_delay():
    equations = {"x": "y(t - 300)", "y": "(t > 5)*(t < 5.01) - (t > 5.01)*(t < 5.02)"}
    assert end_of(equations, 400) == pytest.approx(1e-4, rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("abs(y - 50) < 0.01", 0.02),
        ("(y - 50)**2 < 1e-4", 0.02),
        ("(y(t - 7) > 50)*(y(t - 7) <= 50.01)", 0.01),
        ("interp(y, [50, 50.01, 50.03], [0, 2, 0])", 0.03),
        ("clip(y, 10, 20)", 100 + 150 + 1600),
        ("sqrt(max(9 - y, 0))", 18),
        ("sqrt(max(y - 91, 0))", 18),
        ("where(y > 0, y/y, 0)", 100),
    ],
)
def test_switches_on_states(rate, integral):
    assert end_of({"x": rate, "y": "1"}, 100) == pytest.approx(integral, rel=3e-8)


def test_a_peak_that_barely_passes_a_threshold():
    found = end_of({"x": "y > 0.99999", "y": "v", "v": "-y"}, 20, {"v": 1}, rtol=1e-12)
    assert found == pytest.approx(3 * 2 * np.arccos(0.99999), rel=1e-6)


def test_a_state_runs_out():
    assert end_of({"x": "sqrt(y)", "y": "-sqrt(y)"}, 10, {"y": 1}) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("start", [0, 1])
def test_an_empty_stock_stays_empty_until_supply_passes_demand(start):
    model = me.Model({"x": "t/10 - where(x > 0, 2, 0)"}, initial={"x": start})
    assert me.simulate(model, [10, 20, 30])["x"] == pytest.approx([0, 0, 5], abs=1e-9)


def test_a_threshold_policy_slides():
    model = me.Model(
        {"S": "-beta*S*I", "I": "beta*S*I - 0.1*I"},
        initial={"S": 0.99, "I": 0.01},
        definitions={"beta": "where(I > 0.05, 0.08, 0.4)"},
    )
    run = me.simulate(model, [20, 120, 300])
    assert run["I"][:2] == pytest.approx(0.05, rel=1e-9)
    assert run["S"][0] - run["S"][1] == pytest.approx(100 * 0.1 * 0.05, rel=1e-8)
    assert run["S + I - log(S)/4"][2] == pytest.approx(0.25 + 0.05 - np.log(0.25) / 4, rel=1e-8)


def test_sliding_along_two_switches_is_refused():
    with pytest.raises(me.NumericalError, match="caught on a switch at t = 1 "):
        end_of({"x": "where(x > 0, -2, 1)", "y": "where(y > 0, -2, 1)"}, 5, {"x": 1, "y": 2})
