"""The logarithm of the chance of a datum, given a particle, as an expression. It has all its constants."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.errors import remedy, unknown
from mediaepi.fitting.likelihood.series import Series
from mediaepi.model.expressions.graph import ZERO, Node, apply

Spread = float | str
_SHIFT = 8  # Stirling's series is good to 1e-11 from here on
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680)
_MEANINGS = {
    "squares": "the standard deviation of the data about the model",
    "negative_binomial": "k in the variance mean + mean**2/k",
}


def spreads_of(loss: str, series: Sequence[Series], spread: object) -> tuple[Spread, ...]:
    """One for each series."""
    if loss == "poisson":
        if spread is not None:
            words = "{spread:spread} has no effect with {loss}, whose variance is its mean; use "
            raise ValueError(remedy(words, loss=loss) + remedy("{loss}", loss="negative_binomial"))
        return (math.inf,) * len(series)
    names = [one.name for one in series]
    given = spread if isinstance(spread, Mapping) else dict.fromkeys(names, spread)
    for name in given:
        if name not in names:
            raise ValueError(f"spread: {unknown('observed column', name, names)}")
    for name in names:
        if given.get(name) is None:
            raise ValueError(
                remedy("{loss} needs {spread}", loss=loss)
                + f"{f' for the column {name!r}' * bool(spread)}, {_MEANINGS[loss]}: a number, or an "
                "expression such as the name of a parameter to fit"
                + (remedy(". Counts can do without, with {loss}", loss="poisson") if not spread else "")
            )
    return tuple(
        x if isinstance(x := given[name], str) else arguments.positive("spread", x) for name in names
    )


def log_factorials(loss: str, y: Floats) -> Floats:
    return y if loss == "squares" else np.array([math.lgamma(count + 1) for count in y.tolist()])


def log_density(loss: str, y: Node, log_factorial: Node, mean: Node, spread: Node) -> Node:
    """NaN where the mean or the spread is unfit. For counts, a negative mean stands for 0."""
    if loss == "squares":
        miss = (y - mean) * (1 / _positive(spread))
        return -0.5 * miss * miss - (apply("log", spread) + 0.5 * math.log(2 * math.pi))
    is_positive = apply("lt", 0, mean)
    rate = apply("where", is_positive, mean, 1)  # the logarithm of 0 would be slow
    if loss == "poisson":
        value = y * apply("log", rate) - rate - log_factorial
    else:
        k = _positive(spread)
        value = y * apply("log", rate) - (k + y) * apply("log1p", rate * (1 / k))
        value += _log_rising(k, y) - log_factorial
    return apply("where", is_positive, value, apply("where", y, -math.inf, 0) + (mean - mean))


def _positive(x: Node) -> Node:
    return apply("where", apply("lt", 0, x), x, math.nan)


def _log_rising(k: Node, y: Node) -> Node:
    """log Gamma(k + y) - log Gamma(k) - y log k, without cancellation where k is large."""

    def tail(x: Node) -> Node:
        inverse, series = 1 / x, ZERO
        for term in reversed(_STIRLING):
            series = series * inverse * inverse + term
        return inverse * series

    far = k + _SHIFT
    skipped = reduce(mul, (1 + y / (k + step) for step in range(_SHIFT)))
    leading = (far + y - 0.5) * apply("log1p", y / far) + y * (apply("log1p", _SHIFT / k) - 1)
    return leading + (tail(far + y) - tail(far)) - apply("log", skipped)


def reports(loss: str, mean: Floats, spread: Any, rng: np.random.Generator) -> Floats:
    """Data as they might be reported. NaN where the mean or the spread is unfit."""
    is_fit = np.isfinite(mean) & (spread >= 0 if loss == "squares" else (spread > 0) | (mean == 0))
    spread = spread if loss == "squares" else np.where(mean == 0, 1, spread)
    mean, spread = np.where(is_fit, mean, 0), np.where(is_fit, spread, 1)
    if loss == "squares":
        return np.where(is_fit, rng.normal(mean, spread), np.nan)
    mean = np.maximum(mean, 0)
    mean = mean if loss == "poisson" else rng.gamma(spread, mean / spread)
    is_vast = mean > 2.0**60  # more than NumPy draws, and the scatter is a billionth of it
    return np.where(is_fit, np.where(is_vast, mean, rng.poisson(np.where(is_vast, 0, mean))), np.nan)
