"""Exact gamma numbers across lanes, by the rejection method of Marsaglia and Tsang (2000)."""

import math

from mediaepi_kernels.codegen.exponential import exp, log, log1p
from mediaepi_kernels.codegen.normals import on_circle, philox, uniform
from mediaepi_kernels.codegen.vector import Bits, Mask, Real, repeated

_LEAST_SHAPE, _GREATEST_SHAPE = 1e-30, 1e30  # beyond these the number is 0, or 1, to rounding


def unit_gamma(shape: Real, u: Real) -> Real:
    """A gamma number with mean 1 and variance 1/shape. An infinite shape gives 1, and NaN gives NaN.

    The bits of the uniform u are the counter from which a lane takes as many further numbers as it needs.
    """
    is_drawn = (shape >= _LEAST_SHAPE) & (shape <= _GREATEST_SHAPE)
    limit = (shape > 1.0).select(1.0, (shape >= 0.0).select(0.0, math.nan))
    return limit.replaced_if(
        is_drawn.any(), lambda: is_drawn.select(_drawn(is_drawn.select(shape, 1.0), u), limit)
    )


def _drawn(shape: Real, u: Real) -> Real:
    is_raised = shape < 1.0  # Gamma(a) is Gamma(a + 1) u^(1/a)
    d = is_raised.select(shape + 2 / 3, shape - 1 / 3)
    c, key, zero = 1.0 / (d * 9.0).intrinsic("sqrt"), u.as_bits(), u.like(0.0).as_bits()

    def attempt(number: Bits, found: Real) -> tuple[Mask, Bits, Real]:
        words = philox((key, key >> 32, number, zero), zero)
        x = on_circle(log(uniform(words[0], words[1])) * -2.0, words[2])[0]
        y = (c * x).at_least(2.0**-53 - 1)
        # With v = (1 + y)^3 this is 1 - v + log(v), whose terms would cancel.
        loss = log1p(y) * 3.0 - y * y.polynomial((3.0, 3.0, 1.0))
        is_taken = log(uniform(words[3], words[1] << 20)) < d.multiply_add(loss, x * x * 0.5)
        root = y + 1.0
        found = ((found < 0.0) & is_taken).select(root * root * root, found)
        return found < 0.0, number + 1, found

    value = repeated(u.builder, attempt, zero, u.like(-1.0))[1] * (d / shape)
    return value.replaced_if(is_raised.any(), lambda: is_raised.select(value * exp(log(u) / shape), value))
