"""The modes of a histogram that sampling noise cannot explain.

A narrow peak shows only under light smoothing and a faint, broad one only under heavy smoothing, so a ladder
of widths is tried. At each, a peak counts if it stands significantly above the pass to a higher one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mediaepi.arguments import Floats, Integers, Mask
from mediaepi.numerics.tolerances import ROUNDING
from mediaepi.simulation.densities.batch_means import FEWEST_GROUPS, Shares, critical_ratio, standard_error
from mediaepi.simulation.densities.peaks import Summit, between_cells, islands, summits
from mediaepi.simulation.densities.smoothing import blurred, cross_validated, ladder, occupied

_FALSE_ALARMS = 0.02  # a bound over all pairs of places at one width, and far from tight
# A place needs more smoothing than a height does.
_PLACE_WIDTHS = 1.5
# The bins, and a quadratic through three of them, act on a peak like a kernel of this width.
_BIN_WIDTH = 0.7
# The grid makes ripples along a thin ridge, and no number of samples removes them. Under a smoothing of one
# bin they are up to _RIPPLE deep, and they fall as its square.
_RIPPLE, _LEAST_RIDGE_DIP = 0.33, 0.1
_LIGHTER = (0.7, 0.5, 0.25, 0.0)  # shares of a width
_WIDEST_IN_A_PLANE = 1 / 8  # of the box: a wider kernel reaches across the margins to the walls


@dataclass(frozen=True)
class Mode:
    """A peak of a density.

    Attributes:
        location: One number for each expression.
        error: The standard error of each, widened by the shift that bins and smoothing may cause. NaN
            for two paths.
        height: The smoothed density there.
        at_boundary: Whether it cannot be told from an end of the samples or of the range.
    """

    location: tuple[float, ...]
    error: tuple[float, ...]
    height: float
    at_boundary: bool


class _Landscape:
    """The shares smoothed by one width, with their significant peaks."""

    def __init__(self, shares: Shares, widths: Floats) -> None:
        self.shares, self.widths = shares, widths
        heights = blurred(shares.mean, widths)
        self.heights = np.where(heights > ROUNDING * heights.max(), heights, 0.0)
        self._deviations = blurred(shares.deviations, widths).reshape(shares.groups, -1)
        places = max(float(np.prod(np.array(heights.shape) / (1 + 2 * widths))), 2.0)
        self._critical = critical_ratio(shares.groups, _FALSE_ALARMS / places**2)
        top, *others = summits(self.heights)
        standing = (peak for peak in others if self._stands_above(*peak))
        self.peaks = [top, *(peak for peak in standing if not self._is_made_by_smoothing(peak))]
        self.walls = [self._wall_at(peak.cell) for peak in self.peaks]

    def _least_rise(self, cell: int, other: int) -> float:
        ripple = max(_RIPPLE / self.widths.min() ** 2, _LEAST_RIDGE_DIP)
        least = self.heights.flat[cell] * (ripple if self.heights.ndim > 1 else ROUNDING)
        error = standard_error(self._deviations[:, cell] - self._deviations[:, other])
        return float(max(least, self._critical * error))

    def _stands_above(self, cell: int, other: int) -> bool:
        rise = self.heights.flat[cell] - self.heights.flat[other]
        if rise <= self._least_rise(cell, other):
            return False
        # Groups can agree by chance, so the error is at least that of independent samples.
        contrast = np.zeros(self.heights.shape)
        contrast.flat[[cell, other]] = 1, -1
        variance = np.sum(blurred(contrast, self.widths) ** 2 * self.shares.mean) - rise**2
        return bool(rise**2 > self._critical**2 * variance / self.shares.samples)

    def _is_made_by_smoothing(self, peak: Summit) -> bool:
        """In a plane, smoothing lowers a level ridge most where it is thin, as on the sides of an ellipse.

        Lighter smoothing then shows a way to a higher peak with no significant dip.
        """
        if self.heights.ndim == 1:
            return False
        height = self.heights.flat[peak.cell]
        caps = islands(self.heights > (height + self.heights.flat[peak.saddle]) / 2)
        own = caps == caps.flat[peak.cell]
        higher = np.isin(caps, caps[self.heights >= height]) & ~own
        for share in _LIGHTER:
            ridges = islands(
                blurred(self.shares.mean, share * self.widths) > height - self._least_rise(*peak)
            )
            if np.intersect1d(ridges[own], ridges[higher]).any():
                return True
        return False

    def _wall_at(self, cell: int) -> tuple[int, int] | None:
        """The axis and the end (0 or 1) that a peak reaches without a significant fall."""
        cells = np.arange(self.heights.size).reshape(self.heights.shape)
        index = np.unravel_index(cell, cells.shape)
        for axis, place in enumerate(index):
            line = np.moveaxis(cells, axis, -1)[index[:axis] + index[axis + 1 :]]
            for end, way in sorted(enumerate([line[: place + 1], line[place:]]), key=lambda x: len(x[1])):
                lowest = way[self.heights.flat[way].argmin()]
                is_level = self.heights.flat[lowest] > self.heights.flat[cell] / 2
                if len(line) > 1 and is_level and not self._stands_above(cell, lowest):
                    return axis, end
        return None

    def _hill(self, peak: Summit) -> Mask:
        """The cells in which other runs would find this peak."""
        floor = self.heights.flat[peak.saddle] if peak.saddle >= 0 else 0.0
        parts = islands(self.heights > floor)
        cells = np.indices(self.heights.shape).reshape(self.heights.ndim, -1).T
        distances = [np.square(cells - cells[other.cell]).sum(axis=1) for other in self.peaks]
        is_nearest = distances[self.peaks.index(peak)] == np.min(distances, axis=0)
        return is_nearest & (parts.ravel() == parts.flat[peak.cell])

    def modes(self, corner: Floats, sides: Floats) -> list[Mode]:
        """`corner` is where the first cell begins, and `sides` is the size of a cell."""
        runs = np.concatenate([self.shares.mean[None], self.shares.replicates()])
        # Smoothing drags a skewed peak sideways. Smoothing twice drags it twice as far, which undoes that.
        once = blurred(runs, self.widths)
        sharpened = 2 * once - blurred(once, self.widths)
        dragged = blurred(once[0], [_BIN_WIDTH] * self.heights.ndim)
        found = []
        for peak, wall in zip(self.peaks, self.walls, strict=True):
            hill = self._hill(peak)
            place, *others = (_top(heights, hill) for heights in sharpened)
            drag = _top(dragged, hill) - place
            if wall is not None:
                axis, end = wall
                place[axis] = end * self.heights.shape[axis] - 0.5
            error = np.sqrt(np.square(others - place).mean(axis=0) + drag**2)
            if self.shares.groups < FEWEST_GROUPS:
                error[:] = np.nan
            location, height = corner + (place + 0.5) * sides, sharpened[0].ravel()[hill].max() / sides.prod()
            found.append(
                Mode(tuple(location.tolist()), tuple((error * sides).tolist()), float(height), bool(wall))
            )
        return found


def _top(heights: Floats, hill: Mask) -> Floats:
    return between_cells(heights, int(np.where(hill, heights.ravel(), -np.inf).argmax()))


def repetition(halves: Integers) -> float:
    """How many samples count as one, judged by the roughness of the difference between two histograms.

    Paths that move in step agree with each other, but share the ripples that come from the times of their
    samples. Only another stretch of time shows those to be noise.
    """
    sizes = halves.reshape(2, -1).sum(axis=1)
    if not sizes.all():
        return 1.0
    gap = halves[1] / sizes[1] - halves[0] / sizes[0]
    variance = halves.sum(axis=0) / sizes.prod()
    ratios = []
    for axis in range(gap.ndim):
        near = np.moveaxis(variance, axis, 0)
        expected = near[:-2] + 4 * near[1:-1] + near[2:]
        bend = np.diff(np.moveaxis(gap, axis, 0), 2, axis=0)
        ratios += (bend[expected > 0] ** 2 / expected[expected > 0]).tolist()
    return max(float(np.mean(ratios or 1)), 1.0)


def _with_margins(shares: Shares) -> tuple[Shares, Integers]:
    """Moves the walls that no sample touches far out: their mirror images would raise peaks on a ring.

    Also returns the number of cells added before the first, along each axis.
    """
    axes = zip(np.nonzero(shares.mean), shares.mean.shape, strict=True)
    margins = np.array([[size * (cells.min() > 0), size * (cells.max() < size - 1)] for cells, size in axes])
    mean, deviations = np.pad(shares.mean, margins), np.pad(shares.deviations, [(0, 0), *margins])
    return Shares(mean, deviations, shares.weights, shares.samples), margins[:, 0]


def find_modes(shares: Shares, edges: Sequence[Floats]) -> tuple[Mode, ...]:
    """In order of location."""
    is_plane = shares.mean.ndim > 1
    shares, added = _with_margins(shares) if is_plane else (shares, np.zeros(1, int))
    box = occupied(shares.mean)
    shares = shares.within(box)
    rungs = ladder(shares.mean.shape)
    if is_plane:
        within_margins = rungs.max(axis=1) <= max(_WIDEST_IN_A_PLANE * max(shares.mean.shape), 1)
        rungs = np.unique(np.maximum(rungs[within_margins], 1.0), axis=0)
    wanted = _PLACE_WIDTHS * cross_validated(shares)

    def merit(land: _Landscape) -> tuple[int, int, float]:
        return len(land.peaks), land.walls.count(None), -np.abs(np.log(land.widths / wanted)).sum()

    best = max((_Landscape(shares, widths) for widths in rungs), key=merit)
    sides = np.array([(along[-1] - along[0]) / (len(along) - 1) for along in edges])
    corner = np.array([along[0] for along in edges]) + sides * ([part.start for part in box] - added)
    return tuple(sorted(best.modes(corner, sides), key=lambda mode: mode.location))
