"""The particle filter, against exact likelihoods and a filter written plainly."""

import pickle

import numpy as np
import pandas as pd
import pytest
from exact_filters import (
    DELAYED,
    HOW,
    ILL,
    IN_PEOPLE,
    SEEN,
    SIR,
    daily,
    kalman,
    plain_filter,
    summed_over_states,
)
from scipy import stats

import mediaepi as me
from mediaepi.fitting.filtering import particles as memory
from mediaepi.fitting.filtering import stops
from mediaepi.simulation.ensembles import engine


@pytest.mark.parametrize("tau", [1, 2.6, 0.1])
def test_a_linear_model_has_kalmans_values(tau):
    total, mean, variance = kalman(0.5, tau)
    pf = me.particle_filter(DELAYED.replace(a=0.5, tau=tau), daily(SEEN), particles=100_000, **HOW)
    assert pf.log_likelihood == pytest.approx(total, abs=4 * pf.error)
    assert pf.error < 0.05
    assert pf.log_likelihoods.sum() == pytest.approx(pf.log_likelihood)
    assert (pf.t[4], pf.ess[4], pf.log_likelihoods[4]) == (5, 100_000, 0)  # the row without a value
    np.testing.assert_allclose(pf.mean["x"], mean, atol=0.02)
    np.testing.assert_allclose(pf.variance["x"], variance, rtol=0.05)


@pytest.mark.parametrize(
    "observed", ["I + 0.1", me.Counts("infection + 0.1"), me.Cumulative("infection + 0.1")]
)
def test_whole_people_have_the_sum_over_all_states(observed):
    total, mean = summed_over_states(counts=not isinstance(observed, str))
    cases = daily(ILL)
    if isinstance(observed, me.Cumulative):
        cases = pd.DataFrame({"y": np.cumsum([5, *ILL])}, index=np.arange(6.0))
    pf = me.particle_filter(SIR, cases, particles=200_000, **IN_PEOPLE | {"observe": {"y": observed}})
    assert pf.log_likelihood == pytest.approx(total, abs=4 * pf.error)
    assert pf.error < 0.1
    np.testing.assert_allclose(pf.mean["I"][-5:], mean, rtol=0.05)


def test_whole_people_start_from_a_history_that_is_rounded():
    pf, plain = (
        me.particle_filter(SIR, daily(ILL), history=past, **IN_PEOPLE) for past in ({"I": 2.3}, None)
    )
    assert pf.log_likelihood == plain.log_likelihood


def test_a_model_that_has_taken_the_word_total_still_counts_people():
    how = IN_PEOPLE | {"observe": {"y": me.Counts("infection + 0.1")}}
    taken = me.Model(**SIR.to_dict() | {"definitions": {"total": "S + I + R"}})
    ours, plain = (me.particle_filter(model, daily(ILL), particles=5000, **how) for model in (taken, SIR))
    assert ours.log_likelihood == plain.log_likelihood
    assert me.simulate(taken, [0, 2])["total_(total)"][-1] == pytest.approx(24)


TWO = me.Model(
    {"x": "-0.4*x(t - a) + 0.2*z(t - b) + xi", "z": "x(t - c) - z"},
    {"a": 1, "b": 1, "c": 1},
    noise=["xi"],
    signed=["x", "z"],
)


@pytest.mark.filterwarnings("ignore::mediaepi.FitWarning")
@pytest.mark.parametrize("seed", range(12))
def test_each_particle_has_the_past_of_its_ancestors(seed):
    """Delays longer and shorter than the gaps and the steps, uneven rows, and a history that changes."""
    rng, dt = np.random.default_rng(seed), 0.125
    a, b, c, lag = rng.choice([0.05, 0.125, 0.3, 1, 1.7, 4, 9.1], 4)
    steps = np.cumsum(rng.choice([1, 2, 3, 8, 30], 25, p=[0.3, 0.2, 0.2, 0.25, 0.05])) - (seed % 3 == 0)
    y, count = rng.normal(size=len(steps)), int(rng.integers(20, 150))
    expected = plain_filter(
        lambda past: [-0.4 * past(0, a) + 0.2 * past(1, b), past(0, c) - past(1)],
        lambda t: [np.sin(t), 0.5],
        steps,
        lambda stop, past: stats.norm.logpdf(y[stop], past(0) + past(1, lag), 2),
        count,
        dt,
        seed,
    )
    model, cases = TWO.replace(a=a, b=b, c=c), pd.DataFrame({"y": y}, index=steps * dt)
    how = {"spread": 2, "dt": dt, "history": {"x": np.sin, "z": 0.5}, "particles": count, "seed": seed}
    model = me.Model(**model.to_dict() | {"parameters": {**model.parameters, "lag": lag}})
    pf = me.particle_filter(model, cases, {"y": "x + z(t - lag)"}, **how)
    assert pf.log_likelihood == pytest.approx(expected[0], rel=1e-9)
    np.testing.assert_allclose(pf.ess, expected[1], rtol=1e-8)
    np.testing.assert_allclose([pf.mean["x"], pf.mean["z"]], expected[2], atol=1e-8)


def test_periods_that_overlap_and_several_columns():
    """A count over three days in each daily row, beside a column with other gaps."""
    rng, days = np.random.default_rng(1), np.arange(1, 11)
    y, other = rng.normal(size=(2, 10))
    y[5], other[[0, 3, 4]] = np.nan, np.nan

    def weigh(stop, past):
        day = stop - 1  # the first stop is at t = 0, where a period begins
        counted = stats.norm.logpdf(y[day], past(1) - past(1, 3), 1.5) if day >= 2 else 0
        return np.nan_to_num(counted) + np.nan_to_num(
            stats.norm.logpdf(other[day], past(0), 1 + past(0) ** 2)
        ) * (day >= 0)

    expected = plain_filter(
        lambda past: [-past(0, 1), past(0)], lambda t: [0, 0], 4 * np.arange(11), weigh, 100, 0.25, 1
    )
    observe, spread = {"y": me.Counts("x", period=3), "other": "x"}, {"y": 1.5, "other": "1 + x^2"}
    pf = me.particle_filter(
        DELAYED, daily(y, other=other), observe, spread=spread, particles=100, dt=0.25, seed=1
    )
    assert pf.log_likelihood == pytest.approx(expected[0], rel=1e-9)
    np.testing.assert_array_equal(pf.t, days)
    np.testing.assert_array_equal(np.isnan(pf.predicted["y"]), np.isin(days, [1, 2, 6]))


RICH = me.Model(
    groups=2,
    flows={
        "infection": "S -> E: q*(1 - 0.5*closed)*S*(C @ I)/300/(1 + erlang(sum(onset), 3, 2)/20)",
        "onset": "E -> I: E/2",
        "recovery": "I -> R: I/3",
    },
    stages={"E": 3},
    equations={"closed": "0"},
    events={"close": {"when": "window(sum(onset), 1, 3) > 6", "set": {"closed": 1}}},
    parameters={"q": 1, "C": [[1, 0.2], [0.2, 0.5]]},
    initial={"S": 300, "E": [4, 0], "I": 3},
)


@pytest.mark.parametrize("dt", [1 / 4, 1 / 27], ids=["one leg", "three legs"])
@pytest.mark.parametrize("method", ["binomial", "heun"])
def test_without_information_the_particles_are_the_paths_of_an_ensemble(method, dt):
    model, history = (RICH, None) if method == "binomial" else (DELAYED.replace(tau=1.1), {"x": np.cos})
    how = {"dt": dt, "method": method, "seed": 5, "history": history}
    pf = me.particle_filter(model, daily(np.zeros(12)), {"y": "0"}, spread=1, particles=70, **how)
    moments = me.ensemble(model, 70, 12, accuracy=np.inf, record={"m": me.Moments(1.0, after=1)}, **how)["m"]
    assert pf.log_likelihood == pytest.approx(12 * stats.norm.logpdf(0))
    assert pf.error < 1e-9
    for state in model.states:
        np.testing.assert_allclose(pf.mean[state], moments.mean[state], rtol=1e-12, atol=1e-12)
        np.testing.assert_allclose(
            pf.variance[state], moments.variance[state] * 69 / 70, rtol=1e-9, atol=1e-12
        )


def test_the_copies_of_a_particle_have_their_own_random_events():
    """A Poisson process that is seen exactly: the increases are independent, so the likelihood is known."""
    model, rises = (
        me.Model({"n": "0"}, events={"jump": {"rate": "2", "set": {"n": "n + 1"}}}),
        [0, 3, 0, 1, 4, 2],
    )
    pf = me.particle_filter(
        model, daily(np.cumsum(rises)), {"y": "n"}, spread=0.01, particles=4000, dt=0.5, seed=1
    )
    expected = stats.poisson.logpmf(rises, 2) + stats.norm.logpdf(0, scale=0.01)
    np.testing.assert_allclose(pf.log_likelihoods, expected, atol=0.2)
    np.testing.assert_allclose(pf.ess, 4000 * stats.poisson.pmf(rises, 2), rtol=0.2)


@pytest.mark.parametrize("k", [1e-3, 0.7, 30, 1e6, 1e14])
def test_the_negative_binomial_has_scipys_values(k):
    y, means = np.array([0, 0, 1, 7, 250, 3e6]), np.array([0, 2.5, 1e-8, 4, 300, 3.001e6])
    model, mean = me.Model({"x": "0"}, {"k": k}), f"steps(t, {list(range(1, 7))}, {means.tolist()})"
    expected = stats.nbinom.logpmf(y, k, k / (k + means)) if k < 100 else stats.poisson.logpmf(y, means)
    if k == 1e6:
        expected[-2:] = stats.nbinom.logpmf(y, k, k / (k + means))[-2:]
    for spread in (k, "k*(1 + x)"):  # the same for all particles, or not
        pf = me.particle_filter(model, daily(y), {"y": mean}, loss="negative_binomial", spread=spread, dt=1)
        np.testing.assert_allclose(pf.log_likelihoods, expected, rtol=1e-5 if k == 1e6 else 1e-8, atol=1e-9)


def test_the_error_is_the_spread_over_seeds():
    """In a long series too, in which all the particles soon have one ancestor."""
    cases = daily(np.random.default_rng(1).normal(size=150))
    how = HOW | {"spread": 1, "particles": 500}
    runs = [me.particle_filter(DELAYED, cases, **how | {"seed": seed}) for seed in range(80)]
    values, errors = np.array([(pf.log_likelihood, pf.error) for pf in runs]).T
    assert np.median(errors) == pytest.approx(values.std(), rel=0.25)
    assert np.exp(values - kalman(seen=cases["y"], spread=1)[0]).mean() == pytest.approx(1, abs=0.25)


@pytest.mark.filterwarnings("ignore::mediaepi.FitWarning")
def test_one_particle_claims_no_error_only_without_noise():
    quiet = me.Model({"x": "-x(t - 1)"}, signed=["x"])
    errors = [me.particle_filter(model, daily(SEEN), particles=1, **HOW).error for model in (DELAYED, quiet)]
    assert errors == pytest.approx([np.inf, 0], abs=1e-7)


def test_threads_and_the_lengths_of_calls_change_no_bit(monkeypatch):
    def run(threads):
        how = {"loss": "poisson", "dt": 0.25, "method": "binomial", "seed": 1, "threads": threads}
        pf = me.particle_filter(
            RICH, daily([3, 4, 9, 6]), {"y": me.Counts("sum(onset)")}, particles=333, **how
        )
        return pickle.dumps([pf.log_likelihood, pf.error, pf.ess, pf.mean, pf.variance])

    expected = run(1)
    monkeypatch.setattr(memory, "_WORTH_A_THREAD", 1)
    assert run(3) == expected
    for nanoseconds in (1e3, 3e5):
        monkeypatch.setattr(engine, "CALL_NANOSECONDS", nanoseconds)
        assert run(1) == run(2) == expected


def test_a_long_gap_has_pauses_that_are_no_rows(monkeypatch):
    monkeypatch.setattr(stops, "_LONGEST_GAP", 3)
    pf = me.particle_filter(DELAYED, daily(SEEN), particles=50_000, **HOW)
    assert pf.log_likelihood == pytest.approx(kalman()[0], abs=0.1)
    assert len(pf.t) == len(pf.log_likelihoods) == 12


def test_dates_ties_and_a_chosen_step():
    model = me.Model({"x": "-b*x + xi"}, {"a": 0.25, "b": 9}, noise=["xi"], signed=["x"])
    cases = pd.DataFrame({"y": [0.7]}, index=pd.to_datetime(["2030-03-04"]))
    pf = me.particle_filter(
        model, cases, {"y": "x"}, spread=1, tied={"b": "2*a"}, start="2030-03-01", particles=10**5, seed=1
    )
    assert (pf.method, pf.model.parameters["b"], pf.start) == ("heun", 0.5, np.datetime64("2030-03-01"))
    assert 3 / pf.dt == pytest.approx(round(3 / pf.dt))
    assert pf.log_likelihood == pytest.approx(stats.norm.logpdf(0.7, scale=np.sqrt(2 - np.exp(-3))), abs=0.01)


def test_the_picture_and_the_words():
    pf = pickle.loads(pickle.dumps(me.particle_filter(DELAYED, daily(SEEN), **HOW)))
    data, mean = pf.plot().lines
    np.testing.assert_array_equal(data.get_ydata(), np.delete(SEEN, 4))
    np.testing.assert_array_equal(mean.get_ydata(), pf.mean["x"])
    assert f"{pf.log_likelihood:.3f} ± {pf.error:.3f} over 12 rows" in repr(pf)
