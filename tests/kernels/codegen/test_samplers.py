"""The draws of whole people against SciPy, and against 40 digits where that loses its own."""

import mpmath
import numpy as np
import pytest
from kernels.codegen.lanes import lane_wise
from kernels.codegen.test_normals import run_traced
from scipy import special, stats

from mediaepi.model.expressions import graph
from mediaepi_kernels.codegen import binomial as method

COUNT = 2**15
CROWD = 2.0**100


def sampler(op, arguments):
    leaves = [graph.state(index) for index in range(arguments)]
    return lane_wise(graph.apply(op, *leaves), leaves)


def binomial(n, hazard, u):
    return sampler("binomial", 4)(n, -np.expm1(-np.asarray(hazard)), hazard, u)


def poisson(mean, u):
    return binomial(CROWD, mean / CROWD, u)


def on_grid(u):
    """As the generator gives them."""
    return (np.floor(u * 2**52).clip(0, 2**52 - 1) + 0.5) / 2**52


def uniforms(rng, reach, count=COUNT):
    """Even in the normal score, so with far more of the tails than a run meets."""
    return on_grid(stats.norm.cdf(rng.uniform(-reach, reach, count)))


def assert_quantiles(k, u, law):
    """Each tail is judged by its own function, which keeps its digits."""
    from_below = (law.cdf(k - 1) < u) & (u <= law.cdf(k))
    from_above = (law.sf(k - 1) > 1 - u) & (1 - u >= law.sf(k))
    assert np.flatnonzero(~np.where(u < 0.5, from_below, from_above)).tolist() == []


@pytest.mark.parametrize("reach", [3, 8.3])
@pytest.mark.parametrize("digits", [1, 3, 10])
def test_a_binomial_number_is_the_quantile_of_its_uniform(digits, reach):
    rng = np.random.default_rng(digits)
    n, u = np.round(10 ** rng.uniform(0, digits, COUNT)), uniforms(rng, reach)
    hazard = np.minimum(10 ** rng.uniform(-4, digits + 1, COUNT) / n, rng.uniform(0, 3, COUNT))
    assert_quantiles(binomial(n, hazard, u), u, stats.binom(n, -np.expm1(-hazard)))


def test_where_nearly_all_leave_those_who_stay_keep_their_digits():
    rng = np.random.default_rng(1)
    n, u = np.round(10 ** rng.uniform(0, 10, COUNT)), uniforms(rng, 8)
    hazard = rng.uniform(1, 40, COUNT)
    assert_quantiles(n - binomial(n, hazard, u), 1 - u, stats.binom(n, np.exp(-hazard)))


def test_uniforms_just_beside_each_step_of_the_distribution_function():
    rng = np.random.default_rng(2)
    n = np.round(10 ** rng.uniform(1.4, 10, COUNT // 4))
    hazard = np.minimum(10 ** rng.uniform(0, 10, len(n)) / n, rng.uniform(0.1, 1.5, len(n)))
    law = stats.binom(n, -np.expm1(-hazard))
    k = np.floor(law.mean() + rng.uniform(-4.5, 4.5, len(n)) * law.std()).clip(0, n - 1)
    for side in (-1, 1):
        u = law.cdf(k) + side * 1e-4 * np.minimum(law.pmf(k), law.pmf(k + 1))
        np.testing.assert_array_equal(binomial(n, hazard, u), k + (side > 0))


@pytest.mark.parametrize(("digits", "reach"), [(4, 8.3), (10, 4)])
def test_a_poisson_number_is_the_quantile_of_its_uniform(digits, reach):
    rng = np.random.default_rng(3)
    mean, u = 10 ** rng.uniform(-8, digits, COUNT), uniforms(rng, reach)
    assert_quantiles(poisson(mean, u), u, stats.poisson(mean))


@pytest.mark.parametrize("mean", [1e7, 1e10, 1e13])
def test_the_far_tails_of_a_large_poisson_mean(mean):
    """SciPy cuts a series short there, beyond 4.5 standard deviations."""

    def tail(k, side):
        width = side * mpmath.sqrt(mean)
        scale = mpmath.loggamma(k + 1)
        pieces = [mean + width * x for x in (0, 0.5, 2, 8)]
        return abs(mpmath.quad(lambda t: mpmath.exp(k * mpmath.log(t) - t - scale), pieces))

    with mpmath.workdps(40):
        for small in on_grid(np.array([1e-16, 1e-9])):
            low, high = (mpmath.mpf(float(k)) for k in poisson(mean, np.array([small, 1 - small])))
            assert tail(low - 1, 1) < small <= tail(low, 1)
            assert tail(high - 1, -1) > small >= tail(high, -1)


def test_the_ends_of_the_range():
    u = on_grid(np.array([[0], [0.5], [1]]))
    assert (binomial([0, 0, 0, 7], [0.3, np.inf, np.nan, 0], u) == 0).all()
    assert (binomial([1, 7, 1e10], np.inf, u) == [1, 7, 1e10]).all()
    assert np.isnan(binomial([7, np.nan, np.inf, 1e17], [np.nan, 0, 0.1, 0.1], u)).all()


def test_a_lane_does_not_depend_on_its_neighbours():
    rng = np.random.default_rng(4)
    args = np.round(10 ** rng.uniform(-1, 4, 4096)), 10 ** rng.uniform(-6, 1, 4096), uniforms(rng, 6, 4096)
    for order in (np.argsort(args[0] * args[1]), np.argsort(args[1])):
        np.testing.assert_array_equal(binomial(*(x[order] for x in args)), binomial(*args)[order])
    shape, order = 10 ** rng.uniform(-3, 3, 4096), rng.permutation(4096)
    gamma = sampler("gamma", 2)
    np.testing.assert_array_equal(gamma(shape[order], args[2][order]), gamma(shape, args[2])[order])


def traced(function, *columns):
    """`function` on vectors, for columns of 32 numbers."""
    words = np.array(columns, float).view(np.uint64)
    return run_traced(lambda *bits: function(*(x.as_real() for x in bits)), words).view(float)


def test_the_normal_quantile_keeps_within_its_stated_error():
    last = -np.expm1(np.log1p(-np.exp(-method.FARTHEST)) / 2) / 2
    u = stats.norm.cdf(np.linspace(special.ndtri(last), 0, 256))
    (w,) = traced(lambda u: method.normal_quantile(u)[:1], u)
    assert np.abs(w - special.ndtri(u)).max() < 0.75 * method._QUANTILE_ERROR


def test_the_expansion_keeps_within_its_bound():
    """Against the incomplete beta function, which joins the steps of the distribution function smoothly."""
    means, chances = method.SMALL_MEAN * np.array([1, 1.2, 2, 5, 100]), [1e-6, 0.02, 0.1, 0.2, 0.3, 0.4, 0.5]
    mean, p, score = (x.ravel() for x in np.meshgrid(means, chances, np.linspace(-5, 6, 400)))
    n = np.ceil(mean / p)
    x = (n * p + score * np.sqrt(n * p * (1 - p))).clip(1e-3, n + 0.999)
    w = special.ndtri(special.betaincc(x, n + 1 - x, p))
    n, p, x, w = (column[np.abs(w) < 4.3] for column in (n, p, x, w))

    class Numbers(np.ndarray):
        """Stands in for `Real`."""

        def multiply_add(self, factor, term):
            return self * factor + term

        def polynomial(self, coefficients):
            return np.polynomial.polynomial.polyval(self, coefficients)

        def intrinsic(self, name):
            return getattr(np, name)(self)

    found, bound = method.expansion(*(column.view(Numbers) for column in (n, p, w)))
    assert 0.3 < np.max(np.abs(found - x) / bound) < 0.75


@pytest.mark.parametrize("shape", [0.02, 0.5, 1, 1.5, 30, 1e6, 1e16])
def test_gamma_numbers_follow_their_law_into_both_tails(shape):
    count = 2**19
    drawn = sampler("gamma", 2)(shape, on_grid(np.random.default_rng(5).random(count)))
    law = stats.gamma(shape, scale=1 / shape) if shape < 1e9 else stats.norm(1, shape**-0.5)
    half = np.array([2e-5, 1e-4, 1e-3, 0.01, *np.arange(0.05, 0.5, 0.05)])
    levels = np.concatenate([half, 1 - half[::-1]])
    seen = np.bincount(law.ppf(levels).searchsorted(drawn), minlength=len(levels) + 1)
    assert stats.chisquare(seen, count * np.diff([0, *levels, 1])).pvalue > 1e-3


def test_a_tiny_gamma_shape_keeps_its_rare_large_values():
    """The uniforms near 1 carry the whole mean, so the sample takes only those."""
    shape, share = 1e-7, 1e-5
    u = on_grid(1 - share * np.random.default_rng(6).random(2**17))
    drawn = sampler("gamma", 2)(shape, u) * shape
    for level in (1e-20, 1e-3, 1):
        chance = special.gammaincc(shape, level) / share
        assert stats.binomtest(int((drawn > level).sum()), len(u), chance).pvalue > 1e-3


def test_the_limits_of_the_gamma_shape():
    np.testing.assert_array_equal(sampler("gamma", 2)([np.inf, 0, np.nan], 0.3), [1, 0, np.nan])
