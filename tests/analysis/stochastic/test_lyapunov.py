"""Measured exponents against exact ones, averaging, and an independent Monte Carlo."""

import pickle

import noisy
import numpy as np
import pytest
from noisy import hopf_of, seaqvr_hopf
from reference import cases, model_of
from scipy import special

import mediaepi as me
from mediaepi.analysis.stochastic import lyapunov_estimator


def geometric(calculus="ito", **values):
    return noisy.model({"x": "a*x + s*x*xi"}, {"a": 0.3, "s": 1} | values, calculus)


def measured(model, seed=1, **options):
    return me.lyapunov_exponent(model, dict.fromkeys(model.states, 0), seed=seed, **options)


def assert_agrees(found, exact, within):
    assert abs(found.value - exact) < 3 * found.error < within


@pytest.mark.parametrize("case", cases("variance"))
def test_reference_variance(case):
    record = {"end": me.Final()}
    run = me.ensemble(model_of(case), 100_000, case["t_end"], 0.03, seed=3, method="heun", record=record)
    assert run["end"][case["of"]].var() == pytest.approx(case["value"], rel=0.015)


@pytest.mark.parametrize(("calculus", "share"), [("ito", 0.5), ("stratonovich", 0)])
@pytest.mark.parametrize(("a", "s"), [(0.3, 1), (-40, 9), (2e-5, 1e-3)])
def test_geometric_brownian_motion(calculus, share, a, s):
    assert_agrees(measured(geometric(calculus, a=a, s=s)), a - share * s**2, within=0.012 * (abs(a) + s**2))


def test_errors_cover_the_scatter_of_runs():
    runs = [measured(geometric(), seed, tolerance=0.02) for seed in range(30)]
    scores = np.array([(found.value + 0.2) / found.error for found in runs])
    assert 0.3 < np.sqrt(np.mean(scores**2)) < 1.2


def test_strong_noise_that_mixes_two_rates():
    """Noise turns the plane, so the angle has von Mises's density, and Khasminskii's formula is explicit."""
    model = noisy.model({"x": "x - s*y*xi", "y": "-2*y + s*x*xi"}, {"s": 1.2}, "stratonovich")
    concentration = 1.5 / 1.2**2
    assert_agrees(measured(model), -0.5 + 1.5 * special.i1(concentration) / special.i0(concentration), 0.02)


@pytest.mark.parametrize(
    ("model", "parameter", "interval"),
    [(noisy.oscillator("stratonovich"), "a", (-1, 1)), (noisy.delayed_feedback(), "b", (1, 2))],
    ids=["two noises", "delayed noise"],
)
def test_weak_noise_agrees_with_averaging(model, parameter, interval):
    hopf = hopf_of(model, parameter, interval)
    theory = me.amplitude_equation(hopf).exponent
    assert_agrees(measured(hopf.model), theory, within=0.1 * abs(theory))


@pytest.mark.parametrize(("intensity", "multiple"), [(1e-6, 74), (1e-5, 155)])
def test_seaqvr_at_its_first_hopf_point(intensity, multiple):
    """The multiples are from an independent Monte Carlo, each +- 3. Averaging gives 70 for both."""
    found = me.lyapunov_exponent(seaqvr_hopf().model.replace(epsilon=1, K=intensity), seed=1)
    assert found.error < 2.5 * intensity
    assert found.value == pytest.approx(multiple * intensity, abs=2 * np.hypot(3 * intensity, found.error))


def test_noise_can_end_an_epidemic_whose_total_is_conserved():
    """I dies out at the rate beta - gamma - s^2/2. The total's zero root is no rival."""
    model = me.Model(
        {"S": "gamma*I - flow", "I": "flow - gamma*I"},
        {"beta": 1.2, "gamma": 1, "s": 1},
        {"S": 0.99, "I": 0.01},
        definitions={"flow": "(beta + s*xi)*S*I"},
        noise=["xi"],
    )
    assert_agrees(me.lyapunov_exponent(model, {"S": 1, "I": 0}, seed=1), -0.3, within=0.02)


def test_a_root_that_the_noise_does_not_touch_is_exact():
    found = measured(noisy.model({"x": "-x + x*xi", "y": "x - 0.25*y"}, {}))
    assert (found.value, found.error) == (pytest.approx(-0.25), 0)


def test_the_seed_repeats_it_on_any_threads():
    first = measured(geometric(), None, threads=1)
    again = pickle.loads(pickle.dumps(measured(geometric(), first.seed, threads=3)))
    assert (again.value, again.error) == (first.value, first.error)
    assert repr(again).endswith(": stable>")
    assert again.plot().lines[0].get_ydata()[0] == first.value


def test_a_tolerance_out_of_reach_is_warned_of(monkeypatch):
    monkeypatch.setattr(lyapunov_estimator, "_MOST_PATH_STEPS_ON_REQUEST", 3e6)
    with pytest.warns(RuntimeWarning, match="1e-06 would take too long"):
        assert_agrees(measured(geometric(), tolerance=1e-6), -0.2, within=0.1)


def test_an_equation_too_stiff_to_measure_is_refused():
    with pytest.raises(me.NumericalError, match="too stiff"):
        measured(noisy.model({"x": "y - 1.001*x + 0.01*x*xi", "y": "1e8*(x - y)"}, {}))


def test_the_threshold_of_geometric_brownian_motion():
    found = me.lyapunov_threshold(geometric(), "s", (0.2, 2), {"x": 0}, seed=1)
    assert_agrees(found, np.sqrt(0.6), within=0.015)
    assert found.plot().get_xlabel() == "s"
    with pytest.raises(me.ModelError, match="does not clearly change sign from s = 1 to 2"):
        me.lyapunov_threshold(geometric(), "s", (1, 2), {"x": 0}, seed=1)


@pytest.mark.parametrize(("name", "value"), [("tolerance", 0), ("threads", 0), ("seed", -1)])
def test_bad_input(name, value):
    with pytest.raises(ValueError, match=name):
        measured(geometric(), **{name: value})
