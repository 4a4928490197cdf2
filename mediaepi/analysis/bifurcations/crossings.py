"""Where characteristic roots cross the imaginary axis along a path of equilibria.

All roots near the axis are tracked with their velocities. A step is halved until each of them either
keeps clear of the axis or moves steadily, so two crossings that cancel are not lost between samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mediaepi.analysis.bifurcations.continuation import EquilibriumPath
from mediaepi.analysis.spectrum.argument_principle import top_frequency
from mediaepi.analysis.spectrum.linearisation import Linearisation
from mediaepi.analysis.spectrum.rootfinding import nearest_roots, roots_right_of, side, without_neutral
from mediaepi.arguments import Complexes, Floats
from mediaepi.errors import NumericalError
from mediaepi.numerics.arclength import Point, between, span
from mediaepi.numerics.tolerances import DIFFERENCE_STEP, HAIR, LAST_DIGITS, NEGLIGIBLE

_DEEPEST = 28
_DEEPEST_WITHOUT_CHANGE = 16  # Velocities are too coarse for shorter steps, as at the tip of a pitchfork.
_MOST_SAMPLES = 50_000
_LOCATED = 1e-13  # of a step: the accuracy of a crossing
_ON_AXIS, _LEAST_SPEED = 1e-6, 1e-7  # of a root's move in a step; of its frequency
_ON_AXIS_AT_REST, _VELOCITY_ERROR, _JUMP = 1e-11, 1e-10, 1e-4  # of the fastest rate


class Crossing(NamedTuple):
    """
    Attributes:
        root: On the axis; not a number where the roots jump across it, as they do at a kink.
        repeats: Its multiplicity.
        turns: Whether the path turns back in the parameter here.
    """

    root: complex
    repeats: int = 1
    turns: bool = False


class ScanPoint(NamedTuple):
    """
    Attributes:
        stable: Whether the equilibria from here to the next point are.
        centre: Whether a pair of roots stays on the axis from here to the next.
    """

    point: Point
    stable: bool
    crossing: Crossing | None = None
    centre: bool = False


@dataclass(frozen=True)
class _Sample:
    """The distinct roots of the upper half plane that lie to the right of `line`."""

    point: Point
    linear: Linearisation
    line: float
    top: float
    roots: Complexes
    repeats: np.ndarray
    velocities: Complexes
    sides: Floats

    @property
    def unstable(self) -> int:
        return int((self.repeats * np.where(self.roots.imag > 0, 2, 1))[self.sides > 0].sum())


def _sample(path: EquilibriumPath, point: Point, guesses: Complexes) -> _Sample:
    linear, neutral = path.deflated(point.y)
    longest = max(float(block.delays[-1]) for block in linear.blocks)  # among the delays that feed back
    line = -min(0.3 / longest, 0.937 * linear.rate) if longest else -np.inf
    try:
        found = without_neutral(roots_right_of(linear, line, guesses), neutral)
    except NumericalError as error:
        raise NumericalError(f"at {path.place(point.y)}, {error}; narrow the range") from None
    found = found[(found.imag >= 0) & (found.real > line)]
    twins = np.abs(found - found[:, None]) <= NEGLIGIBLE * np.abs(found) + LAST_DIGITS * linear.rate
    first = ~np.tril(twins, -1).any(axis=1)
    roots = found[first]
    heads_in = point.tangent[-1] * (path.ranges[-1].mean() - point.y[-1]) >= 0
    inwards = DIFFERENCE_STEP if heads_in else -DIFFERENCE_STEP
    beside, _ = path.deflated(point.y + inwards * point.tangent)
    velocities = (nearest_roots(beside, roots) - roots) / inwards
    top = max((top_frequency(b, -HAIR / longest) for b in linear.blocks if len(b.delays) > 1), default=0.0)
    return _Sample(point, linear, line, top, roots, twins.sum(axis=1)[first], velocities, side(roots, linear))


def _matches(a: _Sample, b: _Sample, length: float) -> list[tuple[int, int]] | None:
    """The roots that change sides, by their places in a and in b; None if some root is in doubt."""
    predicted = a.roots + length * a.velocities
    far = np.maximum(a.roots.real, predicted.real) < 0.5 * max(a.line, b.line)
    if far.all():
        return []
    if not len(b.roots):
        return None
    distances = np.abs(predicted[:, None] - b.roots)
    match, ranked = distances.argmin(axis=1), np.sort(distances, axis=1)
    certain = ranked[:, 0] < 0.3 * ranked[:, 1] if len(b.roots) > 1 else np.ones(len(match), dtype=bool)
    certain &= ranked[:, 0] <= 0.3 * np.abs(b.roots[match] - a.roots) + 0.02 * np.abs(a.roots)
    before, after = a.roots.real, b.roots.real[match]
    error = np.where(certain, np.abs(predicted.real - after), ranked[:, 0])
    error -= _VELOCITY_ERROR * a.linear.rate * abs(length)
    alike = (a.roots.imag > 0) == (b.roots.imag[match] > 0)
    steady = certain & alike & (error <= 0.4 * np.abs(after - before))
    changes = ((a.sides > 0) != (b.sides[match] > 0)) & ~far
    clear = ~changes & (np.minimum(np.abs(before), np.abs(after)) > error)
    if not (far | clear | steady).all():
        return None
    return [(int(i), int(match[i])) for i in np.flatnonzero(changes)]


def _resolved(path: EquilibriumPath, a: _Sample, b: _Sample) -> list[tuple[int, int]] | None:
    if np.abs(a.linear.delays - b.linear.delays).max() * max(a.top, b.top) > 1.2:
        return None
    forwards = _matches(a, b, span(path, a.point, b.point))
    backwards = _matches(b, a, span(path, b.point, a.point))
    if forwards is None or backwards is None or sorted(forwards) != sorted((i, j) for j, i in backwards):
        return None
    return forwards if a.unstable + sum(_gain(a, i) for i, _ in forwards) == b.unstable else None


def _gain(a: _Sample, index: int) -> int:
    """The change in the number of unstable roots as this one crosses."""
    return int(a.repeats[index]) * (2 if a.roots[index].imag > 0 else 1) * (-1 if a.sides[index] > 0 else 1)


def _locate(path: EquilibriumPath, a: _Sample, b: _Sample, i: int, j: int) -> tuple[float, Point, Crossing]:
    from scipy.optimize import brentq

    start, end = a.roots[i], b.roots[j]
    early = span(path, a.point, b.point) * a.velocities[i] - (end - start)
    late = (end - start) + span(path, b.point, a.point) * b.velocities[j]

    def at(share: float) -> tuple[Point, complex]:
        if share in (0, 1):
            return (b.point, end) if share else (a.point, start)
        point = between(path, a.point, b.point, share)
        guess = start + share * (end - start) + share * (1 - share) * ((1 - share) * early + share * late)
        linear, neutral = path.deflated(point.y)
        if neutral and not start.imag:
            return point, _steady_root(path, point, start, a.point)
        return point, nearest_roots(linear, np.array([guess]))[0]

    if start.real * end.real < 0:
        share = brentq(lambda s: at(s)[1].real, 0, 1, xtol=_LOCATED, maxiter=500)
    else:
        share = float(abs(end.real) < abs(start.real))
    point, root = at(share)
    if not abs(root.real) <= _ON_AXIS * abs(end.real - start.real) + _ON_AXIS_AT_REST * a.linear.rate:
        raise NumericalError(f"the search for a bifurcation did not converge near {path.place(point.y)}")
    if abs(point.y[-1]) < _LOCATED * abs(b.point.y[-1] - a.point.y[-1]):  # Zero but for rounding.
        point = Point(np.append(point.y[:-1], 0.0), point.tangent)
    turns = a.point.tangent[-1] * b.point.tangent[-1] < 0 or point.tangent[-1] == 0
    return share, point, Crossing(1j * abs(root.imag) if start.imag else 0j, int(a.repeats[i]), bool(turns))


def _steady_root(path: EquilibriumPath, point: Point, start: complex, origin: Point) -> complex:
    """A stand-in for a real root that passes through the zero roots of the totals, where it cannot be
    told from them: it starts at `start`, and vanishes with the determinant of the steady equations."""
    (sign, size), (first_sign, first_size) = (
        np.linalg.slogdet(steady.equations(x)[2]) for steady, x in map(path.unpack, (point.y, origin.y))
    )
    return start * sign * first_sign * np.exp(size - first_size)


def _scan_points(
    path: EquilibriumPath, a: _Sample, b: _Sample, pairs: list[tuple[int, int]]
) -> Iterator[ScanPoint]:
    resting = bool((a.sides == 0).any() and (b.sides == 0).any())
    centre = resting and bool(a.roots[a.sides == 0].imag.any())
    unstable = a.unstable
    yield ScanPoint(a.point, not unstable and not resting, centre=centre)
    located = [(*_locate(path, a, b, i, j), _gain(a, i)) for i, j in pairs]
    for _, point, crossing, gain in sorted(located, key=lambda item: item[0]):
        unstable += gain
        yield ScanPoint(point, not unstable and not resting, crossing)


def scan(path: EquilibriumPath, points: list[Point]) -> Iterator[ScanPoint]:
    """The points of `path.trace`, more between them, and the crossings."""
    a, budget = _sample(path, points[0], np.zeros(0, complex)), _MOST_SAMPLES
    stable, is_open = not a.unstable, points[0] is not points[-1]
    if is_open:
        yield from _on_the_end(a, -1)
    for point in points[1:]:
        waiting = [(_sample(path, point, a.roots + span(path, a.point, point) * a.velocities), 0)]
        while waiting:
            b, depth = waiting.pop()
            pairs = _resolved(path, a, b)
            if pairs is None and depth < (_DEEPEST_WITHOUT_CHANGE if a.unstable == b.unstable else _DEEPEST):
                if not (budget := budget - 1):
                    raise NumericalError(f"the roots could not be followed near {path.place(a.point.y)}")
                middle = between(path, a.point, b.point, 0.5)
                guesses = a.roots + span(path, a.point, middle) * a.velocities
                waiting += [(b, depth + 1), (_sample(path, middle, guesses), depth + 1)]
                continue
            scan_points = list(_scan_points(path, a, b, pairs or []))
            if pairs is None and a.unstable != b.unstable:
                scan_points.append(ScanPoint(b.point, not b.unstable, _unresolved(path, a, b)))
            yield from scan_points
            a, stable = b, scan_points[-1].stable
    if is_open:
        yield from _on_the_end(a, 1)
    yield ScanPoint(a.point, stable)


def _on_the_end(end: _Sample, outwards: int) -> Iterator[ScanPoint]:
    """Pairs that are on the axis at an end of the path, and unstable only beyond it: no step sees them."""
    (y, tangent), roots, speeds = end.point, end.roots, outwards * end.velocities.real
    leaving = (end.sides == 0) & (roots.imag > 0) & (speeds > _LEAST_SPEED * roots.imag)
    # Damping that fades with the parameter, as when births fall to zero, is no crossing.
    here = np.abs(roots.real * tangent[-1]) <= HAIR * abs(y[-1]) * speeds
    for i in np.flatnonzero(leaving & here):
        yield ScanPoint(end.point, not end.unstable, Crossing(1j * roots[i].imag, int(end.repeats[i])))


def _unresolved(path: EquilibriumPath, a: _Sample, b: _Sample) -> Crossing:
    """Roots change sides within the shortest step: several meet on the axis, or they jump."""
    roots = np.concatenate([a.roots, b.roots])
    root = roots[np.abs(roots.real).argmin()]
    if path.kink(b.point.y) or abs(root.real) > _JUMP * a.linear.rate:
        return Crossing(complex(np.nan))
    oscillates = root.imag > _JUMP * a.linear.rate
    turns = bool(a.point.tangent[-1] * b.point.tangent[-1] < 0)
    return Crossing(1j * root.imag * oscillates, abs(a.unstable - b.unstable) // (1 + oscillates), turns)
