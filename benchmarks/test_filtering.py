"""The particle filter beside an ensemble and a plain Numba filter, and how often its intervals hold."""

import math
import warnings
from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mediaepi as me
from mediaepi.compiler import tapes
from mediaepi.fitting.sampling.target import Target

# Boys in bed in the influenza outbreak of 1978 (British Medical Journal 1978, 1:578).
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4.0])
FLU = me.Model(
    flows={"infection": "S -> I: beta*S*I/763", "recovery": "I -> R: gamma*I"},
    parameters={"beta": 2, "gamma": 0.5},
    initial={"S": 762, "I": 1},
)
SEEN_IN_FLU, STEP_OF_FLU = (
    {"observe": {"y": "0.95*I + 1e-6"}, "loss": "poisson"},
    {"dt": 1 / 12, "method": "binomial"},
)
EXACT = -62.28972842  # by summing over all (S, I)
NEWS = me.Model(
    flows={
        "infection": "S -> E: beta*S*I/1e5/(1 + window(onset, tau, tau + 7)/50)",
        "onset": "E -> I: E/3",
        "recovery": "I -> R: I/4",
    },
    parameters={"beta": 0.7, "tau": 7},
    initial={"S": 99_950, "I": 50},
)
SEAQVR = me.load("seaqvr").replace(K=0.1, E=1000)
LINEAR = me.Model({"x": "-x(t - 1) + xi"}, noise=["xi"], signed=["x"])


def daily(values):
    return pd.DataFrame({"y": values}, index=np.arange(1.0, len(values) + 1))


def one_path(model, of, **step):
    record = {"path": me.Paths(1.0, of=of)}
    return me.ensemble(model, 1, 100, seed=3, accuracy=math.inf, record=record, **step)["path"][of][0]


def influenza():
    return FLU, daily(IN_BED), SEEN_IN_FLU, STEP_OF_FLU


def news():
    step = {"dt": 0.25, "method": "binomial"}
    counts = np.random.default_rng(0).poisson(np.diff(one_path(NEWS, "total(onset)", **step)))
    return (
        NEWS,
        daily(counts),
        {"observe": {"y": me.Counts("onset")}, "loss": "negative_binomial", "spread": 50},
        step,
    )


def measured(model, of, spread, **step):
    values = np.random.default_rng(0).normal(one_path(model, of, **step)[1:], spread)
    return model, daily(values), {"observe": {"y": of}, "spread": spread}, step


CASES = {
    "influenza": influenza,
    "SEIR with news in whole people, 4 steps a row": news,
    "seaqvr, Heun, 10 steps a row": partial(measured, SEAQVR, "Q", 20, dt=0.1, method="heun"),
    "seaqvr, Euler, 50 steps a row": partial(measured, SEAQVR, "Q", 20, dt=0.02, method="euler"),
    "seaqvr, Euler, 10 steps a row": partial(measured, SEAQVR, "Q", 20, dt=0.1, method="euler"),
    "one linear equation, Euler, 4 steps a row": partial(measured, LINEAR, "x", 0.5, dt=0.25, method="euler"),
}


@pytest.mark.parametrize("name", CASES)
def test_beside_an_ensemble(race, name):
    model, cases, seen, step = CASES[name]()
    step = step | {"seed": 1, "threads": 1}
    runners = {
        "filter": partial(me.particle_filter, model, cases, particles=10_000, **seen, **step),
        "ensemble": partial(me.ensemble, model, 10_000, len(cases), accuracy=math.inf, **step),
    }
    times = race(f"10,000 particles, {name}", runners, 21)
    assert times.results["filter"].error < 0.3
    race.figure(f"filter, of the ensemble's time: {name}", times.ratio(*runners), "x", "<= 1.4")


binomial, uniform = np.random.binomial, np.random.random


@numba.njit
def plain_filter(data, count):
    S, I, weights, total = np.full(count, 762), np.full(count, 1), np.empty(count), 0.0
    for y in data:
        for n in range(count):
            for _ in range(12):
                infected = binomial(S[n], -np.expm1(-2 * I[n] / 763 / 12))
                S[n], I[n] = S[n] - infected, I[n] + infected - binomial(I[n], -np.expm1(-0.5 / 12))
            weights[n] = y * np.log(0.95 * I[n] + 1e-6) - (0.95 * I[n] + 1e-6)
        ends = np.exp(weights - weights.max()).cumsum()
        total += weights.max() + np.log(ends[-1] / count) - math.lgamma(y + 1)
        parents = np.searchsorted(ends, (uniform() + np.arange(count)) * (ends[-1] / count))
        S, I = S[parents], I[parents]
    return total


CASES_OF_FLU = daily(IN_BED)


def flu_filter(particles, threads=1):
    how = SEEN_IN_FLU | STEP_OF_FLU
    return me.particle_filter(
        FLU, CASES_OF_FLU, particles=particles, seed=1, threads=threads, **how
    ).log_likelihood


def test_beside_numba(race):
    runners = {"Numba": partial(plain_filter, IN_BED, 10_000), "mediaepi": partial(flu_filter, 10_000)}
    times = race("the influenza filter with 10,000 particles", runners, 15)
    assert list(times.results.values()) == pytest.approx([EXACT] * 2, abs=0.6)
    race.figure("the influenza filter, ahead of Numba", times.ratio(*runners), "x", ">= 3")


def test_threads(race):
    runners = {f"{threads} thread(s)": partial(flu_filter, 100_000, threads) for threads in (1, 2)}
    times = race("the influenza filter with 100,000 particles", runners, 11)
    assert len(set(times.results.values())) == 1
    race.figure("the filter on two threads, of the throughput on one", times.ratio(*runners), "x")


@pytest.mark.filterwarnings("ignore::mediaepi.FitWarning")
@pytest.mark.parametrize(
    ("case", "free"),
    [
        (influenza, {"beta": (1, 4), "gamma": stats.expon(scale=0.5)}),
        (news, {"beta": (0.3, 2), "tau": (1, 14)}),
    ],
    ids=["influenza", "news"],
)
def test_the_fixed_cost_of_a_likelihood(race, monkeypatch, case, free):
    """All the time of a chain, by its calls, against a line through that with 200 and with 1600 particles."""
    (model, cases, seen, step), calls, log_likelihood = case(), {}, Target.log_likelihood

    def counting(target, *args):
        calls[target.particles] += 1
        return log_likelihood(target, *args)

    def chain(particles):
        calls[particles], how = 0, {"draws": 300, "warmup": 0, "chains": 1, "seed": 1, "threads": 1}
        return me.posterior(model, cases, free=free, particles=particles, **how, **seen, **step)

    monkeypatch.setattr(Target, "log_likelihood", counting)
    chain(200)
    monkeypatch.setattr(tapes, "load", lambda _: pytest.fail("other parameters have compiled something"))
    times = race(f"a chain, {case.__name__}", {f"{n} particles": partial(chain, n) for n in (200, 1600)}, 3)
    few, many = (times[f"{n} particles"] / calls[n] for n in (200, 1600))
    fixed = few - (many - few) * 224 / (1600 - 224)  # 200 particles fill 224 lanes
    race.figure(f"one likelihood with 200 particles, {case.__name__}", 1e3 * few, "ms")
    race.figure(f"its fixed share, {case.__name__}", 100 * fixed / few, "%", "< 50")


def test_the_fixed_cost_of_a_call(race):
    times = race("me.particle_filter", {f"{n} particles": partial(flu_filter, n) for n in (200, 1600)}, 200)
    few, many = times["200 particles"], times["1600 particles"]
    race.figure("the fixed cost of me.particle_filter", 1e3 * (few - (many - few) * 224 / (1600 - 224)), "ms")


OUTBREAK = me.Model(
    flows={"infection": "S -> I: beta*S*I/5000/(1 + I(t - tau)/200)", "recovery": "I -> R: gamma*I"},
    parameters={"beta": 0.5, "gamma": 0.15, "tau": 5},
    initial={"S": 4980, "I": 20},
)
PRIORS = {"beta": (0.3, 0.8), "gamma": (0.1, 0.2), "tau": (1, 10)}


def outbreak(beta, gamma, tau, rng):
    """Written apart from the package: the daily reports and the prevalence, for 37 days in half-day steps."""
    S, I = [4980], [20]
    for step in range(74):
        news = np.interp(step - 2 * tau, range(len(I)), I)
        infected = rng.binomial(S[-1], -np.expm1(-0.5 * beta * I[-1] / 5000 / (1 + news / 200)))
        S.append(S[-1] - infected)
        I.append(I[-1] + infected - rng.binomial(I[-1], -np.expm1(-0.5 * gamma)))
    return rng.poisson(0.1 - 0.6 * np.diff(S[::2])), I[::2]


def test_coverage(race):
    held, unmixed = dict.fromkeys([*PRIORS, "I a week on", "the reports a week on"], 0), 0
    observe, how = (
        {"y": me.Counts("0.1 + 0.6*infection")},
        {"loss": "poisson", "dt": 0.5, "method": "binomial"},
    )
    for seed in range(100):
        rng = np.random.default_rng(seed)
        truth = {name: rng.uniform(*ends) for name, ends in PRIORS.items()}
        reports, prevalence = outbreak(**truth, rng=rng)
        with warnings.catch_warnings(action="ignore", category=me.FitWarning):
            post = me.posterior(
                OUTBREAK, daily(reports[:30]), observe, PRIORS, chains=2, level=0.9, seed=seed, **how
            )
        ens = post.forecast(37, 1000, levels=(0.05, 0.95), seed=seed)
        truth |= {"I a week on": prevalence[-1], "the reports a week on": reports[-1]}
        ends = {**post.intervals, "I a week on": np.quantile(ens["end"]["I"], [0.05, 0.95])}
        ends["the reports a week on"], unmixed = ens["forecast"]["y"][:, -1], unmixed + bool(post.warnings)
        for name, (low, high) in ends.items():
            held[name] += low <= truth[name] <= high
    for name, count in held.items():
        race.figure(f"90% intervals that hold {name}, of 100", count, "", "<= 97" if count > 90 else ">= 83")
    race.figure("posteriors that warned, of 100", unmixed, "")
