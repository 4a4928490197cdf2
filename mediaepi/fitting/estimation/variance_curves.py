"""The variance of a series as a function of its mean, estimated from the squares of its residuals."""

from dataclasses import dataclass

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.fitting.estimation.residuals import Residuals

_FLOOR = 0.01  # of the mean variance, added to each: rows that the model meets exactly must not rule
_LEVEL = 1e-4  # the range of the means, relative to the largest
_ROUNDS = 20


@dataclass(frozen=True)
class VarianceCurve:
    """A sum of shapes, each a column with an entry for each row. `covariance` is that of their `sizes`."""

    shapes: Floats
    sizes: Floats
    covariance: Floats

    @property
    def ratios(self) -> Floats:
        """The variance of each row, over that which the loss assumes."""
        return self.shapes @ self.sizes

    @property
    def floored(self) -> Floats:
        return self.ratios + _FLOOR * self.ratios.mean()

    def total(self, weights: Floats) -> tuple[float, float]:
        """A weighted sum of the ratios, and the variance of that estimate."""
        loads = weights @ self.shapes
        return float(loads @ self.sizes), float(loads @ self.covariance @ loads)


def quadratics(size: Floats) -> Floats:
    """Bernstein's polynomials, whose positive sums cover constant, Poisson, binomial and relative errors."""
    if np.ptp(size) <= _LEVEL * size.max():
        return np.ones((len(size), 1))
    x = (size - size.min()) / np.ptp(size)
    return np.column_stack([(1 - x) ** 2, 2 * x * (1 - x), x**2])


class SquaredResiduals:
    """Those of one series, as the data of a gamma regression. Rows with heavy tails count for less."""

    def __init__(self, residuals: Residuals, part: slice, kurtosis: Floats) -> None:
        self._residuals, self._part = residuals, part
        self._mean = residuals.mean_square(part)
        self._floor = _FLOOR * self._mean
        self._squares = residuals.values[part] ** 2 / residuals.left[part]
        self._weights = residuals.left[part] * 2 / (2 + kurtosis)

    def deviance(self, ratios: Floats) -> float:
        """-2 log likelihood, up to a constant."""
        expected = self._residuals.mixed(ratios[:, None], self._part)[:, 0] + self._floor
        return float(self._weights @ (np.log(expected) + (self._squares + self._floor) / expected))

    def curve(self, shapes: Floats) -> VarianceCurve:
        """The likeliest sum of the shapes, by reweighted least squares."""
        from scipy.optimize import nnls

        mixed = self._residuals.mixed(shapes, self._part)
        sizes = np.full(shapes.shape[1], self._mean)
        for _ in range(_ROUNDS):
            scales = np.sqrt(self._weights) / (mixed @ sizes + self._floor)
            design = mixed * scales[:, None]
            sizes = (sizes + nnls(design, self._squares * scales)[0]) / 2  # whole steps can swing to and fro
        return VarianceCurve(shapes, sizes, 2 * np.linalg.pinv(design.T @ design))
