"""exp, log, their relatives and powers on vectors, within 4 ulp.

Each reduces its argument to a short interval and evaluates a Chebyshev fit there. Arguments outside the
usual range go to the C library, lane by lane, so zeros, infinities and NaN behave as they do in C.
"""

import math

from mediaepi_kernels.codegen.vector import Mask, Real

ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which is left in the low bits
SIGN = 1 << 63
ONE_BITS = 0x3FF0000000000000
LN2 = 0.6931471805599453
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")  # short, so that its multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_LOG2_SLOPE = 2.907  # times (m - 1)/(m + 1) it is log2(m), to 0.0013
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_NEGLIGIBLE = 2.0**-54  # beside 1
_SMALLEST_NORMAL, _LARGEST = 2.0**-1022, 1.7976931348623157e308

# fmt: off
# (exp(r) - 1 - r)/r^2 for |r| <= ln(2)/2
_EXP = (
    0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062,
    0.0013888888917213717, 0.00019841269863053618, 2.4801521295954376e-05, 2.7557268459997064e-06,
    2.7620088445409746e-07, 2.510038549551032e-08,
)
# (2 atanh(s) - 2s)/s^3 in s^2, for |s| <= 0.1716
LOG_SERIES = (
    0.666666666666667, 0.39999999999899444, 0.2857142862600327, 0.22222211130259878,
    0.18182889455674947, 0.15331710618210773, 0.14616585424888623,
)
# (2 atanh(s) - 2s - 2s^3/3)/s^5, likewise
_LOG_TAIL = (
    0.40000000000000024, 0.2857142857133851, 0.2222222227110234, 0.18181808247544543,
    0.15385574796462032, 0.13285957435193352, 0.1291361767218225,
)
# erf(x)/x - 1 in x^2, for |x| <= 1
_ERF = (
    0.12837916709551256, -0.37612638903183543, 0.11283791670945006, -0.02686617064323777,
    0.0052239776071164225, -0.0008548325975389692, 0.00012055294904839707, -1.492473690741966e-05,
    1.6447424703317362e-06, -1.6208483801871705e-07, 1.3720064546777686e-08, -7.795898827002142e-10,
)
# erfc(x) exp(x^2) in (x - 2)/(x + 2), for 1 <= x <= 6
_ERF_TAIL = (
    0.25539567631050575, -0.4271858474139579, 0.24165819424246987, -0.07897858101585253,
    0.00373289240349224, 0.006997461747753573, -0.0008471431980760424, -0.0009819773208131022,
    4.3554202452705896e-05, 0.00017436697232946864, 2.754312818566672e-05, -2.7647305443610053e-05,
    -1.4067532694582058e-05, 1.820143195975009e-06, 3.917059299925389e-06,
)
# fmt: on


def with_sign_of(magnitude: Real, x: Real) -> Real:
    """`magnitude`, negated where x is negative."""
    return (magnitude.as_bits() ^ (x.as_bits() & SIGN)).as_real()


def _reduce(x: Real, bias: int) -> tuple[Real, Real]:
    """x = k ln 2 + r. Returns a number whose low bits are k + bias, and r."""
    biased = x.multiply_add(1 / LN2, ROUNDER + bias)
    k = biased - (ROUNDER + bias)
    return biased, k.multiply_add(-_LN2_LOW, k.multiply_add(-_LN2_HIGH, x))


def exp(x: Real) -> Real:
    biased, r = _reduce(x.at_least(-746.0).at_most(710.0), 2046)
    # 2^k in two factors, so that overflow and gradual underflow come out right.
    half = biased.as_bits() >> 1
    first, second = (half << 52).as_real(), ((biased.as_bits() - half) << 52).as_real()
    return r.polynomial((1.0, 1.0, *_EXP)) * first * second


def tanh(x: Real) -> Real:
    size = abs(x).at_most(20.0)
    biased, r = _reduce(size + size, 1023)
    scale = (biased.as_bits() << 52).as_real()
    expm1 = scale.multiply_add((r * r).multiply_add(r.polynomial(_EXP), r), scale - 1.0)
    return with_sign_of(expm1 / (expm1 + 2.0), x)


def expm1(x: Real) -> Real:
    biased, r = _reduce(x.at_least(-40.0).at_most(710.0), 1022)
    half = (biased.as_bits() << 52).as_real()  # of 2^k, which itself may overflow
    usual = half.multiply_add((r * r).multiply_add(r.polynomial(_EXP), r), half - 0.5) * 2.0
    return (abs(x) < _NEGLIGIBLE).select(x, usual)


def erf(x: Real) -> Real:
    size = abs(x).at_most(6.0)
    square = size * size
    tail = exp(-square) * ((size - 2.0) / (size + 2.0)).long_polynomial(_ERF_TAIL)
    return with_sign_of((size < 1.0).select(size.multiply_add(square.polynomial(_ERF), size), 1.0 - tail), x)


def _is_positive_normal(x: Real) -> Mask:
    return (x >= _SMALLEST_NORMAL) & (x <= _LARGEST)


def split(x: Real) -> tuple[Real, Real]:
    """e and m with x = 2^e m and sqrt(1/2) <= m < sqrt(2), for a positive normal x."""
    shifted = x.as_bits() + (ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((shifted >> 52) | 0x4330000000000000).as_real() - (2.0**52 + 1023)
    return exponent, ((shifted & ((1 << 52) - 1)) + _ROOT_HALF_BITS).as_real()


def log(x: Real) -> Real:
    exponent, mantissa = split(x)
    f = mantissa - 1.0
    s = f / (mantissa + 1.0)
    z = s * s
    of_mantissa = s.multiply_add(z.multiply_add(z.polynomial(LOG_SERIES), -f), f)
    usual = exponent.multiply_add(_LN2_HIGH, exponent.multiply_add(_LN2_LOW, of_mantissa))
    unusual = ~_is_positive_normal(x)
    return unusual.rarely(lambda: x.outlined("libm_log", lambda x: x.libm("log")), usual)


def log1p(x: Real) -> Real:
    rounded = x + 1.0
    lost = _is_positive_normal(rounded).select((x - (rounded - 1.0)) / rounded, 0.0)
    return (abs(x) < _NEGLIGIBLE).select(x, log(rounded) + lost)


def _exact_product(a: Real, b: Real | float) -> tuple[Real, Real]:
    high = a * b
    return high, a.fused(b, -high)


def _exact_sum(larger: Real, smaller: Real) -> tuple[Real, Real]:
    high = larger + smaller
    return high, (larger - high) + smaller


def _long_log(x: Real) -> tuple[Real, Real]:
    """log(x) as a sum of two numbers, good to 2^-63: a power multiplies its error by up to 700."""
    exponent, mantissa = split(x)
    f, divisor = mantissa - 1.0, mantissa + 1.0
    inverse = 1.0 / divisor
    s = f * inverse
    s_low = (-s).multiply_add((2.0 - divisor) + f, (-s).fused(divisor, f)) * inverse
    z, z_low = _exact_product(s, s)
    cube, cube_low = _exact_product(s, z)
    third, low = _exact_product(cube, 2 / 3)
    low = s.multiply_add(z_low, cube_low).multiply_add(2 / 3, low)
    low = cube.multiply_add(z.polynomial((3.700743415417188e-17, *_LOG_TAIL)), low)
    low = s_low.multiply_add(z.polynomial((2.0, 2.0, 2.0)), exponent.multiply_add(_LN2_LOW, low))
    high, first_error = _exact_sum(exponent * _LN2_HIGH, s + s)
    high, second_error = _exact_sum(high, third)
    return _exact_sum(high, first_error + second_error + low)


def power(x: Real, y: Real) -> Real:
    """Exponents up to 4 in size, the usual ones in models, can do with an ordinary logarithm in parts.

    With x = 2^e m, it is 2^k exp((y e - k) ln 2 + y ln m), and y e - k is exact. The k comes from a first
    guess at ln m, so that it need not wait for the series.
    """
    exponent, mantissa = split(x)
    f = mantissa - 1.0
    s = f / (mantissa + 1.0)
    z = s * s
    biased = s.multiply_add(_LOG2_SLOPE, exponent).multiply_add(y, ROUNDER + 1023)
    leading = exponent.fused(y, (ROUNDER + 1023) - biased).fused(LN2, y * f)
    r = (y * s).multiply_add(z.multiply_add(z.long_polynomial(LOG_SERIES), -f), leading)
    scale = (biased.as_bits() << 52).as_real()
    usual = scale.multiply_add((r * r).multiply_add(r.long_polynomial(_EXP), r), scale)

    # Whatever is not a positive normal number has an exponent of more than 1000 in size.
    is_usual = abs(exponent) * (abs(y) <= 4.0).select(abs(y).at_least(1.0), math.nan) < 1000.0

    def unusual() -> Real:
        """A population that has died out stays at zero, and should not slow its block."""
        is_zero = x.compare("==", 0.0) & (y > 0.0) & ~x.as_bits().has(SIGN)
        others = ~(is_usual | is_zero)
        return others.rarely(lambda: x.outlined("any_power", _any_power, y), is_zero.select(0.0, usual))

    return (~is_usual).rarely(unusual, usual)


def _any_power(x: Real, y: Real) -> Real:
    log_high, log_low = _long_log(x)
    high, low = _exact_product(log_high, y)
    biased, r = _reduce(high, 1023)
    r = r + log_low.multiply_add(y, low)
    usual = r.polynomial((1.0, 1.0, *_EXP)) * (biased.as_bits() << 52).as_real()
    unusual = ~(_is_positive_normal(x) & (abs(high) < 700.0))
    return unusual.rarely(lambda: x.outlined("libm_pow", lambda x, y: x.libm("pow", y), y), usual)


def integer_power(x: Real, n: int) -> Real:
    """x^n for n >= 2 by repeated squaring. From n = 5 it carries its rounding errors along."""
    high, low = x, None
    for bit in f"{n:b}"[1:]:
        for factor in (high, x)[: 1 + int(bit)]:
            product, error = _exact_product(high, factor)
            if low is not None:
                error = low.multiply_add(factor + factor if factor is high else factor, error)
            high, low = product, error
    if n <= 4 or low is None:
        return high
    return ((abs(high) > 0.0) & (abs(high) <= _LARGEST)).select(high + low, high)
