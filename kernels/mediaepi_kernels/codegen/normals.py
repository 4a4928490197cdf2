"""Standard normal and uniform numbers as a pure function of (seed, path, step, stream).

Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) turns the counter (step // 4, path, noise) into four
words, and the Box-Muller transform turns those into the normals of four consecutive steps. Uniform
numbers take two words each, so their counter is (step // 2, path, stream).
"""

import math
from collections.abc import Callable, Sequence

from llvmlite import ir

from mediaepi_kernels.codegen.exponential import LN2, LOG_SERIES, ONE_BITS, SIGN, split
from mediaepi_kernels.codegen.machine import cpu
from mediaepi_kernels.codegen.tape import LANES, STEPS_PER_DRAW
from mediaepi_kernels.codegen.trigonometric import COSINE, SINE
from mediaepi_kernels.codegen.vector import DOUBLE, INT64, Bits, Real, begin, counting, lane_groups, splat

GENERATOR = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 2 + [INT64] * 5)
"""draw(rows, paths, seed, stream, streams, first, count) draws for a row of path numbers.

It begins at step 4*first, and fills every `streams`-th row with the numbers of one of 4*count steps.
"""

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


def uniform(high: Bits, low: Bits) -> Real:
    """An odd multiple of 2^-53 in (0, 1), from one word and the upper 20 bits of another."""
    return (((high & WORD) << 20) | ((low & WORD) >> 12) | ONE_BITS).as_real() - (1 - 2.0**-53)


def squared_radius(radial: Bits) -> Real:
    """The first half of Box-Muller. The uniform is (word + 1/2) / 2^32, so the radius reaches 6.76."""
    exponent, mantissa = split((((radial & WORD) << 20) | (ONE_BITS | 1 << 19)).as_real() - 1.0)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = (s * s).polynomial(tuple(-2 * term for term in (2.0, *LOG_SERIES)))
    return exponent.multiply_add(-2 * LN2, s * series)


def on_circle(squared: Real, angular: Bits) -> tuple[Real, Real]:
    """The second half: two normals, from the squared radius and another word."""
    radius = squared.intrinsic("sqrt")
    # Thirty bits give an angle within an eighth of a turn of 0. The other two mirror it round the circle.
    fraction = (((angular & (WORD >> 2)) << 22) | (ONE_BITS | 1 << 21)).as_real()
    angle = fraction.multiply_add(math.pi / 2, -0.75 * math.pi)
    square = angle * angle
    sine = angle * square.polynomial(SINE)
    cosine = (square.polynomial(COSINE).as_bits() ^ ((angular << 32) & SIGN)).as_real()
    swapped = angular.has(1 << 30)
    return radius * swapped.select(sine, cosine), radius * swapped.select(cosine, sine)


def generator() -> str:
    """The text of an LLVM module that defines the generators `normals` and `uniforms`."""
    module = ir.Module()
    _write_normals(_Rows(module, "normals"))
    rows = _Rows(module, "uniforms")
    rows.fill(2, lambda a, b, c, d: [uniform(a, b), uniform(c, d)])
    rows.builder.ret_void()
    return str(module)


class _Rows:
    """What one `GENERATOR` writes to."""

    def __init__(self, module: ir.Module, name: str) -> None:
        function = ir.Function(module, GENERATOR, name)
        self.builder = begin(function)
        self._rows, self._paths, self._seed, self._stream, self._streams, self._first, self.count = (
            function.args
        )

    def address(self, step: ir.Value, later: int, lane: ir.Value) -> ir.Value:
        builder = self.builder
        row = builder.mul(builder.add(step, INT64(later)), self._streams)
        return builder.gep(self._rows, [builder.add(builder.mul(row, INT64(LANES)), lane)])

    def fill(self, steps: int, transform: Callable[..., Sequence[Real]]) -> None:
        """`transform` turns the four words of a counter into the numbers of so many steps."""
        builder = self.builder
        first, count = (
            builder.mul(draws, INT64(STEPS_PER_DRAW // steps)) for draws in (self._first, self.count)
        )
        width = (
            cpu().vector_registers // 8 * cpu().doubles_per_register
        )  # the four words take half the registers
        with lane_groups(builder, width) as lane:
            path = Real.load(builder, builder.gep(self._paths, [lane]), width).as_bits()
            with counting(builder, count) as index:
                shared = builder.add(first, index), self._stream, self._seed
                draw, stream, key = (Bits(builder, splat(builder, number, width)) for number in shared)
                for later, value in enumerate(transform(*philox((draw, draw >> 32, path, stream), key))):
                    value.store(self.address(builder.mul(index, INT64(steps)), later, lane))


def _write_normals(rows: _Rows) -> None:
    """Three passes over the rows: a CPU overlaps the turns of a short loop, but not of a long one."""
    builder = rows.builder

    def in_pairs(transform: Callable[[Real, Real], Sequence[Real]]) -> None:
        width, pairs = cpu().doubles_per_register, builder.mul(rows.count, INT64(STEPS_PER_DRAW // 2))
        with counting(builder, pairs) as pair, lane_groups(builder, width) as lane:
            places = [rows.address(builder.add(pair, pair), later, lane) for later in (0, 1)]
            results = transform(*(Real.load(builder, place, width) for place in places))
            for result, place in zip(results, places, strict=False):
                result.store(place)

    rows.fill(STEPS_PER_DRAW, lambda *words: [word.as_real() for word in words])
    in_pairs(lambda radial, _: [squared_radius(radial.as_bits())])
    in_pairs(lambda squared, angular: on_circle(squared, angular.as_bits()))
    builder.ret_void()
