"""A pulse that the steps do not resolve is named, with a step that gives its dose. Nothing else is."""

import re
import warnings

import numpy as np
import pytest

import mediaepi as me

METHODS = pytest.mark.parametrize("method", ["euler", "heun"])


def dosing(rate, **parameters):
    equations = {"X": rate, "c": "2", "Y": "X - X"}
    return me.Model(equations, parameters, {"Y": 3}, signed=["X"], definitions={"shot": "1 <= t < 1.02"})


def advised(caught):
    return float(re.search(r"Try dt=(\S+)\.$", str(caught[0].message))[1])


@METHODS
@pytest.mark.parametrize(
    ("rate", "dose"),
    [
        ("where(3.03 <= t < 3.05, 5000, 0)", 100),
        ("where(2.99 <= t < 3.01, 5000, 0)", 100),
        ("5000*(t < 0.02)", 100),
        ("exp(-t/0.01)", 0.01),
        ("6.95 < t < 6.97", 0.02),
        ("3.03 < t < 3.28", 0.25),
        ("Y*(t > 3.03)*(t < 3.05)", 0.06),
        ("Y*(t > 3.03) - Y*(t > 3.05)", 0.06),
        ("interp(t, [3.01, 3.02, 3.03], [0, 100, 0])", 1),
        ("exp(-((t - 3)/0.01)^2)", 0.01 * np.pi**0.5),
        ("exp(-((t - 3.05)/0.002)^2)", 0.002 * np.pi**0.5),
        ("tanh((t - 3.02)/0.001) - tanh((t - 3.05)/0.001)", 0.06),
        ("sin(t) > 0.9999", 2 * np.arccos(0.9999)),
        ("shot(t - 2.03)", 0.02),
        ("6.06 < c < 6.1", 0.02),
        ("6.06 < c(t - 1) < 6.1", 0.02),
    ],
)
def test_a_pulse_is_named_and_the_advised_step_gives_its_dose(method, rate, dose):
    with pytest.warns(RuntimeWarning, match="in the equation for X has a pulse near") as caught:
        coarse = me.ensemble(dosing(rate), 1, 7, 0.1, method=method)
    assert coarse["end"]["X"] != pytest.approx(dose, rel=0.05)
    fine = me.ensemble(dosing(rate), 1, 7, advised(caught), method=method)
    assert fine["end"]["X"] == pytest.approx(dose, rel=0.02)


def test_the_warning_has_the_definition_the_time_and_the_error():
    with pytest.warns(RuntimeWarning, match="term shot in .* t = 1 that lasts about 0.02, .* wrong by 400%"):
        ens = me.ensemble(dosing("Y*shot"), 1, 7, 0.1)
    assert len(ens.warnings) == 1


def test_a_pulse_of_noise():
    model = me.Model({"X": "s*(3.03 < t < 3.05)*xi"}, {"s": 1}, noise=["xi"], signed=["X"])
    with pytest.warns(RuntimeWarning, match="pulse") as caught:
        me.ensemble(model, 1, 4, 0.1)
    assert me.ensemble(model, 2000, 4, advised(caught), seed=1)["end"]["X"].var() == pytest.approx(
        0.02, rel=0.1
    )
    assert not me.ensemble(model.replace(s=0), 1, 4, 0.1).warnings


def test_a_pulse_on_one_path_of_many():
    starts, lengths = np.linspace(1, 3, 1000), np.where(np.arange(1000) == 333, 0.01, 3)
    with pytest.warns(RuntimeWarning, match="pulse near t = 1.6 "):
        me.ensemble(dosing("a <= t < b", a=1, b=5), 1000, 7, 0.1, vary={"a": starts, "b": starts + lengths})


def test_a_switch_that_holds_at_one_instant():
    with pytest.warns(RuntimeWarning, match="t == 3 in .* lasts no time"):
        me.ensemble(dosing("t == 3"), 1, 7, 0.25)


@METHODS
@pytest.mark.parametrize("time", ["t", "c/2"])
def test_short_windows_warn_exactly_when_their_dose_is_wrong(method, time):
    rng, model = np.random.default_rng(1), dosing(f"a <= {time} < b", a=0, b=0)
    for decimals in (1, 3) * 20:
        start, length = rng.uniform([0.5, 0.06], [5, 0.8]).round(decimals)
        with warnings.catch_warnings(action="ignore"):
            ens = me.ensemble(model.replace(a=start, b=start + length), 1, 7, 0.1, method=method)
        assert bool(ens.warnings) == (abs(ens["end"]["X"][0] / length - 1) > 0.05)


DAILY = np.random.default_rng(1).uniform(1, 2, 21).round(2).tolist()


@METHODS
@pytest.mark.parametrize(
    "rate",
    [
        "where(t < 10.03, 1, 0.3)",
        "where(t < 0.25, 1, 0.3)",
        "Y*where(3.03 < t <= 4.47, 0.3, 1)",
        "t > 19.97",
        "20.03 < t < 20.05",
        "tanh((t - 10)/0.001)",
        "1 + cos(6.283*t/1.2)",
        "sin(6.283*t/0.7)",
        "max(sin(3*t), 0)",
        "exp(-((t - 10)/0.2)^2)",
        "sqrt(t) + sqrt(20 - t)",
        "sin(t)^2 + cos(t)^2",
        f"interp(t, {list(range(21))}, {DAILY})",
        f"interp(10*t, {list(range(21))}, {DAILY})",
        f"interp(3*t, {list(range(21))}, {DAILY})",
    ],
)
def test_ordinary_forcing_does_not_warn(method, rate):
    assert not me.ensemble(dosing(rate), 1, 20, 0.1, accuracy=np.inf, method=method).warnings


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("exp(-((t - a)/1e-5)^2)/1e-5", np.pi**0.5),
        ("max(0, 1 - abs(t - a)/1e-4)/1e-4", 1),
        ("exp(-((c/2 - a)/0.015)^2)/0.015", np.pi**0.5),
    ],
)
def test_a_sweep_does_not_step_over_a_pulse(rate, area):
    model = me.Model({"X": rate, "c": "2"}, {"a": 1})
    found = me.sweep(model, {"a": [30.1234, 70.4321]}, {"dose": me.FinalValue("X")}, t_end=100)
    np.testing.assert_allclose(found["dose"], area, rtol=1e-3)
