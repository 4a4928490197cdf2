"""The step that is chosen and the bias that is reported, against exact answers."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import mediaepi as me

DECAY = me.Model({"x": "-k*x + xi"}, {"k": 1}, noise=["xi"], signed=["x"])
SETTLED = {"x": me.Moments(every=1.0, after=10)}


def variance_bias(method, dt):
    """That of DECAY, whose steps are x' = a x + b dW."""
    a, b = (1 - dt, 1) if method == "euler" else (1 - dt + dt**2 / 2, 1 - dt / 2)
    return abs(2 * b**2 * dt / (1 - a**2) - 1)


def assert_apt(bias, run, accuracy=0.01):
    """`bias` is a function of the step."""
    assert run.step_error <= accuracy
    assert bias(run.dt) <= 1.5 * accuracy
    assert bias(4 * run.dt) > accuracy


@pytest.mark.parametrize("accuracy", [0.05, None, 0.002])
@pytest.mark.parametrize("method", [None, "euler"])
def test_the_step_has_the_accuracy_and_is_no_waste(method, accuracy):
    run = me.ensemble(DECAY, 32, 50, method=method, accuracy=accuracy, record=SETTLED)
    assert run.method == (method or "heun")
    assert_apt(lambda dt: variance_bias(run.method, dt), run, accuracy or 0.01)


@pytest.mark.parametrize(("method", "dt"), [("euler", 0.2), ("euler", 0.02), ("heun", 0.25)])
def test_the_bias_of_a_given_step(method, dt):
    run = me.ensemble(DECAY, 32, 50, dt, method=method, accuracy=0.2, seed=1, record=SETTLED)
    assert run.step_error == pytest.approx(variance_bias(method, dt), rel=0.25)
    unchecked = me.ensemble(DECAY, 32, 50, dt, method=method, accuracy=math.inf, seed=1, record=SETTLED)
    np.testing.assert_array_equal(run["x"].variance["x"], unchecked["x"].variance["x"])


def test_the_step_that_a_warning_names_will_do():
    with pytest.warns(
        RuntimeWarning, match="biases the variance of x by about .*beyond accuracy=0.01"
    ) as caught:
        run = me.ensemble(DECAY, 32, 50, 0.2, accuracy=0.01, record=SETTLED)
    assert (run.method, run.dt, run.warnings) == ("euler", 0.2, (str(caught[0].message),))
    assert 0.0025 < variance_bias("euler", float(re.search(r"Try dt=([\d.]+)", run.warnings[0])[1])) < 0.01


def test_strong_noise_lowers_the_order():
    """Each of Heun's steps multiplies the mean square by 1 + dt/2."""
    run = me.ensemble(
        me.Model({"x": "sqrt(0.5)*x*xi"}, initial={"x": 1}, noise=["xi"]), 32, 1, accuracy=0.003
    )
    assert_apt(lambda dt: 1 - ((1 + dt / 2) ** (1 / dt) - 1) / math.expm1(0.5), run, 0.003)


def test_steps_miss_the_peaks_of_a_rough_path():
    """By 0.5826 sqrt(dt): Asmussen, Glynn and Pitman 1995."""
    walk = me.Model({"x": "xi"}, noise=["xi"], signed=["x"])
    run = me.ensemble(walk, 32, 1, accuracy=0.03, record={"top": me.Peak("x")})
    assert_apt(lambda dt: 0.5826 * dt**0.5 / stats.halfnorm.mean(), run, 0.03)
    run = me.ensemble(walk, 32, 1, accuracy=0.05, record={"over": me.Threshold("x", 0.5)})
    assert_apt(lambda dt: 1 - stats.norm.sf(0.5 + 0.5826 * dt**0.5) / stats.norm.sf(0.5), run, 0.05)


def test_paths_that_drift_out_of_phase_are_no_bias():
    cycle = {"x": "x - 2*y - x*(x^2 + y^2) + 0.3*xi", "y": "2*x + y - y*(x^2 + y^2) + 0.3*eta"}
    model = me.Model(cycle, initial={"x": 1}, noise=["xi", "eta"], signed=["x", "y"])
    run = me.ensemble(model, 2000, 300, seed=1, record={"x": me.Moments(every=1.0, of="x", after=150)})
    exact = stats.truncnorm(-1 / 0.3, math.inf, loc=1, scale=0.3).mean() / 2
    assert run["x"].variance["x"].mean() == pytest.approx(exact, rel=0.015)
    assert run.dt > 0.017  # 1% takes 0.068


def test_chaos_has_a_density():
    model = me.Model({"x": "0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x"}, initial={"x": 1.2})
    run = me.ensemble(model, 1, 20_000, record={"x": me.Density("x", after=500, stationary=False)})
    exact = me.simulate(model, np.arange(500, 20_000))["x"]
    assert run["x"].quantiles(0.5).value == pytest.approx(np.median(exact), rel=0.015)
    assert run.dt > 0.1


def test_no_waves_are_sustained_below_a_hopf_point():
    model = me.load("seaqvr").replace(tau=12.5)
    rest = me.equilibria(model)[-1]
    start = {"history": rest, "initial": {"Q": rest["Q"] + 1}}
    run = me.ensemble(model, 1, 6000, record={"Q": me.Paths(1.0, of="Q")}, **start)
    exact = me.simulate(model, run["Q"].t, rtol=1e-11, **start)["Q"]
    assert run["Q"]["Q"][0, 3000:].std() == pytest.approx(exact[3000:].std(), abs=0.015 * exact.std())


@pytest.mark.parametrize("signed", [[], ["x"]])
def test_one_stiff_path_sets_the_step(signed):
    model, rates = me.Model({"x": "k*(1 - x)"}, {"k": 1}, signed=signed), np.ones(1000)
    rates[617] = 500
    run = me.ensemble(model, 1000, 20, vary={"k": rates})
    assert 0.5 < 500 * run.dt < 2
    np.testing.assert_allclose(run["end"]["x"], 1, rtol=1e-6)


@pytest.mark.parametrize("t_end", [365, 3650])
def test_steps_that_are_both_unstable_do_not_agree(t_end):
    """They blow up downwards, so both find their peak at t = 0."""
    model = me.Model({"E": "-E/2", "I": "E/2 - I/3"}, initial={"E": 100}, signed=["E", "I"])
    top = me.ensemble(model, 1, t_end, record={"top": me.Peak("I")})["top"]
    assert (top.size[0], top.time[0]) == pytest.approx((400 / 9, 6 * math.log(1.5)), rel=0.015)


def test_a_passage_is_not_left_a_step_late():
    run = me.ensemble(me.Model({"x": "1 - x/1000"}), 1, 1000, record={"over": me.Threshold("x", 3)})
    assert run["over"].time[0] == pytest.approx(-1000 * math.log(0.997), rel=0.015)


@pytest.mark.parametrize("level", [2.5, 3.5])
def test_a_rare_passage_is_judged(level):
    def bias(dt):
        exact = 2 * stats.norm.sf(level)
        return (exact - 2 * stats.norm.sf(level + 0.5826 * dt**0.5)) / exact**0.5

    walk = me.Model({"x": "xi"}, noise=["xi"], signed=["x"])
    run = me.ensemble(walk, 32, 1, accuracy=0.003, record={"over": me.Threshold("x", level)})
    assert bias(run.dt) < 1.5 * 0.003
    assert run.step_error > 0


def test_a_pulse_in_the_history():
    model = me.Model({"x": "y(t - 10)", "y": "0"})
    run = me.ensemble(model, 1, 40, history={"y": lambda t: 50 * (-4.537 < t < -4.437)})
    assert run["end"]["x"][0] == pytest.approx(5, rel=0.015)


def test_a_short_outbreak_late_in_a_long_run():
    def run(**step):
        record, doses = {"I": me.Moments(every=1.0, of="I")}, np.linspace(40, 60, 64)
        return me.ensemble(model, 64, 3650, vary={"a": doses}, record=record, **step)["I"].mean["I"]

    model = me.Model(
        {"E": "where(2019 <= t < 2020, a, 0) - 2*E", "I": "1 + 2*E - 2*I"}, {"a": 50}, {"I": 0.5}
    )
    converged = run(dt=0.01, method="heun")
    np.testing.assert_allclose(run(), converged, atol=0.015 * converged.max())


def test_what_has_died_out_sets_no_step():
    sir = me.Model({"S": "-S*I/2", "I": "S*I/2 - I/5"}, initial={"S": 1, "I": 1e-4})
    assert me.ensemble(sir, 1, 3650).dt > 0.5
    assert not me.ensemble(sir, 1, 365, 0.1).warnings


def test_times_that_lie_close_set_no_tiny_step():
    record = {"late": me.Moments(after=9.999), "early": me.Density("x", at=[0, 1e-9, 10])}
    assert me.ensemble(DECAY, 32, 10, accuracy=0.1, record=record).dt > 1e-5


def test_paths_that_fail_at_any_step_do_not_stop_the_choice():
    model = me.Model({"x": "x^2"})
    with pytest.warns(RuntimeWarning, match="20 of 100 paths"):
        run = me.ensemble(model, 100, 1, vary={"x": np.repeat([0.5, 5], [80, 20])})
    assert run["end"]["x"][0] == pytest.approx(1, rel=0.015)


@pytest.mark.parametrize(
    ("rate", "dose"),
    [
        ("where(10.03 <= t < 10.05, 5000, 0)", 100),
        ("exp(-((t - 50)/0.01)^2)", 0.01 * math.pi**0.5),
        ("sqrt(2) < t < sqrt(7)", 7**0.5 - 2**0.5),
        ("1 + cos(6.283185307179586*t/0.78125)", 100),  # all the first steps fall on its crests
    ],
)
def test_a_pulse_gets_its_dose(rate, dose):
    assert me.ensemble(me.Model({"X": rate}), 1, 100)["end"]["X"][0] == pytest.approx(dose, rel=0.015)


def test_the_step_divides_what_it_can():
    model = me.Model({"x": "where(t < t1, 1, 2) - x(t - 0.9)"}, {"t1": 2.1}, signed=["x"])
    record = {"some": me.Paths(every=0.6, after=0.3), "snapshots": me.Density("x", at=[1.5, 4.8])}
    run = me.ensemble(model, 1, 12, record=record)
    np.testing.assert_array_equal(run["some"].t, 0.3 + 0.6 * np.arange(20))
    assert run["snapshots"].t.tolist() == [1.5, 4.8]
    assert 2.1 / run.dt == pytest.approx(round(2.1 / run.dt))
    assert me.ensemble(model, 1, 12, record={"early": me.Density("x", at=0.013)})["early"].window[0] == 0.013


def test_a_total_that_is_only_rounding_sets_no_step():
    sir = me.Model({"S": "-S*I/2e6", "I": "S*I/2e6 - I/5", "R": "I/5"}, initial={"S": 1e6 - 1, "I": 1})
    assert me.ensemble(sir, 1, 200, record={"rest": me.Paths(1.0, of="S + I + R - 1e6")}).dt == 1


def test_an_accuracy_out_of_reach_is_refused_with_the_time():
    said = r"accuracy=1e-09 is out of reach: I needs dt = \S+, at which the run takes about \S+ (days|years)"
    with pytest.raises(me.NumericalError, match=said):
        me.ensemble(me.load("saim"), 100_000, 300, method="euler", accuracy=1e-9)
    with pytest.raises(me.NumericalError, match=r"still blow up.*stiff, unbounded or undefined"):
        me.ensemble(me.Model({"x": "x^2"}, initial={"x": 1}), 10**6, 2)
