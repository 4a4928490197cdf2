"""The log-likelihood of a model without noise, at any free values."""

import math

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, NumericalError, quoted
from mediaepi.fitting.filtering.log_densities import log_density, log_factorials
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.likelihood.observed import node_of
from mediaepi.fitting.likelihood.predictor import Predictor
from mediaepi.fitting.likelihood.series import Series
from mediaepi.model.expressions import graph
from mediaepi.model.model import system_of


class Solution:
    """It stands in for a `Filter`, and follows the one path with the adaptive solver."""

    def __init__(self, problem: Problem) -> None:
        self.problem, series = problem, problem.series
        for spread in (spread for spread in problem.spreads if isinstance(spread, str)):
            node_of(system_of(problem.model), spread, "spread")
        pairs = list(zip(series, problem.spreads, strict=True))
        of_spreads = [Series(one.name, text, one.t, one.y) for one, text in pairs if isinstance(text, str)]
        self.observed = Predictor(problem.setter(), [*series, *of_spreads], problem.history)
        self._t, self._y = (np.concatenate([getattr(one, key) for one in series]) for key in "ty")
        self._spreads = np.concatenate(
            [np.full(len(one.y), np.nan if isinstance(x, str) else x) for one, x in pairs]
        )
        self._symbols = [graph.symbol("datum", index) for index in range(4)]
        self._density = log_density(problem.loss, *self._symbols)
        self._known = self._y, log_factorials(problem.loss, self._y)

    def __call__(self, x: Floats, seed: int) -> float:
        self.explained = 0
        try:
            found, spreads = self.observed(x), self._spreads.copy()
        except NumericalError:
            raise
        except ModelError:
            return -math.inf
        self._means, spreads[np.isnan(spreads)] = found[: len(spreads)], found[len(spreads) :]
        inputs = dict(zip(self._symbols, (*self._known, self._means, spreads), strict=True))
        (self._terms,) = graph.evaluate([self._density], inputs)
        self.explained = int(np.isfinite(self._terms).sum())
        return float(self._terms.sum()) if self.explained == len(self._terms) else -math.inf

    def failure(self) -> NumericalError:
        index = np.where(np.isfinite(self._terms), np.inf, self._t).argmin()
        labels = [one.label for one in self.problem.series for _ in one.y]
        cause = "a spread that is not positive" if np.isnan(self._terms[index]) else f"{self._means[index]:g}"
        return NumericalError(
            f"the model cannot explain {self.problem.rows.named(self._t[index])}: {quoted(labels[index])} is "
            f"{self._y[index]:g}, where it predicts {cause}"
        )
