"""Exact binomial numbers across lanes: each is the quantile of one uniform number.

A small mean adds up the probabilities. A large one takes the Cornish-Fisher expansion of the quantile, as
Giles and Beentjes (2024) do. Where that lies too near a whole number for its error bound, or in a far tail,
the distribution function itself decides, by a quadrature whose cost does not grow with the mean.
"""

import math

import numpy as np

from mediaepi_kernels.codegen.exponential import LN2, exp, log1p, split
from mediaepi_kernels.codegen.tape import LANES, MOST_PEOPLE
from mediaepi_kernels.codegen.vector import DOUBLE, INT64, Bits, Mask, Real, constant_array, repeated

SMALL_MEAN = 12.0
"""Below it the probabilities are added up. `expansion` holds from 8 on."""

FARTHEST = 10.0
"""Of -log(4u(1 - u)). `normal_quantile` holds this far, which is to 4.2 standard deviations."""

_LAST_SUMMED = 1 - 2.0**-24  # beyond this u, the rounding of a sum from 0 would show in the tail
_TERMS_A_TURN, _MOST_TERMS = 4, 64
_ROUNDING = 2.0**-46  # of a probability
_SPREADS, _MARGIN = 9.0, 40.0  # so many standard deviations and people out, a tail holds under exp(-40)
_NEXT_TO_NONE = 1e-100  # an exponent that acts as 0, but can be divided by

# fmt: off
# -log(m) for sqrt(1/2) <= m <= sqrt(2), within 4e-8
_MINUS_LOG = (
    2.7148324551108365, -7.945555620913006, 13.705689554078964, -17.877358349266537, 16.27401451945617,
    -10.039033208278763, 4.002620463914332, -0.9313155235553924, 0.09610568068639105,
)
# The normal quantile over 2u - 1, in -log(4u(1 - u)) up to FARTHEST, within 1e-8
_QUANTILE = (
    1.2533141437517676, 0.32811658604703053, 0.01633531712225599, -0.00330808934382113,
    -0.00017309410803709104, 5.9699027767547836e-05, 5.6155286635896715e-06, -2.009604628802763e-06,
    -1.0108455912186575e-07, 9.815884086548538e-08, -1.7485580712240555e-08, 1.6725698742531247e-09,
    -9.488782322357106e-11, 3.0265108992656097e-12, -4.210592909653984e-14,
)
# fmt: on
_QUANTILE_ERROR = 4e-8


def may_move(n: Real, hazard: Real, u: Real) -> Mask:
    """Elsewhere `binomial` is 0, since P(0) >= 1 - n*hazard. That is quicker to see than to call it."""
    return ~(n.multiply_add(hazard, u) < 1 - _ROUNDING)


def binomial(n: Real, chance: Real, hazard: Real, u: Real) -> Real:
    """The least k for which P(Binomial(n, chance) <= k) >= u, where chance = 1 - exp(-hazard).

    With both, a chance near 0 and one near 1 keep their digits. For n = 0 it is 0, whatever the others are.
    Otherwise it is NaN if n or the chance is, or if the mean is beyond `MOST_PEOPLE`.
    """
    is_likely = chance > 0.5
    with n.builder.if_then(is_likely.any(), likely=False):  # those who stay are fewer, and quicker to count
        p = is_likely.select(exp(-hazard), chance)
        law = p, is_likely.select(-log1p(-p), hazard), is_likely.select(1.0 - u, u)
        count = n.outlined("quantile", _quantile, *law)
        n.builder.ret(is_likely.select(n - count, count).value)
    return n.outlined("quantile", _quantile, chance, hazard, u)


def _quantile(n: Real, p: Real, hazard: Real, u: Real) -> Real:
    """For p <= 1/2. A lane's own numbers choose its method, so its neighbours cannot change a bit."""
    mean, neither = n * p, n.compare("==", 0.0).select(0.0, math.nan)
    is_small, is_large = mean < SMALL_MEAN, (mean >= SMALL_MEAN) & (mean <= MOST_PEOPLE)

    def of_small() -> Real:
        is_summed = is_small & (u < _LAST_SUMMED)
        count = is_small.select(_summed(n, p, hazard, u, is_summed), neither)
        return (is_small & ~is_summed).lane_by_lane(_anywhere, count, n, p, u)

    def of_large() -> Real:
        w, is_near = normal_quantile(u)
        x, error = expansion(n, p, w)
        low, high = ((x + side).intrinsic("floor") for side in (-error, error))
        found = (is_large & ~is_near).lane_by_lane(_anywhere, is_large.select(low, small), n, p, u)
        return (is_large & is_near & (low < high)).lane_by_lane(_between, found, n, p, u, low, high)

    small = neither.replaced_if(is_small.any(), of_small)
    return small.replaced_if(is_large.any(), of_large)


def _summed(n: Real, p: Real, hazard: Real, u: Real, wanted: Mask) -> Real:
    """P(k)/P(k - 1) is (n + 1) odds/k - odds, which is one fused operation."""
    builder, odds = n.builder, p / (1.0 - p)
    slope, mass = n.multiply_add(odds, odds), wanted.select(exp(-(n * hazard)), 0.0)
    reciprocals = constant_array(builder, DOUBLE, [1 / k for k in range(1, _MOST_TERMS + 1)])

    def turn(k: Bits, mass: Real, left: Real, count: Real) -> tuple[Mask, Bits, Real, Real, Real]:
        first = builder.gep(reciprocals, [builder.extract_element(k.value, INT64(0))])
        for term in range(_TERMS_A_TURN):
            count = (left > 0.0).select(count + 1.0, count)
            reciprocal = Real.load(builder, builder.gep(first, [INT64(term)]), 1).widened(n.width)
            mass = mass * slope.multiply_add(reciprocal, -odds)
            left = left - mass
        return left > 0.0, k + _TERMS_A_TURN, mass, left, count

    k = Real.constant(builder, 1, 0.0).as_bits()
    return repeated(builder, turn, k, mass, wanted.select(u - mass, -1.0), n.like(0.0))[-1]


def normal_quantile(u: Real) -> tuple[Real, Mask]:
    """Within `_QUANTILE_ERROR`, in the lanes that the mask names."""
    exponent, mantissa = split((u * 4.0) * (1.0 - u))
    depth = exponent.multiply_add(-LN2, mantissa.polynomial(_MINUS_LOG))
    return u.multiply_add(2.0, -1.0) * depth.polynomial(_QUANTILE), depth < FARTHEST


def expansion(n: Real, p: Real, w: Real) -> tuple[Real, Real]:
    """A number whose floor is the quantile for the normal score w, and a bound on its error.

    The bound was fitted to the incomplete beta function, with room to spare. The tests check it.
    """
    pq, skew, square = p * (1.0 - p), p.multiply_add(-2.0, 1.0), w * w
    spread = (n * pq).intrinsic("sqrt")
    over = 1.0 / spread
    first = skew.multiply_add(square.multiply_add(1 / 6, -1 / 6), 0.5)
    second = pq.multiply_add(square.multiply_add(-1 / 36, 7 / 36), square.multiply_add(-1 / 72, -1 / 36)) * w
    third = skew * (pq + 2.0) * square.polynomial((-16 / 1620, 7 / 1620, 3 / 1620))
    shift = spread.multiply_add(w, over.multiply_add(over.multiply_add(third, second), first))
    scaled = square * over
    error = (over * over * over).multiply_add(0.025, scaled * scaled * scaled * 0.0017)
    return n.multiply_add(p, shift), spread.multiply_add(_QUANTILE_ERROR, error)


def _reach(variance: Real) -> Real:
    return variance.intrinsic("sqrt").multiply_add(_SPREADS, _MARGIN)


def _anywhere(n: Real, p: Real, u: Real) -> Real:
    mean = n * p
    return _between(
        n, p, u, *((mean + side * _reach(mean)).intrinsic("floor") for side in map(n.like, (-1, 1)))
    )


def _between(n: Real, p: Real, u: Real, low: Real, high: Real) -> Real:
    return n.outlined("bisection", _bisection, p, u, low.at_least(0.0), high.at_most(n))


def _bisection(n: Real, p: Real, u: Real, low: Real, high: Real) -> Real:
    """The quantile of one lane, which lies from `low` to `high`."""

    def halve(low: Real, high: Real) -> tuple[Mask, Real, Real]:
        middle = ((low + high) * 0.5).intrinsic("floor")
        up_to, beyond = _tails(n, p, middle)
        is_enough = up_to * (1.0 - u) >= beyond * u
        low, high = is_enough.select(low, middle + 1.0), is_enough.select(middle, high)
        return low < high, low, high

    return low.replaced_if((low < high).any(), lambda: repeated(n.builder, halve, low, high)[0])


def _tails(n: Real, p: Real, k: Real) -> tuple[Real, Real]:
    """P(X <= k) and P(X > k), times a common factor, each to its own relative precision.

    They are the integrals of t^k (1 - t)^m, with m = n - k - 1, above and below t = p. The peak is at 0 in
    z = (k + m) t - k. Each of three smooth pieces takes Gauss's rule, with a node in each lane.
    """
    builder, (k, m) = n.builder, (power.at_least(_NEXT_TO_NONE) for power in (k, n - k - 1.0))
    at_p, reach = (k + m).fused(p, -k), _reach(k.at_most(m))
    first, second = at_p.at_most(0.0), at_p.at_least(0.0)
    nodes, weights = (
        Real.load(builder, constant_array(builder, DOUBLE, numbers.tolist()), LANES)
        for numbers in np.polynomial.legendre.leggauss(LANES)
    )

    def integral(a: Real, b: Real) -> Real:
        half = (b - a) * 0.5
        z = nodes.multiply_add(half.widened(LANES), (a + half).widened(LANES))
        rising, falling = (
            log1p((z * (side / power).widened(LANES)).at_least(2.0**-53 - 1)) * power.widened(LANES)
            for side, power in ((1.0, k), (-1.0, m))
        )
        return (exp(rising + falling) * weights).over_lanes(Real.__add__) * half

    below, above = (
        integral((first - reach).at_least(-k), first),
        integral(second, (second + reach).at_most(m)),
    )
    between, is_before_peak = integral(first, second), at_p < 0.0
    return is_before_peak.select(above + between, above), is_before_peak.select(below, below + between)
