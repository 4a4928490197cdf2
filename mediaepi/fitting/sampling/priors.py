"""The priors of the free values, in coordinates z that run over all real numbers."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, invalid, quoted
from mediaepi.fitting.estimation.parameter_space import allowed_range, checked_bounds, corners_of
from mediaepi.model import fields
from mediaepi.model.expressions.tokens import NAME
from mediaepi.model.model import Model, system_of, values_of, with_parameters

_TAIL = 1e-3  # of a prior: the ends that a table of history must reach
_LEAST_SHARE = 1e-6  # of a prior, that the model must allow
_EDGE = 1e-12  # of a prior: no first point lies nearer to its ends
_WIDE = 4.0  # the spread of the logit of the level, for first points that reach far into the tails


class Prior:
    """A whole number has the stretch of the real line that rounds to it.

    Attributes:
        low, high: The ends of the real numbers that it covers.
    """

    def __init__(self, model: Model, name: str, given: Any, counts_people: bool) -> None:
        self.distribution, self.is_whole = None, counts_people
        if not hasattr(given, "support"):
            if not fields.is_list(given):
                raise invalid("free", f"give {name} bounds (low, high) or a SciPy distribution", given)
            low, high = checked_bounds(model, name, given)
            self._is_discrete, self._levels = counts_people, (0.0, 1.0)
        else:
            self.distribution, (least, most) = given, allowed_range(model, name)
            low, high = _support(name, given)
            self._is_discrete = _is_discrete(given)
            self.is_whole |= self._is_discrete
            low, high = max(low, least), min(high, most)
            self._levels = float(given.cdf(low - 0.5 * self._is_discrete)), float(given.cdf(high))
            if not self._levels[1] - self._levels[0] > _LEAST_SHARE:
                allowed = f"[{least:g}, {most:g}], which is what the model allows"
                raise ModelError(f"free: the prior of {name} lies outside {allowed}")
        if self._is_discrete:
            if np.ceil(low) >= np.floor(high):
                raise ModelError(f"free: {name} is a whole number, and its prior leaves it no choice of two")
            low, high = np.ceil(low) - 0.5, np.floor(high) + 0.5
        self.low, self.high = float(low), float(high)

    def real(self, z: Floats) -> tuple[Floats, Floats]:
        """The value before any rounding, and the logarithm of its slope but for a constant."""
        if math.isfinite(self.high - self.low):
            return self.low + (self.high - self.low) * expit(z), log_expit(z) + log_expit(-z)
        if math.isfinite(self.low):
            return self.low + np.exp(z), z
        return (self.high - np.exp(-z), -z) if math.isfinite(self.high) else (z, 0 * z)

    def rounded(self, real: Floats) -> Floats:
        return np.floor(real + 0.5) if self.is_whole else real

    def log_density(self, real: Floats) -> Any:
        """With its constant."""
        if self.distribution is None:
            return np.full(np.shape(real), -math.log(self.high - self.low))
        given, share = self.distribution, self._levels[1] - self._levels[0]
        return (given.logpmf(self.rounded(real)) if self._is_discrete else given.logpdf(real)) - math.log(
            share
        )

    def coordinate(self, real: Floats) -> Floats:
        if math.isfinite(self.high - self.low):
            return logit((real - self.low) / (self.high - self.low))
        if math.isfinite(self.low):
            return np.log(real - self.low)
        return -np.log(self.high - real) if math.isfinite(self.high) else real

    def quantile(self, level: Floats) -> Floats:
        if self.distribution is None:
            return self.low + (self.high - self.low) * level
        inverse = getattr(self.distribution, "ppf", None) or self.distribution.icdf
        return np.asarray(inverse(self._levels[0] + (self._levels[1] - self._levels[0]) * level), float)


def _support(name: str, distribution: Any) -> tuple[float, float]:
    hint = f"the prior of {name} must be one SciPy distribution with its parameters, as in expon(scale=2)"
    if callable(distribution):  # the family, which would stand for its standard member
        raise ValueError("free: " + hint)
    ends = np.array(distribution.support(), float)
    if ends.shape != (2,) or np.isnan(ends).any():
        raise ValueError(f"free: {hint}, but this one has the support {quoted(ends.tolist())}")
    return ends[0], ends[1]


def _is_discrete(distribution: Any) -> bool:
    """SciPy's newer distributions have both a density and a mass, and one of them is 0 or infinite."""
    if not hasattr(distribution, "icdf"):
        return not hasattr(distribution, "logpdf")
    return hasattr(distribution, "pmf") and distribution.pmf(distribution.icdf(0.5)) > 0


class Priors:
    """Independent ones. `counted` are the states that are whole numbers of people."""

    def __init__(self, model: Model, free: Mapping[str, Any], counted: Collection[str]) -> None:
        self.names = tuple(free)
        self.each = [Prior(model, name, given, name in counted) for name, given in free.items()]
        own, middle = np.array([[values_of(model)[name] for name in free]]), np.full((1, len(free)), 0.5)
        with np.errstate(all="ignore"):
            z = np.array([prior.coordinate(x) for prior, x in zip(self.each, own.T, strict=True)]).T
            is_possible = [
                np.isfinite(z[0, i] + prior.log_density(own[0, i])) for i, prior in enumerate(self.each)
            ]
        self.given = np.where(is_possible, z, self.at_levels(middle))[0]

    def __len__(self) -> int:
        return len(self.names)

    @np.errstate(all="ignore")
    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        """For rows of coordinates: the values, and the logarithm of the density of z but for a constant."""
        x, total = np.empty_like(z), np.zeros(len(z))
        for index, prior in enumerate(self.each):
            real, log_slope = prior.real(z[:, index])
            x[:, index] = prior.rounded(real)
            total += log_slope if prior.distribution is None else log_slope + prior.log_density(real)
        return x, np.where(np.isfinite(total + x.sum(axis=1)), total, -np.inf)

    @np.errstate(all="ignore")
    def at_levels(self, levels: Floats) -> Floats:
        """The coordinates of these quantiles."""
        pairs = zip(self.each, levels.clip(_EDGE, 1 - _EDGE).T, strict=True)
        z = np.array([prior.coordinate(prior.quantile(own)) for prior, own in pairs]).T
        return np.nan_to_num(z, posinf=-math.log(_EDGE), neginf=math.log(_EDGE))

    def scattered(self, count: int, rng: np.random.Generator) -> Floats:
        """Half from the priors, and half nearer to their ends: bounds such as (0, 100) are often generous."""
        levels = rng.random((count, len(self)))
        levels[::2] = expit(_WIDE * rng.standard_normal(levels[::2].shape))
        return self.at_levels(levels)

    def corners(self) -> Floats:
        """Rows of values, as `corners_of`, with the far quantiles for bounds."""
        low, high = self.at_levels(np.tile([[_TAIL], [1 - _TAIL]], len(self)))
        return self(corners_of(low, high, self.given))[0]


def with_parameters_of_the_data(model: Model, free: Any, texts: Iterable[object]) -> Model:
    """A free name that only the observations or the spread use, such as a share reported, is added."""
    if not isinstance(free, Mapping) or not free:
        raise invalid("free", "map names to bounds or SciPy distributions, as {'beta': (0, 10)}", free)
    used = {name for text in texts if isinstance(text, str) for name in NAME.findall(text)}
    new = [name for name in free if name in used and name not in system_of(model).written_names]
    return with_parameters(model, dict.fromkeys(new, 1.0)) if new else model
