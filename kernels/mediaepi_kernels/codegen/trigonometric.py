"""sin, cos and atan on vectors, within 4 ulp."""

import math

from mediaepi_kernels.codegen.exponential import ROUNDER, SIGN, with_sign_of
from mediaepi_kernels.codegen.vector import Real

_HALF_PI_PARTS = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LARGEST_REDUCIBLE = 2.0**40

# fmt: off
# sin(r)/r and cos(r) in r^2, for |r| <= pi/4
SINE = (
    1.0, -0.16666666666666666, 0.008333333333330936, -0.00019841269836740532, 2.7557316093198404e-06,
    -2.5051129896450185e-08, 1.5917988979397435e-10,
)
COSINE = (
    1.0, -0.5, 0.04166666666666664, -0.0013888888888880734, 2.480158729366189e-05,
    -2.7557315555381283e-07, 2.0875885001628906e-09, -1.136789634714201e-11,
)
# atan(r)/r in r^2, for |r| <= tan(pi/8)
_ARCTANGENT = (
    1.0, -0.3333333333333325, 0.19999999999898324, -0.1428571426608229, 0.11111109635603796,
    -0.09090852527088297, 0.07691054614825647, -0.06649607953399717, 0.057362969593526145,
    -0.04483218628995374, 0.022748939747779046,
)
# fmt: on


def _turned_sine(size: Real, quarter_turns: int, name: str) -> Real:
    """sin(size + quarter_turns pi/2), which is the C library's `name`, for size >= 0."""
    rounded = size.multiply_add(2 / math.pi, ROUNDER + quarter_turns)
    k, r = rounded - (ROUNDER + quarter_turns), size
    for part in _HALF_PI_PARTS:
        r = k.fused(-part, r)
    z, quadrant = r * r, rounded.as_bits()
    unsigned = quadrant.has(1).select(z.polynomial(COSINE), r * z.polynomial(SINE))
    usual = (unsigned.as_bits() ^ ((quadrant << 62) & SIGN)).as_real()
    return (size > _LARGEST_REDUCIBLE).rarely(
        lambda: size.outlined(f"libm_{name}", lambda x: x.libm(name)), usual
    )


def sin(x: Real) -> Real:
    return with_sign_of(_turned_sine(abs(x), 0, "sin"), x)


def cos(x: Real) -> Real:
    return _turned_sine(abs(x), 1, "cos")


def atan(x: Real) -> Real:
    size = abs(x)
    middle, large = size > math.sqrt(2) - 1, size > math.sqrt(2) + 1
    numerator = large.select(-1.0, middle.select(size - 1.0, size))
    r = numerator / large.select(size, middle.select(size + 1.0, 1.0))
    base = large.select(math.pi / 2, middle.select(math.pi / 4, 0.0))
    # Two short chains side by side finish sooner than one long one.
    square = r * r
    fourth = square * square
    even, odd = (fourth.polynomial(_ARCTANGENT[first::2]) for first in (0, 1))
    return with_sign_of((r * square).multiply_add(odd, r.multiply_add(even, base)), x)
