"""How data scatter about the model. Each loss is -2 log likelihood, and a sum of squared residuals.

A loss may have a `spread` for each series, a standard deviation or a dispersion, which is estimated along
with the model. With the spread held, the loss is the sum of the squared residuals plus a constant.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.errors import invalid, quoted, remedy, unknown
from mediaepi.fitting.likelihood.series import Series

LEAST_MEAN = 1e-12  # keeps the logarithm finite where the model predicts no events
LEAST_SCATTER = 1e-6  # of the size of a series; less than this is the error of the solver
_LEAST_K, _MOST_K, _K_ERROR = 1e-3, 1e8, 1e-4  # the dispersion, and its error relative to itself
_MET = 1e-5  # a residual, in standard deviations


class Loss(ABC):
    estimates_spread = True

    def __init__(self, series: Sequence[Series]) -> None:
        self.y = np.concatenate([one.y for one in series])
        self.sizes = np.array([len(one.y) for one in series])
        ends = np.cumsum(self.sizes)
        self.parts = [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]

    @property
    def spreads_estimated(self) -> int:
        return len(self.parts) * self.estimates_spread

    @abstractmethod
    def best_spread(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def value(self, mean: Floats, spread: Floats) -> float: ...

    @abstractmethod
    def residuals(self, mean: Floats, spread: Floats) -> Floats:
        """Data less model, of unit variance where the model is right."""

    @abstractmethod
    def slopes(self, mean: Floats, spread: Floats) -> Floats:
        """The derivative of each residual by its mean."""

    @abstractmethod
    def variances(self, mean: Floats, spread: Floats) -> Floats: ...

    @abstractmethod
    def kurtosis(self, mean: Floats, spread: Floats) -> Floats:
        """That of each value, in excess of the normal's."""

    @abstractmethod
    def draw(self, mean: Floats, spread: Floats, inflation: float, rng: np.random.Generator) -> Floats:
        """New data, with the estimated part of the variance multiplied by `inflation`."""

    def _each(self, spread: Floats) -> Floats:
        return np.repeat(spread, self.sizes)


class Squares(Loss):
    """Normal errors. Each series has its own variance, unless `weights` fixes their ratios."""

    def __init__(self, series: Sequence[Series], weights: Floats | None) -> None:
        super().__init__(series)
        self._weights = weights
        self.least = LEAST_SCATTER * np.array([np.sqrt(np.mean(one.y**2)) or 1.0 for one in series])

    @property
    def spreads_estimated(self) -> int:
        return len(self.parts) if self._weights is None else 1

    def best_spread(self, mean: Floats) -> Floats:
        squares = np.array([np.sum((self.y[part] - mean[part]) ** 2) for part in self.parts])
        if self._weights is None:
            return np.maximum(np.sqrt(squares / self.sizes), self.least)
        variance = max(self._weights @ squares / len(self.y), np.max(self._weights * self.least**2))
        return np.sqrt(variance / self._weights)

    def value(self, mean: Floats, spread: Floats) -> float:
        return float(np.sum(self.residuals(mean, spread) ** 2) + self.sizes @ np.log(2 * np.pi * spread**2))

    def residuals(self, mean: Floats, spread: Floats) -> Floats:
        return (self.y - mean) / self._each(spread)

    def slopes(self, mean: Floats, spread: Floats) -> Floats:
        return -1 / self._each(spread)

    def variances(self, mean: Floats, spread: Floats) -> Floats:
        return self._each(spread) ** 2

    def kurtosis(self, mean: Floats, spread: Floats) -> Floats:
        return np.zeros(len(mean))

    def draw(self, mean: Floats, spread: Floats, inflation: float, rng: np.random.Generator) -> Floats:
        return rng.normal(mean, self._each(spread) * np.sqrt(inflation))


class Poisson(Loss):
    """Counts whose variance is their mean: the negative binomial of infinite k. Residuals are deviances."""

    estimates_spread = False

    def best_spread(self, mean: Floats) -> Floats:
        return np.full(len(self.parts), np.inf)

    def value(self, mean: Floats, spread: Floats) -> float:
        from scipy.special import gammaln, xlogy

        saturated = np.sum(self.y - xlogy(self.y, self.y) + gammaln(self.y + 1))
        return float(np.sum(self.residuals(mean, spread) ** 2) + 2 * saturated)

    def _half_deviances(self, mean: Floats, spread: Floats) -> Floats:
        return _divergence(self.y, mean)

    def residuals(self, mean: Floats, spread: Floats) -> Floats:
        mean = np.maximum(mean, LEAST_MEAN)
        return np.sign(self.y - mean) * np.sqrt(2 * np.maximum(self._half_deviances(mean, spread), 0))

    def slopes(self, mean: Floats, spread: Floats) -> Floats:
        residuals, floored = self.residuals(mean, spread), np.maximum(mean, LEAST_MEAN)
        variance = self.variances(mean, spread)
        slopes = -1 / np.sqrt(variance)  # the limit where the mean meets the count
        np.divide(floored - self.y, variance * residuals, out=slopes, where=abs(residuals) > _MET)
        return np.where(mean > LEAST_MEAN, slopes, 0.0)

    def variances(self, mean: Floats, spread: Floats) -> Floats:
        floored = np.maximum(mean, LEAST_MEAN)
        return floored * (1 + floored / self._each(spread))

    def kurtosis(self, mean: Floats, spread: Floats) -> Floats:
        return 6 / self._each(spread) + 1 / self.variances(mean, spread)

    def draw(self, mean: Floats, spread: Floats, inflation: float, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.maximum(mean, 0)).astype(np.float64)


class NegativeBinomial(Poisson):
    """Counts of variance mean + mean**2 / k, with a k for each series."""

    estimates_spread = True

    def best_spread(self, mean: Floats) -> Floats:
        from scipy.optimize import minimize_scalar

        def best(y: Floats, mean: Floats) -> float:
            found = minimize_scalar(
                lambda log_k: _binomial_loss(y, mean, np.exp(log_k)),
                bounds=np.log([_LEAST_K, _MOST_K]),
                method="bounded",
                options={"xatol": _K_ERROR},
            )
            return float(np.exp(found.x))

        return np.array([best(self.y[part], np.maximum(mean[part], LEAST_MEAN)) for part in self.parts])

    def value(self, mean: Floats, spread: Floats) -> float:
        return _binomial_loss(self.y, np.maximum(mean, LEAST_MEAN), self._each(spread))

    def _half_deviances(self, mean: Floats, spread: Floats) -> Floats:
        y, k = self.y, self._each(spread)
        # Far above the count, the two divergences would cancel.
        far = (y + k) * np.log((mean + k) / (y + k)) - y * np.log(mean / np.where(y > 0, y, 1))
        return np.where(mean > 2 * (y + k), far, _divergence(y, mean) - _divergence(y + k, mean + k))

    def draw(self, mean: Floats, spread: Floats, inflation: float, rng: np.random.Generator) -> Floats:
        k = self._each(spread) / inflation
        return rng.poisson(rng.gamma(k, np.maximum(mean, 0) / k)).astype(np.float64)


def _divergence(y: Floats, mean: Floats) -> Floats:
    """y log(y / mean) - y + mean, without cancellation where the two are close."""
    ratio = mean / np.where(y > 0, y, 1)
    return np.where(y > 0, y * (ratio - 1 - np.log(ratio)), mean)


def _binomial_loss(y: Floats, mean: Floats, k: Floats) -> float:
    from scipy.special import betaln

    terms = betaln(k, y + 1) + np.log(k + y) + k * np.log1p(mean / k) + y * np.log1p(k / mean)
    return 2 * float(np.sum(terms))


_FOR_COUNTS = {"poisson": Poisson, "negative_binomial": NegativeBinomial}


def loss_of(name: str, series: Sequence[Series], weights: Mapping[str, float] | None) -> Loss:
    if name == "squares":
        return Squares(series, None if weights is None else _weights(weights, [one.name for one in series]))
    if not isinstance(name, str) or name not in _FOR_COUNTS:
        raise ValueError(unknown("loss", name, ["squares", *_FOR_COUNTS]))
    if weights is not None:
        reason = remedy("; {loss} weighs each count by its variance", loss=name)
        raise ValueError(remedy("weights go with {loss}", loss="squares") + reason)
    for one in series:
        _check_counts(one, name)
    return _FOR_COUNTS[name](series)


def _weights(weights: Mapping[str, float], names: Sequence[str]) -> Floats:
    if not isinstance(weights, Mapping):
        raise invalid("weights", "map columns to numbers", weights)
    for name in weights:
        if name not in names:
            raise ValueError(f"weights: {unknown('observed column', name, names)}")
    return np.array([arguments.positive(f"the weight of {name}", weights.get(name, 1)) for name in names])


def _check_counts(series: Series, loss: str) -> None:
    if series.holds_totals:
        words = "running totals are not independent counts, as {loss} needs; drop {totals}"
        raise ValueError(remedy(words, loss=loss, totals=True))
    if not series.holds_counts:
        row = series.rows_unlike_counts.argmax()
        raise ValueError(
            remedy("{loss} needs whole counts that are not negative, but ", loss=loss)
            + f"{quoted(series.label)} is {series.y[row]:g} at t = {series.t[row]:g}; "
            + remedy("make that row missing, or use {loss}", loss="squares")
        )
