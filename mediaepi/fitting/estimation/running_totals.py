"""Tells a running total, whose rows share their errors, from a rising curve with independent errors.

The model cannot say which a column holds: the recovered may be added up from reports, or surveyed each day.
So the two accounts of the residuals are compared by their restricted likelihoods.
"""

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.fitting.estimation.residuals import orthonormal
from mediaepi.fitting.likelihood.series import Series
from mediaepi.numerics.tolerances import UNDERFLOW

# The evidence that is needed, as twice the log of the ratio of likelihoods. Data that turn back need more,
# since totals do so only where they are corrected.
_FOR_MONOTONE_DATA, _FOR_MONOTONE_MODEL = 3.0, 6.0
_AGAINST_CONSTANT = 4.0  # counts seldom have errors of one size
_POWERS = (0, 1, 2)  # of the mean, in the variance
_FLOOR = 1e-3  # of the largest mean
_LEVEL = 1e-6  # a step of the model's curve, relative to its range
_LEAST_FREEDOM = 2


def looks_like_totals(series: Series, mean: Floats, design: Floats) -> bool:
    """`design` holds the derivatives of the means by the free values. A total may also count down."""
    if series.since is not None or not np.ptp(series.y) or not np.ptp(mean):
        return False
    never_turns = _is_monotone(series.y, 0)
    if never_turns:
        needed = _FOR_MONOTONE_DATA
    elif _is_monotone(mean, _LEVEL * np.ptp(mean)):
        needed = _FOR_MONOTONE_MODEL
    else:
        return False
    # With a constant in the design, what the total held at its first row does not matter.
    basis = orthonormal(np.column_stack([np.ones(len(mean)), design]))
    if len(mean) - basis.shape[1] < _LEAST_FREEDOM:
        return False
    errors, steps = series.y - mean, np.diff(mean)
    independent = _deviances(errors, basis, mean, series.holds_counts)
    if series.holds_counts and never_turns:
        independent[0] += _AGAINST_CONSTANT
    differences = np.diff(errors, prepend=0), np.diff(basis, axis=0, prepend=0), np.append(steps[0], steps)
    return min(independent) - min(_deviances(*differences, series.holds_counts)) > needed


def _is_monotone(values: Floats, slack: float) -> bool:
    steps = np.diff(values)
    return bool(np.all(steps >= -slack) or np.all(steps <= slack))


def _deviances(errors: Floats, design: Floats, mean: Floats, are_counts: bool) -> list[float]:
    """-2 log restricted likelihood of independent errors, for each power of the mean as their variance."""
    largest = abs(mean).max() or 1.0
    freedom = len(errors) - design.shape[1]
    deviances = []
    for power in _POWERS:
        deviations = (abs(mean) / largest + _FLOOR) ** (power / 2)
        basis, triangle = np.linalg.qr(design / deviations[:, None])
        scaled = errors / deviations
        squares = np.sum((scaled - basis @ (basis.T @ scaled)) ** 2)
        # Counts whose scatter grows with them vary at least as Poisson's do. Totals are far smoother.
        variance = max(squares / freedom, largest if are_counts and power else UNDERFLOW)
        volume = np.log(deviations).sum() + np.log(abs(triangle.diagonal())).sum()
        deviances.append(float(2 * volume + freedom * np.log(variance) + squares / variance))
    return deviances
