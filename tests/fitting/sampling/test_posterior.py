"""Posteriors, against those that exact likelihoods give on a grid."""

import pickle

import numpy as np
import pandas as pd
import pytest
from exact_filters import DELAYED, HOW, ILL, IN_PEOPLE, SEEN, SIR, daily, kalman, summed_over_states
from scipy import stats

import mediaepi as me
from mediaepi.compiler import tapes

DECAY = me.Model({"x": "-a*x"}, {"a": 1}, {"x": 100})


def assert_drawn_from(post, name, grid, log_density):
    weights = np.exp(log_density - np.max(log_density))
    mean = np.average(grid, weights=weights)
    spread = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    assert post.ess[name] > 200
    assert post.draws[name].mean() == pytest.approx(mean, abs=4 * spread / post.ess[name] ** 0.5)
    assert post.draws[name].std() == pytest.approx(spread, rel=0.15)
    return weights / weights.sum()


def test_a_delay_and_the_forecast_that_follows():
    post = me.posterior(
        DELAYED, daily(SEEN), free={"tau": stats.gamma(3, scale=0.5)}, chains=2, draws=1500, **HOW
    )
    grid = np.linspace(0.02, 4, 100)
    total, mean, variance = zip(*(kalman(1, tau, later=[(1, tau)] * 2) for tau in grid), strict=True)
    weights = assert_drawn_from(post, "tau", grid, total + stats.gamma.logpdf(grid, 3, scale=0.5))
    assert 0.3 < post.error < 1.5
    assert post.intervals["tau"] == pytest.approx(np.quantile(post.draws["tau"], [0.025, 0.975]), rel=0.02)

    ens, (mean, variance) = post.forecast(14, 3000, seed=1), (np.array(x)[:, -1] for x in (mean, variance))
    assert ens["end"]["x"].mean() == pytest.approx(weights @ mean, abs=0.12)
    assert ens["end"]["x"].var() == pytest.approx(
        weights @ (variance + mean**2) - (weights @ mean) ** 2, rel=0.12
    )
    np.testing.assert_array_equal(np.sort(ens.varied["tau"]), np.sort(post.draws["tau"].ravel()))


@pytest.mark.parametrize("prior", [(1, 6), stats.poisson(1.5)])
def test_the_first_cases_are_whole_people(prior):
    how = {"tied": {"S": "12 - I"}, "chains": 2, "particles": 64}
    post = me.posterior(SIR, daily(ILL), free={"I": prior}, **how, **IN_PEOPLE)
    grid = np.arange(1, 7) if prior == (1, 6) else np.arange(13)
    before = 0 if prior == (1, 6) else prior.logpmf(grid)
    assert_drawn_from(post, "I", grid, np.array([summed_over_states(first=n)[0] for n in grid]) + before)
    assert set(post.draws["I"].flat) <= set(grid)
    assert post.model.initial["S"] == 12 - post.medians["I"]


def test_a_start_that_follows_a_parameter_is_rounded_and_nothing_is_compiled_again(monkeypatch):
    keys = SIR.to_dict() | {"stages": {"I": 3}, "initial": {"S": "12 - I0", "I": "I0"}}
    model = me.Model(**keys | {"parameters": {**SIR.parameters, "I0": 2.5}})
    how = {"free": {"I0": (1, 6), "beta": (0, 9)}, "draws": 100, "warmup": 0, "particles": 32, "chains": 1}
    with pytest.warns(me.FitWarning, match="not mixed"):
        post = me.posterior(model, daily(ILL), **how, **IN_PEOPLE)
    np.testing.assert_array_equal(
        post.forecast(6, 50, record={"n": me.Final(of="S + I + R")})["n"].values, 12
    )
    monkeypatch.setattr(tapes, "load", lambda _: pytest.fail("compiled"))
    with pytest.warns(me.FitWarning, match="not mixed"):
        me.posterior(model.replace(gamma=0.3), daily(ILL[::-1]), **how, **IN_PEOPLE)


def test_a_model_without_noise_needs_neither_particles_nor_a_step():
    t = np.sqrt([0.2, 1, 3, 5, 7, 11])
    y = 100 * np.exp(-0.5 * t) + np.array([1, -2, 0.5, 3, -1, 0.3])
    free = {"a": (0, 1000), "sd": stats.lognorm(0.5, scale=2)}
    post = me.posterior(
        DECAY, pd.DataFrame({"y": y}, index=t), {"y": "x"}, free, spread="sd", chains=2, seed=1
    )
    a, sd = np.meshgrid(np.linspace(0.4, 0.6, 200), np.linspace(0.2, 9, 200))
    total = stats.norm.logpdf(y, 100 * np.exp(-a[..., None] * t), sd[..., None]).sum(axis=-1)
    for name, grid in (("a", a), ("sd", sd)):
        assert_drawn_from(post, name, grid.ravel(), (total + free["sd"].logpdf(sd)).ravel())
    assert (post.particles, post.dt, post.error) == (0, None, 0)
    ens = post.forecast(5, 100, replace={"a": "2*a"}, seed=1)
    np.testing.assert_allclose(ens["end"]["x"], 100 * np.exp(-ens.varied["a"] * (5 - t[-1] / 2)), atol=0.01)


@pytest.fixture(scope="module")
def of_priors():
    """The data say nothing of these values."""
    free = {"u": (-3, 5), "n": stats.norm(1e6, 10), "m": stats.Normal(mu=1, sigma=2), "tau": stats.norm(0, 1)}
    free |= {"r": stats.weibull_max(2), "b": stats.beta(0.5, 2)}
    model = me.Model({"x": "0*x(t - 1) + 1e-99*x(t - tau)"}, dict.fromkeys(free, 1.0), bounds={"m": [0, 2]})
    return me.posterior(model, daily([0.0]), {"y": "x"}, free, spread=1, dt=1, chains=2, draws=4000, seed=1)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("u", stats.uniform(-3, 8)),
        ("n", stats.norm(1e6, 10)),
        ("m", stats.truncnorm(-0.5, 0.5, 1, 2)),  # by the model's bounds
        ("tau", stats.halfnorm()),  # since no delay is negative
        ("r", stats.weibull_max(2)),
        ("b", stats.beta(0.5, 2)),
    ],
)
def test_each_kind_of_prior_comes_back(of_priors, name, law):
    assert stats.kstest(of_priors.draws[name].ravel(), law.cdf).statistic < 1.8 / of_priors.ess[name] ** 0.5


def test_the_result_as_a_dataset_a_picture_and_words(of_priors):
    post = pickle.loads(pickle.dumps(of_priors))
    dataset = post.to_xarray()
    assert (dict(dataset.sizes), list(dataset)) == ({"chain": 2, "draw": 4000}, list(post.draws))
    np.testing.assert_array_equal(dataset["u"].transpose("chain", "draw"), post.draws["u"])
    assert len(post.plot().figure.axes) == 12
    np.testing.assert_allclose(post.plot(show="u").lines[0].get_ydata(), 1 / 8)
    assert "2 chains of 4,000 draws, no noise, seed 1" in repr(post)


def test_the_step_of_a_forecast_without_noise_meets_the_next_rows():
    post = me.posterior(
        DECAY, daily([39, 24, 14, 9]), {"y": me.Counts("a*x")}, {"a": (0, 2)}, spread=1, chains=1, seed=1
    )
    steps = 1 / post.forecast(7, 10).dt
    assert steps == pytest.approx(round(steps))


def test_ties_follow_a_scenario():
    model = me.Model({"x": "-a*x"}, {"a": 1, "half": 1}, {"x": 100})
    how = {"tied": {"a": "log(2)/half"}, "spread": 1, "dt": 0.01, "method": "heun", "chains": 1, "seed": 1}
    post = me.posterior(model, daily([50, 25]), {"y": "x"}, {"half": (0.1, 9)}, **how)
    ens = post.forecast(3, 20, replace={"half": "2*half"}, seed=1)
    np.testing.assert_allclose(ens["end"]["x"], 100 * 2 ** (-5 / ens.varied["half"]), rtol=1e-4)


QUICK = {"draws": 200, "warmup": 100, "chains": 2, "seed": 1}


def test_chains_on_separate_peaks_are_warned_of():
    model = me.Model({"x": "a^2"}, {"a": 9})
    with pytest.warns(me.FitWarning, match=r"have not mixed.* a \(R-hat"):
        post = me.posterior(
            model, daily([1.0]), {"y": "x"}, {"a": (-2, 2)}, spread=1e-3, dt=1, **QUICK | {"chains": 6}
        )
    assert post.r_hat["a"] > 1.3


@pytest.mark.filterwarnings("ignore:the chains have not mixed")
@pytest.mark.parametrize(
    ("model", "seen", "changes", "words"),
    [
        (DELAYED, SEEN, {"particles": 4}, "with 4 particles the log-likelihood has an error of"),
        (DECAY, [61, 37, 22], {"dt": 1}, "the step dt = 1 biases the posterior"),
        (me.Model({"x": "sqrt(1 - a)"}, {"a": 0.5}), [0.0], {"dt": None}, "could not be solved at"),
    ],
)
def test_other_warnings(model, seen, changes, words):
    with pytest.warns(me.FitWarning) as caught:
        me.posterior(model, daily(seen), free={"a": (0.1, 2)}, **HOW | QUICK | changes)
    assert any(words in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("model", "how"), [(SIR, IN_PEOPLE), (SIR, {"loss": "poisson"})])
def test_data_that_no_values_explain(model, how):
    how = how | QUICK | {"observe": {"y": "I*(t < 2.5)"}, "chains": 1, "particles": 32}
    with pytest.raises(me.NumericalError, match=r"At the best, beta = .* explain the row at t = 3: 'y' is 7"):
        me.posterior(model, daily(ILL), free={"beta": (0, 3)}, **how)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"free": {}}, "free must map names"),
        ({"free": {"A": (0, 1)}}, "did you mean 'a'"),
        ({"free": {"a": 3}}, "bounds .* or a SciPy distribution"),
        ({"free": {"a": (1, 0)}}, "low < high"),
        ({"free": {"a": stats.expon}}, "with its parameters"),
        ({"free": {"a": stats.Normal}}, "with its parameters"),
        ({"free": {"a": stats.expon(scale=-1)}}, "has the support"),
        ({"free": {"a": stats.norm([0, 1])}}, "one SciPy distribution"),
        ({"free": {"tau": (-2, -1)}}, "the delay of x"),
        ({"free": {"tau": (0, 9)}, "history": {"x": pd.Series([0.0, 0], [-2, 0])}}, "within the bounds"),
        ({"model": SIR, "free": {"I": stats.norm(-9, 1)}, "observe": {"y": "I"}}, "lies outside"),
        ({"draws": 1}, "draws must be at least 4"),
        ({"draws": 1e13}, "the draws, so take fewer"),
        ({"level": 95}, "level must lie between 0 and 1"),
        ({"particles": 2e9}, "the particles, so take fewer"),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises(ValueError, match=words):
        me.posterior(**{"model": DELAYED, "cases": daily(SEEN), "free": {"a": (0, 1)}, **HOW, **changes})
