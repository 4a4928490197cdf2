"""Likelihoods, intervals and warnings, against textbook answers. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mediaepi as me
from mediaepi import Counts, Cumulative, FitWarning

T = np.arange(16.0)
LINE = me.Model(equations={"X": "b"}, parameters={"b": 1, "c": 1}, initial={"X": 1}, signed=["X"])
LINE_FREE = {"X": (-100, 100), "b": (-50, 50)}
Y = 3 + 2 * T + np.random.default_rng(1).normal(0, 1.5, len(T))

# I grows as exp((beta S - gamma) t) from the state S = supply / loss, where R0 = beta S / gamma.
GROWTH = me.Model(
    equations={"S": "supply - loss*S", "I": "beta*S*I - gamma*I"},
    parameters={"beta": 1, "gamma": 0.25, "supply": 1, "loss": 1},
    initial={"S": 1, "I": 10},
    infections={"I": "beta*S*I"},
)
GROWTH_FREE = {"beta": (0, 3), "I": (0.1, 1e3)}
MEANS = 10 * np.exp(0.25 * T)


def fit(model, columns, observe, free, **options):
    return me.fit(model, pd.DataFrame(columns, index=T), observe, free, **{"seed": 1, "starts": 2} | options)


def minimum(function, start):
    return optimize.minimize(function, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})


def ends(rise, best, reach, allowed):
    return [optimize.brentq(lambda x: rise(x) - allowed, best, best + side) for side in (-reach, reach)]


def assert_same_interval(found, expected, share=0.003):
    assert found == pytest.approx(expected, abs=share * (expected[1] - expected[0]))


def regression(level):
    line = stats.linregress(T, Y)
    return {
        "X": stats.t.interval(level, len(T) - 2, line.intercept, line.intercept_stderr),
        "b": stats.t.interval(level, len(T) - 2, line.slope, line.stderr),
    }


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_least_squares_is_linear_regression(level):
    result = fit(LINE, {"y": Y}, {"y": "X"}, LINE_FREE, level=level)
    for name, expected in regression(level).items():
        assert result.values[name] == pytest.approx(np.mean(expected), rel=1e-6)
        assert_same_interval(result.intervals[name], expected)
    errors = Y - np.polyval(np.polyfit(T, Y, 1), T)
    assert result.log_likelihood == pytest.approx(stats.norm.logpdf(errors, 0, errors.std()).sum())
    assert result.aic == pytest.approx(2 * 3 - 2 * result.log_likelihood)
    assert result.series["y"].rmse == pytest.approx(errors.std())
    np.testing.assert_allclose(result.series["y"].residuals, errors / errors.std(), atol=1e-5)


def test_the_bootstrap_comes_near_linear_regression():
    result = fit(LINE, {"y": Y}, {"y": "X"}, LINE_FREE, intervals="bootstrap", level=0.8, replicates=500)
    for name, expected in regression(0.8).items():
        assert_same_interval(result.intervals[name], expected, share=0.08)


def test_two_series_are_weighed_as_told_or_by_their_own_variances():
    z = 3 + 2 * T + np.random.default_rng(2).normal(0, 8, len(T))
    problem = LINE, {"y": Y, "z": z}, {"y": "X", "z": "X"}, LINE_FREE
    told = fit(*problem, weights={"z": 3}, intervals=None)
    assert list(told.values.values()) == pytest.approx(np.polyfit(T, (Y + 3 * z) / 4, 1)[::-1], rel=1e-5)
    best = minimum(lambda x: sum(np.log(np.sum((y - x[0] - x[1] * T) ** 2)) for y in (Y, z)), [3, 2])
    assert list(fit(*problem, intervals=None).values.values()) == pytest.approx(best.x, rel=1e-4)


def test_poisson_with_its_profile_and_that_of_r0():
    y = np.random.default_rng(3).poisson(MEANS)

    def loss(beta):  # the best initial value makes the sums agree
        shape = np.exp((beta - 0.25) * T)
        return -2 * stats.poisson.logpmf(y, shape * y.sum() / shape.sum()).sum()

    best = optimize.minimize_scalar(loss, (0.4, 0.6))
    result = fit(GROWTH, {"y": y}, {"y": "I"}, GROWTH_FREE, loss="poisson")
    assert (result.values["beta"], result.r0) == pytest.approx((best.x, 4 * best.x), rel=1e-6)
    assert (-2 * result.log_likelihood, result.aic) == pytest.approx((best.fun, best.fun + 4))
    expected = np.array(ends(lambda beta: loss(beta) - best.fun, best.x, 0.1, stats.chi2.ppf(0.95, 1)))
    assert_same_interval(result.intervals["beta"], expected)
    assert_same_interval(result.r0_interval, 4 * expected)

    drawn = fit(GROWTH, {"y": y}, {"y": "I"}, GROWTH_FREE, loss="poisson", intervals="bootstrap")
    assert_same_interval(drawn.intervals["beta"], expected, share=0.1)
    assert drawn.r0_interval == pytest.approx(4 * np.array(drawn.intervals["beta"]))


def test_negative_binomial_with_its_dispersion_and_profile():
    y = np.random.default_rng(4).negative_binomial(5, 5 / (5 + MEANS / 10))
    y[1] = 0  # has terms of its own in the deviance

    def loss(beta, log_size, log_k):
        mean, k = np.exp(log_size + (beta - 0.25) * T), np.exp(log_k)
        return -2 * stats.nbinom.logpmf(y, k, k / (k + mean)).sum()

    best = minimum(lambda x: loss(*x), [0.5, 0, 1])
    result = fit(GROWTH, {"y": y}, {"y": "I"}, GROWTH_FREE, loss="negative_binomial")
    found = *result.values.values(), result.series["y"].spread
    assert found == pytest.approx((best.x[0], *np.exp(best.x[1:])), rel=1e-3)
    assert (-2 * result.log_likelihood, result.aic) == pytest.approx((best.fun, best.fun + 6))
    allowed = 16 * np.log1p(stats.f.ppf(0.95, 1, 14) / 14)
    for beta in result.intervals["beta"]:
        rise = minimum(lambda x, beta=beta: loss(beta, *x), best.x[1:]).fun - best.fun
        assert rise == pytest.approx(allowed, abs=0.02)


def test_the_interval_of_r0_is_that_of_a_model_with_r0_as_a_parameter():
    """R0 here depends on three free values, and on one of them through the disease-free state."""
    rng = np.random.default_rng(5)
    truth = me.simulate(GROWTH.replace(beta=0.25, supply=2), T)
    columns = {
        "ill": rng.poisson(truth["I"]),
        "gone": rng.poisson(truth["I"] / 4),
        "s": rng.poisson(30 * truth["S"]),
    }
    problem = GROWTH, columns, {"ill": "I", "gone": "gamma*I", "s": "30*S"}
    free = {"gamma": (0.01, 2), "supply": (0.1, 10)}
    result = fit(*problem, free | {"beta": (0, 3)}, loss="poisson")
    beta, gamma, supply = (result.values[name] for name in ("beta", "gamma", "supply"))
    assert result.r0 == pytest.approx(beta * supply / gamma)

    keys = GROWTH.to_dict()
    keys["parameters"]["R"] = 2
    other = fit(
        me.Model(**keys), *problem[1:], free | {"R": (0, 9)}, tied={"beta": "R*gamma/supply"}, loss="poisson"
    )
    assert_same_interval(result.r0_interval, other.intervals["R"])


def test_r0_at_a_given_state():
    result = fit(GROWTH, {"y": MEANS}, {"y": "I"}, GROWTH_FREE, r0_at={"S": 3}, intervals=None)
    assert result.r0 == pytest.approx(0.5 * 3 / 0.25)


def test_a_model_that_depends_on_time_is_fitted_without_an_r0():
    model = me.Model(
        equations={"I": "where(t < stop, 0.5, 0)*I - 0.25*I"},
        parameters={"stop": 1},
        initial={"I": 10},
        infections={"I": "where(t < stop, 0.5, 0)*I"},
    )
    y = 10 * np.exp(0.5 * np.minimum(T, 7.3) - 0.25 * T)
    result = fit(model, {"y": y}, {"y": "I"}, {"stop": (0, 15)})
    assert (result.values["stop"], result.r0) == (pytest.approx(7.3), None)


def test_an_interval_spans_a_second_minimum_as_good_as_the_first():
    model = LINE.replace(c=0)
    with pytest.warns(FitWarning, match="separate"):
        result = fit(model, {"y": Y}, {"y": "3 + c^2*t"}, {"c": (-5, 5)}, starts=8)
    low, high = result.intervals["c"]
    assert -low == pytest.approx(high, rel=1e-3)
    assert high > abs(result.values["c"]) > 1.3


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
def test_values_that_the_data_cannot_tell_apart(intervals):
    """Growth gives beta - gamma, and so leaves R0 open."""
    y = np.random.default_rng(3).poisson(MEANS)
    free = GROWTH_FREE | {"gamma": (0.1, 1)}
    with pytest.warns(FitWarning) as caught:
        result = fit(GROWTH, {"y": y}, {"y": "I"}, free, loss="poisson", intervals=intervals, replicates=40)
    assert result.warnings == tuple(str(warning.message) for warning in caught)
    assert "cannot tell beta and gamma apart" in result.warnings[0]
    assert result.intervals["gamma"] == pytest.approx((0.1, 1), rel=1e-5)
    if intervals == "profile":
        assert result.r0_interval == pytest.approx((1.25, 3.5), rel=0.05)
    else:
        assert result.r0_interval is None


def test_a_value_without_effect():
    with pytest.warns(FitWarning) as caught:
        result = fit(LINE, {"y": Y}, {"y": "X"}, LINE_FREE | {"c": (0, 5)})
    assert "say nothing about c" in str(caught[0].message)
    assert result.intervals["c"] == (0, 5)


@pytest.mark.parametrize(("bounds", "side"), [((0, 1.99), "upper"), ((2.1, 9), "lower")])
def test_a_value_on_its_bound(bounds, side):
    y = 3 + 2 * T + (-1) ** np.minimum(T, 15 - T)
    with pytest.warns(FitWarning, match=f"b ends on its {side} bound"):
        result = fit(LINE, {"y": y}, {"y": "X"}, LINE_FREE | {"b": bounds})
    assert result.values["b"] == bounds[side == "upper"]
    assert result.values["X"] == pytest.approx(np.mean(y - result.values["b"] * T), rel=1e-5)


def test_an_interval_that_a_bound_cuts():
    low, high = regression(0.95)["b"]
    with pytest.warns(FitWarning, match="a bound, and not the data, ends the interval of b"):
        result = fit(LINE, {"y": Y}, {"y": "X"}, LINE_FREE | {"b": (0, high - 0.05)})
    assert_same_interval(result.intervals["b"], (low, high - 0.05))


def test_no_events_give_the_textbook_upper_limit():
    with pytest.warns(FitWarning, match="lower bound"):
        result = fit(LINE, {"y": 0 * T}, {"y": Counts("b")}, {"b": (0, 50)}, loss="poisson")
    assert_same_interval(result.intervals["b"], (0, stats.chi2.ppf(0.95, 1) / 2 / 15))


@pytest.mark.parametrize(
    ("y", "observation", "loss", "message"),
    [
        (100 + 60 * (-1) ** T, Counts("b"), "poisson", "use loss='negative_binomial'"),
        (5 + 0 * T, Counts("b*(t > 3)"), "poisson", "predicts no events.*t = 1"),
        (T**2, "X", "squares", "one side for long runs"),
        (Y, Cumulative("b", totals=True), "squares", "share their errors"),
    ],
)
def test_residuals_that_do_not_suit_the_loss(y, observation, loss, message):
    with pytest.warns(FitWarning, match=message):
        fit(LINE, {"y": y}, {"y": observation}, {"b": (0, 500)}, loss=loss)
