"""The posterior that the chains draw from."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, NumericalError, remedy
from mediaepi.fitting.filtering.filter import Filter
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.filtering.solution import Solution
from mediaepi.fitting.sampling.priors import Priors
from mediaepi.parallel.resources import require_memory
from mediaepi.simulation.ensembles.description import describe

_TRIES, _HISTORY_STEPS = 100, 64
_QUARTILES = np.array([[0.25], [0.5], [0.75]])
HOPELESS = -1e200
"""A height up to this is that of a point which cannot explain the data."""


@dataclass(eq=False)
class Target:
    """It serves one thread, and `dataclasses.replace` makes a copy that holds no particles.

    Attributes:
        x: Free values that the model allows.
        failures: How often the model could not be solved.
    """

    problem: Problem
    priors: Priors
    x: Floats
    particles: int
    threads: int
    seed: int
    warm_rounds: int
    failures: int = field(default=0, init=False)

    @cached_property
    def likelihood(self) -> Filter | Solution:
        return (
            Filter(self.problem, self.x, self.particles, self.threads)
            if self.problem.dt
            else Solution(self.problem)
        )

    def check(self, copies: int) -> None:
        """Refuses now what every chain would, and particles of which so many copies would not fit."""
        likelihood = replace(self).likelihood
        likelihood.observed.check_tables(self.priors.corners())
        if isinstance(likelihood, Filter):
            require_memory({what: copies * size for what, size in likelihood.particles.needs().items()})

    def description(self) -> dict[str, Any]:
        """All that decides the draws but for the sampler's own arguments. The keys name what differs."""
        problem = self.problem
        request = problem.request(problem.observed(), self.x, 1, seed=0)
        found = describe(request.at_step(problem.t_end / _HISTORY_STEPS), request.inputs)
        return {key: found[key] for key in found.keys() - {"seed", "record", "paths", "dt", "t_end"}} | {
            "cases": [[one.t, one.y, one.since, one.offset] for one in problem.series],
            "last row": problem.t_end,
            "observe": [[str(one.name), one.expression] for one in problem.series],
            "loss": problem.loss,
            "spread": problem.spreads,
            "tied": dict(problem.tied),
            "free": [
                self.priors.names,
                self.priors.corners(),
                self.priors(self.priors.at_levels(_QUARTILES * np.ones(len(self.x))))[0],
            ],
        }

    def log_likelihood(self, x: Floats, seed: int) -> float:
        """Minus infinity for values that the model does not allow, or at which it cannot be solved."""
        try:
            return self.likelihood(x, seed)
        except NumericalError:
            self.failures += 1
            return -math.inf

    def failure(self, x: Floats) -> Exception:
        """Why these values do not explain the data."""
        try:
            self.likelihood.observed.at(x)
            if any(self.likelihood(x, seed) == -math.inf for seed in range(_TRIES)):
                return self.likelihood.failure()
        except ModelError as error:
            return error
        return NumericalError(
            remedy("the particles explain them only now and then; take more {particles:particles}")
        )

    def height(self, x: Floats, log_prior: float, seed: int) -> float:
        """For a search: the logarithm of the posterior, or else the higher the more rows are explained."""
        value = self.log_likelihood(x, seed) + log_prior
        return value if value > HOPELESS else HOPELESS * (1 + 1 / (1 + self.likelihood.explained))


def allowed_values(problem: Problem, priors: Priors) -> Floats:
    """The model's own, or else some from the priors. Ties, for one, may rule out many."""
    observed, errors = problem.observed(), []
    for x in priors(np.vstack([priors.given, priors.scattered(_TRIES, np.random.default_rng(0))]))[0]:
        try:
            observed.at(x)
            return x
        except ModelError as error:
            errors.append(error)
    raise errors[0]
