"""How soon a delay comes back from wide bounds, and how often intervals hold the truth. Synthetic data."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import binom

import mediaepi as me


def test_a_delay_and_a_rate_from_wide_bounds(race):
    truth, t = {"tau": 2.3, "beta": 0.007}, np.arange(201.0)
    cases = pd.DataFrame({"I": me.simulate(me.load("saim").replace(truth), t, rtol=1e-10)["I"]}, index=t)
    far_off = me.load("saim").replace(tau=15, beta=0.3)

    def fit():
        return me.fit(far_off, cases, {"I": "I"}, {"tau": (0, 20), "beta": (0, 1)}, seed=1)

    times = race("saim, a delay and a rate with their intervals", {"mediaepi": fit}, rounds=2)
    assert dict(times.results["mediaepi"].values) == pytest.approx(truth, rel=1e-6)
    race.figure("fit of a delay and a rate of saim", times["mediaepi"], "s", "<= 10")


SIR = me.Model(
    equations={"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I"},
    parameters={"beta": 1, "gamma": 1, "N": 10_000},
    initial={"S": 9990, "I": 10},
    infections={"I": "beta*S*I/N"},
)
TRUTH = {"beta": 0.6, "gamma": 0.25, "R0": 0.6 / 0.25}
DAYS = np.arange(41.0)
NOISES = {
    "squares": lambda mean, rng: rng.normal(mean, 30),
    "poisson": lambda mean, rng: rng.poisson(mean),
    "negative_binomial": lambda mean, rng: rng.negative_binomial(10, 10 / (10 + mean)),
}


def daily_infections():
    def slopes(t, y):
        infection = TRUTH["beta"] * y[0] * y[1] / 10_000
        return -infection, infection - TRUTH["gamma"] * y[1]

    return -np.diff(solve_ivp(slopes, (0, DAYS[-1]), [9990, 10], "DOP853", DAYS, rtol=1e-11).y[0])


def coverage(loss, count, **options):
    """How many of `count` outbreaks give an interval that holds the truth, by name."""
    mean, hits = daily_infections(), Counter()
    observe, free = {"new": me.Counts("beta*S*I/N")}, {"beta": (0, 5), "gamma": (0, 2)}
    for seed in range(count):
        cases = pd.DataFrame({"new": NOISES[loss](mean, np.random.default_rng(seed))}, index=DAYS[1:])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", me.FitWarning)  # fits that warn count like the rest
            fit = me.fit(SIR, cases, observe, free, loss=loss, seed=seed, starts=2, **options)
        for name, (low, high) in {**fit.intervals, "R0": fit.r0_interval}.items():
            hits[name] += low <= TRUTH[name] <= high
    return hits


@pytest.mark.parametrize("loss", NOISES)
def test_coverage_of_profile_intervals(race, loss):
    count = 200
    least, most = binom.interval(0.999, count, 0.95)
    for name, hits in coverage(loss, count).items():
        assert least <= hits <= most
        race.figure(f"95% intervals that hold {name}, {loss}, of {count}", 100 * hits / count, "%")


@pytest.mark.parametrize(("kind", "count"), [("daily counts", 80), ("running totals", 100)])
def test_counts_with_the_default_loss(race, kind, count):
    mean, tally = daily_infections(), Counter()
    is_daily, free = kind == "daily counts", {"beta": (0, 5), "gamma": (0, 2)}
    observe = {"cases": me.Counts("beta*S*I/N") if is_daily else "9990 - S"}
    for seed in range(count):
        new = np.random.default_rng(seed).poisson(mean)
        cases = pd.DataFrame({"cases": new if is_daily else new.cumsum()}, index=DAYS[1:])
        with warnings.catch_warnings(action="ignore", category=me.FitWarning):
            fit = me.fit(SIR, cases, observe, free, seed=1, starts=2)
        holds = fit.r0_interval[0] <= TRUTH["R0"] <= fit.r0_interval[1]
        tally.update(
            {"hold R0": holds, "warn": bool(fit.warnings), "miss in silence": not (holds or fit.warnings)}
        )
    assert tally["miss in silence"] <= 0.05 * count
    for what, fits in tally.items():
        race.figure(f"least squares on {kind}: of {count} fits, those that {what}", int(fits), "")
