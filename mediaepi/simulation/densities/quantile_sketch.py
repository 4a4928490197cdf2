"""Quantiles in fixed memory: a histogram whose bins follow the distribution of a pilot run.

Since the edges are quantiles of the pilot, the bins are narrow wherever the mass is, on any scale. The counts
are exact, so the bin that holds a quantile is certain, and only its place in that bin is estimated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mediaepi.arguments import Floats, Integers, Mask
from mediaepi.numerics.tolerances import NEGLIGIBLE
from mediaepi_kernels.ensemble.tallies import SKETCH_BINS

KNOTS, _BINS_BETWEEN_KNOTS = 33, 4
_TAIL_EDGES = (SKETCH_BINS - 2 - (KNOTS - 1) * _BINS_BETWEEN_KNOTS) // 2
_BLIND_TAIL = np.geomspace(1e-6, 1e9, _TAIL_EDGES)  # of the value that all paths of the pilot share
_LARGEST = 1e300
_CROWDED_SHARE, _LEAST_CROWD, _WIDE_SHARE = 0.1, 32, 0.25


def knots_of(samples: Floats) -> Floats:
    """Quantiles along the last axis, from the least to the greatest, at even steps of the normal score."""
    from scipy.special import ndtr, ndtri

    size = samples.shape[-1]
    tail = 0.5 / size
    shares = (ndtr(np.linspace(-1, 1, KNOTS) * -ndtri(tail)) - tail) / max(1 - 2 * tail, tail)
    ordered = np.sort(samples, axis=-1)  # NaN goes last
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    ordered, ranks = np.nan_to_num(ordered).clip(-_LARGEST, _LARGEST), shares.clip(0, 1) * last
    lower, upper = (
        np.take_along_axis(ordered, whole(ranks).astype(np.int64), axis=-1) for whole in (np.floor, np.ceil)
    )
    return lower + (upper - lower) * (ranks % 1)


def _tail(end: Floats, middle: Floats, side: int) -> Floats:
    """Edges beyond the pilot: half on a linear scale and half on a logarithmic one, since either may fit."""

    def reach(count: int) -> Floats:
        return 0.4 * np.expm1(np.arange(1, count + 1) * 2.4 / count)

    near, far = reach(_TAIL_EDGES // 2), reach(_TAIL_EDGES - _TAIL_EDGES // 2)
    ratio, span = end / middle, end - middle
    has_logarithm = (ratio > 0) & (ratio < np.inf)
    logarithmic = np.where(has_logarithm, end * ratio**far, end + span * np.expm1(3 * far))
    # Without a spread to go by, any scale may come.
    blind = end + side * np.where(end == 0, 1, abs(end)) * _BLIND_TAIL
    return np.where(span == 0, blind, np.concatenate([end + span * near, logarithmic], axis=-1))


def edges_of(knots: Floats) -> Floats:
    """SKETCH_BINS - 1 edges along the last axis."""
    steps = np.arange(_BINS_BETWEEN_KNOTS) / _BINS_BETWEEN_KNOTS
    inner = (knots[..., :-1, None] + np.diff(knots)[..., None] * steps).reshape(*knots.shape[:-1], -1)
    least, middle, greatest = (knots[..., index, None] for index in (0, KNOTS // 2, -1))
    with np.errstate(all="ignore"):
        edges = np.concatenate(
            [inner, greatest, _tail(least, middle, -1), _tail(greatest, middle, 1)], axis=-1
        )
        edges = edges.clip(-_LARGEST, _LARGEST)
        edges.sort(axis=-1)
        # A value that many paths share exactly, such as 0 after extinction, gets a bin to itself.
        repeats = edges[..., :-1] == edges[..., 1:]
        np.nextafter(edges[..., :-1], -np.inf, out=edges[..., :-1], where=repeats)
    return edges


def whole_edges(edges: Floats) -> Floats:
    """Edges that would share a whole number move up, to give the next numbers bins of their own."""
    positions = np.arange(edges.shape[-1])
    return np.maximum.accumulate(np.floor(edges) - positions, axis=-1) + positions


class _Found(NamedTuple):
    """A quantile lies between `low` and `high`, in a bin that holds `company` samples."""

    value: Floats
    low: Floats
    high: Floats
    company: Integers


class Sketch:
    """`count` samples in each row of bins, with the least and greatest of each in `extent`.

    The rows that `are_whole` have whole numbers for their samples and their edges.
    """

    def __init__(self, edges: Floats, counts: Integers, extent: Floats, count: int, are_whole: Mask) -> None:
        # A bin does not hold its lower edge.
        self._extent, self._are_whole = extent, are_whole
        least, greatest = extent[..., :1] - are_whole[..., None], extent[..., 1:]
        self._edges = np.concatenate([least, edges.clip(least, greatest), greatest], axis=-1)
        self._counts, self._through, self._count = counts, counts.cumsum(axis=-1, dtype=np.int64), count
        self._found: dict[float, _Found] = {}

    def _ranked(self, rank: int) -> _Found:
        """The sample that has `rank` others below it."""
        index = np.zeros((*self._counts.shape[:-1], 1), np.int64)
        for stride in SKETCH_BINS >> np.arange(1, SKETCH_BINS.bit_length()):
            index += stride * (np.take_along_axis(self._through, index + stride - 1, axis=-1) <= rank)

        def in_bin(rows: NDArray[Any]) -> NDArray[Any]:
            return np.take_along_axis(rows, index, axis=-1)[..., 0]

        low, high = in_bin(self._edges), in_bin(self._edges[..., 1:])
        company, through = in_bin(self._counts), in_bin(self._through)
        if rank in (0, self._count - 1):
            low = high = self._extent[..., min(rank, 1)]
        low = np.where(np.nextafter(low, np.inf) >= high, high, low)
        value = high - (high - low) * ((through - rank - 0.5) / company)
        value, low = np.where(self._are_whole, [np.ceil(value), np.minimum(low + 1, high)], [value, low])
        return _Found(value, low, high, company)

    def _quantile(self, level: float) -> _Found:
        if level not in self._found:
            self._found[level] = self._search(level)
        return self._found[level]

    def _search(self, level: float) -> _Found:
        """Between two ranks it is linear, as in `numpy.quantile`."""
        position = min(max(level, 0.0), 1.0) * max(self._count - 1, 0)
        lower, upper = self._ranked(int(np.floor(position))), self._ranked(int(np.ceil(position)))
        first, second = np.array(lower[:3]), np.array(upper[:3])
        value, low, high = first + (second - first) * (position % 1)
        return _Found(value, low, high, np.maximum(lower.company, upper.company))

    def value(self, level: float) -> Floats:
        return self._quantile(level).value

    def resolution(self, level: float) -> Floats:
        value, low, high, _ = self._quantile(level)
        return np.maximum(high - value, value - low)

    def is_coarse(self, level: float) -> Mask:
        """Whether its bin is both crowded, for so rare a level, and wide enough to show in a chart."""
        value, _, _, company = self._quantile(level)
        crowd = max(self._count * min(level, 1 - level, _CROWDED_SHARE), _LEAST_CROWD)
        size = np.maximum(abs(value - self.value(0.5)), self.value(0.75) - self.value(0.25))
        return (company > crowd) & (
            self.resolution(level) > np.maximum(_WIDE_SHARE * size, NEGLIGIBLE * abs(value))
        )

    def error(self, level: float) -> Floats:
        """The standard error, from the quantiles two binomial deviations to either side."""
        if self._count < 2 or level in (0, 1):
            return np.full(self._counts.shape[:-1], np.nan)
        spread = np.sqrt(level * (1 - level) / self._count)
        low, high = max(level - 2 * spread, 0.0), min(level + 2 * spread, 1.0)
        return (self.value(high) - self.value(low)) * (spread / (high - low))
