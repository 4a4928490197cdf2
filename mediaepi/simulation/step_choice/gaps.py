"""How far the statistics of the same paths differ at two steps, and how much of that chance can explain.

The difference in each statistic is written as a mean over the paths, so its standard error holds whether the
pairs stay close or drift out of phase. Samples are shaped (quantities, paths, times).
"""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.numerics.tolerances import SAME, TINY
from mediaepi.simulation.recorders.base import Judged

ENOUGH_PATHS = 128
"""Fewer can miss a heavy tail altogether, and so rule out less."""

# In standard errors: what stands out from chance at one of many times, and in a mean over them.
_CLEAR_AT_A_TIME, _CLEAR_OVER_TIME = 5.0, 4.2
_BEYOND_THE_LARGEST = 0.6  # of those that chance would give: such a time counts, but proves nothing
_SPELLS = 16  # of the window, which stand in for paths where all of those are the same
_FEWEST_FOR_A_SWING = 8  # samples
_BAND, _OUTERMOST_LEVEL = 0.1, 0.01  # a quantile moves with the paths whose rank is this near its level
_DOMINANT = 1 / 3  # of a variance, as the share of one path
_UNSEEN = 3.0  # times the spread of a chance that one path had: the scale of one that none had
_FINEST = 1 / 8  # of the longer step of a trial: the least that its shorter one can be
_MOST_STEPS_LATE = 16  # a time that moves further has jumped to another peak or passage


class Gaps(NamedTuple):
    """Relative differences, with an entry for each statistic.

    Attributes:
        least: What is clear of the sampling error, or 0.
        likely: The estimate, with a margin for the sampling error.
        most: What the samples cannot rule out.
        plain: The estimate without a margin.
    """

    least: Floats
    likely: Floats
    most: Floats
    plain: Floats

    def without_margins(self) -> "Gaps":
        """Where a gap is clear, for an estimate that may err to either side."""
        gap = np.where(self.least > 0, self.plain, self.likely)
        return Gaps(np.where(self.least > 0, gap, 0.0), gap, gap, self.plain)


class _Statistic(NamedTuple):
    """The mean of `terms` over the paths is its change. Its `size` is at least `sure_size`, at each time."""

    name: str
    terms: Floats
    size: Floats
    sure_size: Floats


@np.errstate(all="ignore")
def gaps_of(judged: Judged, coarse: Floats, fine: Floats, dt: float, floor: Floats) -> tuple[list[str], Gaps]:
    """The name and gap of each statistic. `dt` is the longer step, and a size below `floor` is nothing."""
    if judged.kind == "time":
        coarse = fine + _lateness(coarse, fine, dt, judged.schedule.clock.t_end)
    largest = np.abs(fine).max(axis=(1, 2)) + floor + TINY
    # Measured from one value and in units of the largest, no square overflows or drowns in a large mean.
    unit, origin = largest[:, None, None], fine[:, :1, -1:]
    change, fine = (coarse - fine) / unit, (fine - origin) / unit
    offset, floor = (origin / unit)[:, 0], (floor / largest)[:, None]
    names, columns = [], []
    if has_spells := judged.kind == "pooled" and fine.shape[1] == 1 and fine.shape[2] > 1:
        spells = min(_SPELLS, fine.shape[2])
        kept = slice(fine.shape[2] % spells, None)
        change, fine = (x[..., kept].reshape(len(x), spells, -1) for x in (change, fine))
    # Those of one shape are summed up together, since for few paths the calls cost more than the arithmetic.
    statistics = _statistics(judged, change, fine, offset, floor)
    for _, group in groupby(statistics, key=lambda statistic: statistic.terms.shape):
        kinds, *parts = zip(*group, strict=True)
        terms, size, sure_size = map(np.concatenate, parts)
        for gaps in _summaries(terms, size, sure_size, judged.kind == "chance"):
            names += [f"{kind} {name}".lstrip() for kind in kinds for name in judged.names]
            columns.append(gaps)
    gaps = np.concatenate(columns, axis=1)
    if has_spells:  # the gap is exact, but only what is clear of their scatter could not be chaos
        gaps[1:3] = gaps[3]
    gaps[np.isnan(gaps)] = np.inf
    return names, Gaps(*gaps)


def _lateness(coarse: Floats, fine: Floats, dt: float, t_end: float) -> Floats:
    """Both steps may round a time to the same one by luck, although it lies between those of the shorter."""
    is_luck = (np.abs(coarse - fine) < SAME * dt) & (fine > 0) & (fine < t_end)
    return np.where(
        is_luck, _FINEST * dt, (coarse - fine).clip(-_MOST_STEPS_LATE * dt, _MOST_STEPS_LATE * dt)
    )


def _statistics(
    judged: Judged, change: Floats, fine: Floats, offset: Floats, floor: Floats
) -> Iterator[_Statistic]:
    is_pooled = judged.kind == "pooled"
    over = (1, 2) if is_pooled else 1

    def by_path(terms: Floats) -> Floats:
        return _mean(terms, 2) if is_pooled else terms

    mean = _mean(fine, over)
    deviation, moved = fine - mean, change - _mean(change, over)
    squares = by_path(deviation * deviation)
    variance = _mean(squares, 1)[:, 0]
    size = np.maximum(np.abs(mean[:, 0] + offset), np.sqrt(variance)) + floor
    is_event = judged.kind in ("chance", "time")
    yield _Statistic("" if is_event or fine.shape[1] == 1 else "the mean of", by_path(change), size, size)
    if is_event:
        return
    rounding = (SAME * size.max(axis=1, keepdims=True) + floor) ** 2
    if fine.shape[1] > 1 and judged.kind != "quantiles":
        terms = _of_a_ratio(by_path(moved * (2 * deviation + moved)), squares)
        sure = variance - 2 * _error(squares, variance)
        yield _Statistic("the variance of", terms, variance + rounding, sure + rounding)
    if fine.shape[1] > 1 and judged.levels:
        found = list(_quantiles(judged.levels, change, fine, is_pooled))
        least = np.sqrt(variance) + floor if judged.kind == "quantiles" else size
        for terms, value in found:
            scale = np.maximum(np.abs(value + offset), least)
            yield _Statistic("a quantile of", by_path(terms), scale, scale)
        if judged.kind == "quantiles" and len(found) > 1:  # it may be narrow beside its values
            (lowest, low), *_, (highest, high) = found
            width = np.maximum(high - low, np.sqrt(variance + rounding))
            yield _Statistic("the band of", highest - lowest, width, width)
    if not is_pooled and fine.shape[2] >= _FEWEST_FOR_A_SWING:
        yield _swing(change, mean[:, 0], variance + rounding)


def _of_a_ratio(terms: Floats, squares: Floats) -> Floats:
    """The same mean, with the scatter of the ratio of the two variances, which is less where both rise alike.

    A ratio that rests on a few paths shows no scatter by which to judge it, so then that gain is given up.
    """
    middle = squares + terms / 2
    variance = _mean(middle, 1) + TINY
    largest_share = middle.max(axis=1, keepdims=True) / (variance * terms.shape[1])
    slope = np.maximum(1 - largest_share / _DOMINANT, 0) * _mean(terms, 1) / variance
    return terms - slope * (middle - variance)


def _quantiles(
    levels: Sequence[float], change: Floats, fine: Floats, is_pooled: bool
) -> Iterator[tuple[Floats, Floats]]:
    """The terms and value of each. It moves as the paths do that lie near it, midway between the steps."""
    middle = fine + change / 2
    ranked = np.sort(middle.reshape(len(middle), -1, 1) if is_pooled else middle, axis=1)
    for level in np.clip(levels, _OUTERMOST_LEVEL, 1 - _OUTERMOST_LEVEL).tolist():
        band = min(_BAND, level, 1 - level)
        ranks = [round((level + side * band) * (ranked.shape[1] - 1)) for side in (-1, 0, 1)]
        low, value, high = (ranked[:, rank, None] for rank in ranks)
        near = (low <= middle) & (middle <= high)
        yield change * near / near.mean(axis=(1, 2) if is_pooled else 1, keepdims=True), value[:, 0]


def _swing(change: Floats, mean: Floats, variance: Floats) -> _Statistic:
    """The standard deviation of the mean over the later half of the times, against that of all the samples.

    Waves that a step sustains or damps show here, however small they are beside their level.
    """
    late = change[..., change.shape[2] // 2 :]
    finer = mean[:, -late.shape[2] :]
    curves = np.array([finer, finer + _mean(late, 1)[:, 0]])
    curves -= _mean(curves, 2)
    swings = np.sqrt(_mean(curves * curves, 2)).sum(axis=0) + TINY
    terms = np.einsum("qpt,qt->qp", late, curves.sum(axis=0) / (swings * late.shape[2]))
    size = np.sqrt(_mean(variance + np.square(mean - _mean(mean, 1)), 1))
    return _Statistic("the swing of", terms[..., None], size, size)


def _mean(values: Floats, axes: int | tuple[int, ...]) -> Floats:
    """It keeps the axes, and is quicker to call than NumPy's."""
    total = np.add.reduce(values, axes, keepdims=True)
    return total * (total.size / values.size)


def _error(terms: Floats, mean: Floats) -> Floats:
    """The standard error of a mean over the paths."""
    paths = terms.shape[1]
    squares = np.einsum("qp...,qp...->q...", terms, terms) / paths
    return np.sqrt(np.maximum(squares - mean * mean, 0) / (paths - 1)) if paths > 1 else np.zeros_like(mean)


def _summaries(terms: Floats, size: Floats, sure_size: Floats, is_count: bool) -> Iterator[Floats]:
    """The gaps of the mean over time, which few paths can measure, and of any time that stands out."""
    paths, times = terms.shape[1:]
    mean = terms.sum(axis=1) / paths
    gap = np.abs(mean)
    if paths == 1:
        yield np.tile(gap.max(axis=1) / (size.max(axis=1) + TINY), (4, 1))
        return
    weights = np.square(np.abs(terms).sum(axis=1)) + TINY  # so that quiet times dilute nothing
    weights /= weights.sum(axis=1, keepdims=True)
    # The largest of many noisy sizes is too large.
    scale = np.maximum(sure_size.max(axis=1), (weights * size).sum(axis=1)) + TINY
    pooled = np.einsum("qpt,qt->qp", terms, weights)
    overall = pooled.sum(axis=1) / paths
    overall, error = np.abs(overall), _error(pooled, overall)
    if is_count:  # one more path might have differed
        error = np.hypot(error, 1 / paths)
        scale = np.where(scale > TINY, scale, _UNSEEN / math.sqrt(paths))
    is_clear = overall > _for_few(_CLEAR_OVER_TIME, paths) * error
    most = overall + 2 * error * np.where(is_clear, 1, max(ENOUGH_PATHS / paths, 1))
    yield np.array([is_clear * (overall - error), overall + error, most, overall]) / scale
    if times > 1:
        error, excess = _error(terms, mean), gap - overall[:, None]
        is_clear = excess > _for_few(_CLEAR_AT_A_TIME, paths) * error
        stands_out = excess > _for_few(math.sqrt(2 * math.log(times)) + _BEYOND_THE_LARGEST, paths) * error
        likely = (is_clear | stands_out) * gap
        yield np.array([is_clear * (gap - error), likely, gap, likely]).max(axis=2) / scale


def _for_few(normal: float, paths: int) -> float:
    """Nearly the quantile of Student's t whose tail is that of this normal one."""
    return math.sqrt(paths * math.expm1(min(normal**2 / (paths - 1), normal)))
