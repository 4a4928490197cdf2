"""Intervals where the data do not scatter as the loss assumes. The data are drawn from a known truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import mediaepi as me
from mediaepi import Counts, Cumulative

NEW = "beta*S*I/10000"
SIR = me.Model(
    equations={"S": f"-{NEW}", "I": f"{NEW} - gamma*I", "R": "0.9*gamma*I", "D": "0.1*gamma*I", "C": NEW},
    parameters={"beta": 0.6, "gamma": 0.25, "rho": 0.3},
    initial={"S": 9990, "I": 10},
    infections={"I": NEW},
)
RUN = me.simulate(SIR, np.arange(41))
DAILY = np.diff(RUN["C"])

# Linear in what is free, so the true variance of an estimate is known. R0 is a.
LINEAR = me.Model({"I": "a*I - I"}, {"a": 1}, {"I": 0}, infections={"I": "a*I"})
T = np.arange(1.0, 601)
SHAPE = 1 + 30 * np.exp(-T / 100)
MEAN = 20 * SHAPE
LINE, LINE_FREE = "a*(1 + 30*exp(-t/100))", {"a": (0, 1000)}


def fit(model, columns, observe, free, **options):
    cases = pd.DataFrame(columns)
    with warnings.catch_warnings(action="ignore", category=me.FitWarning):
        return me.fit(model, cases.set_axis(cases.index + 1.0), observe, free, seed=1, starts=1, **options)


def outbreak(y, observation, **options):
    return fit(SIR, {"y": y}, {"y": observation}, {"beta": (0, 5), "gamma": (0, 2)}, **options)


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def overdispersed(mean, variance, rng):
    return rng.negative_binomial(mean**2 / (variance - mean), mean / variance)


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
@pytest.mark.parametrize(
    ("loss", "variance", "advice"),
    [
        ("squares", 1.01 * MEAN, "for counts, use loss='negative_binomial'"),
        ("squares", MEAN + MEAN**2 / 20, "for counts, use loss='negative_binomial'"),
        ("poisson", 1.7 * MEAN, "more than Poisson counts do.*use loss='negative_binomial'"),
        ("poisson", MEAN + MEAN**2 / 20, "more than Poisson counts do.*use loss='negative_binomial'"),
    ],
    ids=["squares-poisson", "squares-binomial", "poisson-mild", "poisson-binomial"],
)
def test_widened_intervals_have_the_true_standard_error(loss, variance, advice, intervals):
    y = overdispersed(MEAN, variance, np.random.default_rng(1))
    cases = pd.DataFrame({"y": y}, index=T)
    options = {"loss": loss, "seed": 1, "starts": 1, "level": 0.8, "replicates": 150}
    with pytest.warns(me.FitWarning, match=advice):
        result = me.fit(LINEAR, cases, {"y": LINE}, LINE_FREE, intervals=intervals, **options)
    weights = SHAPE / (SHAPE @ SHAPE) if loss == "squares" else np.full(len(T), 1 / SHAPE.sum())
    width = 2 * stats.norm.ppf(0.9) * np.sqrt(weights**2 @ variance)
    assert result.values["a"] == pytest.approx(weights @ y, rel=1e-5)
    assert np.ptp(result.intervals["a"]) == pytest.approx(width, rel=0.2)
    assert result.r0_interval == pytest.approx(result.intervals["a"], abs=0.01 * width)


def test_weights_that_belie_the_scatter():
    rng = np.random.default_rng(1)
    columns = {"y": rng.normal(20, 1, 200), "z": rng.normal(100, 10, 200)}
    result = fit(LINEAR, columns, {"y": "a", "z": "5*a"}, LINE_FREE, weights={})
    error = np.sqrt((1 + 25 * 100) / 200) / 26
    assert np.ptp(result.intervals["a"]) == pytest.approx(2 * 1.96 * error, rel=0.12)
    (warning,) = result.warnings
    assert warning.startswith("'z'")
    assert warning.endswith("leave out weights")


def test_least_squares_on_counts_holds_r0_and_keeps_its_estimates():
    draws = [np.random.default_rng(seed).poisson(DAILY) for seed in range(25)]
    fits = [outbreak(y, Counts(NEW)) for y in draws]
    assert sum(holds(one.r0_interval, me.r0(SIR)) for one in fits) >= 22  # plain intervals hold it in 7 of 10
    assert fits[0].values == outbreak(draws[0], Counts(NEW), intervals=None).values


@pytest.mark.parametrize(
    ("loss", "draw"),
    [("squares", lambda rng: rng.normal(MEAN[::15], 9)), ("poisson", lambda rng: rng.poisson(MEAN[::15]))],
)
def test_sound_fits_are_rarely_warned(loss, draw):
    observe, rng = {"y": "a*(1 + 30*exp(-(15*t - 14)/100))"}, np.random.default_rng(1)
    model = me.Model({"I": "0"}, {"a": 1})
    fits = [fit(model, {"y": draw(rng)}, observe, LINE_FREE, loss=loss) for _ in range(60)]
    assert sum(bool(one.warnings) for one in fits) <= 4


def test_errors_that_resemble_their_neighbours():
    errors = signal.lfilter([1], [1, -0.35], np.random.default_rng(1).normal(size=len(T)))
    (warning,) = fit(LINEAR, {"y": MEAN + errors}, {"y": LINE}, LINE_FREE, intervals=None).warnings
    assert "neighbouring rows share their errors" in warning


@pytest.mark.parametrize("loss", ["squares", "poisson"])
@pytest.mark.parametrize(
    ("expression", "curve"),
    [
        ("C", RUN["C"]),
        ("rho*C", 0.3 * RUN["C"]),
        ("R + D", RUN["R"] + RUN["D"]),
        ("10000 - S", 10_000 - RUN["S"]),
        ("D", RUN["D"]),
        ("S", RUN["S"]),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_a_running_total_is_warned_of_however_it_is_written(expression, curve, loss):
    rng, steps = np.random.default_rng(1), np.diff(curve)
    for _ in range(3):
        totals = curve[0] + (np.sign(steps) * rng.poisson(abs(steps))).cumsum()
        (warning,) = outbreak(totals, expression, loss=loss, intervals=None).warnings
        assert "looks like running totals" in warning
        assert ("negate it" in warning) == (expression == "S")
        assert "Cumulative(flow)" in warning


def test_a_running_total_that_is_scaled_or_corrected_downwards():
    totals = np.random.default_rng(1).poisson(DAILY).cumsum()
    corrected = np.append(totals[:-1], totals[-2] - 3)
    for y, expression in ((totals / 1e4, "C/10000"), (corrected, "C")):
        assert "looks like running totals" in outbreak(y, expression, intervals=None).warnings[0]


def test_a_rising_curve_with_independent_errors_is_no_running_total():
    rng = np.random.default_rng(1)
    surveys = [rng.normal(RUN["R"][1:], 1) for _ in range(20)]
    assert all(np.all(np.diff(y) > 0) for y in surveys)
    assert sum(bool(outbreak(y, "R", intervals=None).warnings) for y in surveys) <= 1


def test_the_remedy_for_a_running_total_holds_r0():
    draws = [np.random.default_rng(seed).poisson(DAILY).cumsum() for seed in range(5)]
    fits = [outbreak(y, Cumulative(NEW)) for y in draws]
    assert sum(holds(one.r0_interval, me.r0(SIR)) for one in fits) >= 4  # the totals hold it in 1 of 10
