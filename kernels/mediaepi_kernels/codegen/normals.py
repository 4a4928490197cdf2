"""Standard normal numbers as a pure function of (seed, path, step, noise).

Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) turns the counter (step // 4, path, noise) into four
words, and the Box-Muller transform turns those into the normals of four consecutive steps.
"""

import math

from llvmlite import ir

from mediaepi_kernels.codegen.exponential import LN2, LOG_SERIES, ONE_BITS, SIGN, split
from mediaepi_kernels.codegen.machine import cpu
from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.codegen.trigonometric import COSINE, SINE
from mediaepi_kernels.codegen.vector import DOUBLE, INT64, Bits, Real, begin, counting, splat

GENERATOR = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 2 + [INT64] * 3)
"""draw(rows, paths, seed, step // 4, noise) fills four rows with the normals of a row of path numbers."""

WORD = 0xFFFFFFFF
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_INCREMENTS = (0x9E3779B9, 0xBB67AE85)


def philox(counter: tuple[Bits, Bits, Bits, Bits], seed: Bits) -> tuple[Bits, Bits, Bits, Bits]:
    """Each word is the low half of a lane. The high halves are ignored, and hold rubbish on return."""
    c0, c1, c2, c3 = counter
    k0, k1 = seed, seed >> 32
    for _ in range(10):
        first, second = (c0 & WORD) * _MULTIPLIERS[0], (c2 & WORD) * _MULTIPLIERS[1]
        c0, c1, c2, c3 = (second >> 32) ^ c1 ^ k0, second, (first >> 32) ^ c3 ^ k1, first
        k0, k1 = k0 + _KEY_INCREMENTS[0], k1 + _KEY_INCREMENTS[1]
    return c0, c1, c2, c3


def box_muller(radial: Bits, angular: Bits) -> tuple[Real, Real]:
    """Two normals from two words. The uniform is (word + 1/2) / 2^32, so the radius reaches 6.76."""
    exponent, mantissa = split((((radial & WORD) << 20) | (ONE_BITS | 1 << 19)).as_real() - 1.0)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = (s * s).polynomial(tuple(-2 * term for term in (2.0, *LOG_SERIES)))
    radius = exponent.multiply_add(-2 * LN2, s * series).intrinsic("sqrt")

    # Thirty bits give an angle within an eighth of a turn of 0. The other two mirror it round the circle.
    fraction = (((angular & (WORD >> 2)) << 22) | (ONE_BITS | 1 << 21)).as_real()
    angle = fraction.multiply_add(math.pi / 2, -0.75 * math.pi)
    square = angle * angle
    sine = angle * square.polynomial(SINE)
    cosine = (square.polynomial(COSINE).as_bits() ^ ((angular << 32) & SIGN)).as_real()
    swapped = angular.has(1 << 30)
    return radius * swapped.select(sine, cosine), radius * swapped.select(cosine, sine)


def generator() -> str:
    """The text of an LLVM module that defines `draw`."""
    function = ir.Function(ir.Module(), GENERATOR, "draw")
    builder, (rows, paths, *uniform) = begin(function), function.args
    width = min(LANES, 4 * cpu().doubles_per_register)
    with counting(builder, INT64(LANES // width)) as group:
        lane = builder.mul(group, INT64(width))
        seed, draw, noise = (Bits(builder, splat(builder, number, width)) for number in uniform)
        path = Real.load(builder, builder.gep(paths, [lane]), width).as_bits()
        words = philox((draw, draw >> 32, path, noise), seed)
        for first in (0, 2):
            for row, normal in enumerate(box_muller(*words[first : first + 2]), first):
                normal.store(builder.gep(rows, [builder.add(lane, INT64(row * LANES))]))
    builder.ret_void()
    return str(function.module)
