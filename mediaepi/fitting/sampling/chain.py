"""One Markov chain: a search for the peak of the posterior, and then adaptive Metropolis-Hastings steps.

With a filter's estimate for the likelihood these still draw from the exact posterior (Andrieu, Doucet and
Holenstein 2010). A chain goes on in rounds, whose random numbers follow from the seed and their count alone.
"""

from __future__ import annotations

import math
import time
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.fitting.sampling.target import HOPELESS, Target
from mediaepi.numerics.tolerances import ROUNDING
from mediaepi.parallel.pool import cancelled

ROUND = 25  # steps between two changes of the proposal
_STEP = 2.38  # over the root of the dimension, in standard deviations (Roberts, Gelman and Gilks 1997)
_SHORT_STEP, _SHORT_SHARE = 0.25, 0.2  # some steps are shorter, for the narrow parts of a posterior
_LEAP_SHARE, _LEAP_WIDTH, _LEAP_FREEDOM = 0.5, 1.1, 5  # others come from Student's t, fitted to the chain
# No move changes the logarithm of the prior by more, up or down. Far out, a delay could fill the memory.
_FARTHEST = 40.0
_FEWEST_GENERATIONS, _CROSSOVER = 8, 0.9
_RIDGE = 1e-3  # of each variance: keeps the first proposal from lying in a plane


@dataclass(frozen=True, eq=False)
class Chain:
    """All are plain numbers and arrays, for a checkpoint.

    Attributes:
        population, heights: The points of the search, and the logarithm of the posterior at each.
        z, log_likelihoods, seeds: Where it began, and then each step, with the filter that was run there.
        failures: For each round, the proposals at which the model could not be solved.
        is_stale: Whether the likelihood at the last point must be found again, as with other particles.
    """

    number: int
    generations: int = 0
    population: Floats = field(default_factory=lambda: np.empty((0, 0)))
    heights: Floats = field(default_factory=lambda: np.empty(0))
    z: Floats = field(default_factory=lambda: np.empty((0, 0)))
    log_likelihoods: Floats = field(default_factory=lambda: np.empty(0))
    seeds: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    failures: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    centre: Floats = field(default_factory=lambda: np.empty(0))
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))
    is_stale: bool = True

    @property
    def rounds(self) -> int:
        """-1 during the search."""
        return (len(self.z) - 1) // ROUND

    @property
    def is_hopeless(self) -> bool:
        return bool(self.heights.max() <= HOPELESS)


def most_generations(dimension: int) -> int:
    return 30 + 10 * dimension


def population_size(dimension: int) -> int:
    return 10 + 5 * dimension


def advance(target: Target, chain: Chain, rounds: int, seconds: float) -> Chain:
    """Until it has so many rounds, the time is up or the call is recalled."""
    deadline, target = time.monotonic() + seconds, replace(target)  # a copy, with particles of its own
    try:
        while chain.rounds < rounds:
            rng = np.random.default_rng([target.seed, chain.number, chain.generations, chain.rounds + 1])
            chain = _round(target, chain, rng) if len(chain.z) else _generation(target, chain, rng)
            if time.monotonic() > deadline:
                break
    except CancelledError:
        pass  # the round will be run again, with the same numbers
    return chain


def _seeds(count: int, rng: np.random.Generator) -> Integers:
    return rng.integers(2**63, size=count)


def _generation(target: Target, chain: Chain, rng: np.random.Generator) -> Chain:
    """Of differential evolution, towards one of the best points (Zhang and Sanderson 2009)."""
    priors, old, heights = target.priors, chain.population, chain.heights
    size, lowest = population_size(len(priors)), -math.inf
    trials = priors.scattered(size, rng)
    if not chain.generations:
        trials[0], old, heights = priors.given, trials, np.full(size, -math.inf)
    else:
        best = old[heights.argsort()[-1 - rng.integers(size // 4, size=size)]]
        moves = best - old + old[rng.permutation(size)] - old[rng.permutation(size)]
        moves *= rng.uniform(0.4, 1, (size, 1)) * (rng.random(old.shape) < _CROSSOVER)
        is_fresh = (heights <= HOPELESS) & (rng.random(size) < 0.5)
        trials, lowest = np.where(is_fresh[:, None], trials, old + moves), priors(old)[1].min() - _FARTHEST
    found = np.full(size, -math.inf)
    for index, (x, prior, seed) in enumerate(zip(*priors(trials), _seeds(size, rng).tolist(), strict=True)):
        if cancelled():
            raise CancelledError
        if prior > lowest:
            found[index] = target.height(x, prior, seed)
    population, heights = np.where((found >= heights)[:, None], trials, old), np.maximum(found, heights)
    chain = replace(chain, generations=chain.generations + 1, population=population, heights=heights)
    lower, top = np.sort(heights)[[size // 4, -1]]
    has_gathered = lower > max(top - 2 - len(priors), HOPELESS) and chain.generations >= _FEWEST_GENERATIONS
    return begun(chain) if has_gathered or chain.generations >= most_generations(len(priors)) else chain


def begun(chain: Chain) -> Chain:
    """At the best point of its search, with a proposal as wide as the better points lie."""
    order = chain.heights.argsort()
    start, better = chain.population[order[-1]], chain.population[order[len(order) // 4 :]]
    covariance = np.atleast_2d(np.cov(better.T))
    covariance += np.diag(_RIDGE * covariance.diagonal() + ROUNDING * start**2 + ROUNDING**2)
    values, seeds = np.zeros(1), np.zeros(1, np.int64)
    return replace(
        chain, z=start[None], log_likelihoods=values, seeds=seeds, centre=start, covariance=covariance
    )


def _round(target: Target, chain: Chain, rng: np.random.Generator) -> Chain:
    dimension, root = len(chain.centre), np.linalg.cholesky(chain.covariance)
    normals, whitening = rng.standard_normal((ROUND, dimension)) @ root.T, np.linalg.inv(_LEAP_WIDTH * root).T
    steps = normals * np.where(rng.random((ROUND, 1)) < _SHORT_SHARE, _SHORT_STEP, 1) * _STEP / dimension**0.5
    leaps = chain.centre + _LEAP_WIDTH * normals * np.sqrt(
        _LEAP_FREEDOM / rng.chisquare(_LEAP_FREEDOM, (ROUND, 1))
    )
    is_leap = rng.random(ROUND) < _LEAP_SHARE * (2 * chain.rounds >= target.warm_rounds)
    thresholds, seeds = (-rng.standard_exponential(ROUND)).tolist(), _seeds(ROUND, rng).tolist()
    state, failures = (chain.z[-1], float(chain.log_likelihoods[-1]), int(chain.seeds[-1])), target.failures
    if chain.is_stale:
        steps[0], is_leap[0], state = 0.0, False, (state[0], -math.inf, 0)

    def proposed(z: Floats) -> tuple[Floats, Floats, list[float], list[float]]:
        """All the round's proposals from here at once, since SciPy's priors are slow to call."""
        points = np.vstack([np.where(is_leap[:, None], leaps, z + steps), z])
        x, priors = target.priors(points)
        distances = np.square((points - chain.centre) @ whitening).sum(axis=1)
        of_leaps = (_LEAP_FREEDOM + dimension) / 2 * np.log1p(distances / _LEAP_FREEDOM)
        changes = priors[:-1] - priors[-1]
        return points, x, changes.tolist(), (changes + is_leap * (of_leaps[:-1] - of_leaps[-1])).tolist()

    states, (points, x, changes, odds) = [], proposed(state[0])
    for step in range(ROUND):
        if cancelled():
            raise CancelledError
        if abs(changes[step]) < _FARTHEST:
            value = target.log_likelihood(x[step], seeds[step])
            if value > state[1] - odds[step] + thresholds[step]:
                state = points[step], value, seeds[step]
                points, x, changes, odds = proposed(state[0])
        states.append(state)
    old: tuple[Any, ...] = chain.z, chain.log_likelihoods, chain.seeds
    z, values, own = (np.concatenate(pair) for pair in zip(old, zip(*states, strict=True), strict=True))
    counts = np.append(chain.failures, target.failures - failures)
    chain = replace(chain, z=z, log_likelihoods=values, seeds=own, failures=counts, is_stale=False)
    return _adapted(chain) if chain.rounds <= target.warm_rounds else chain


def _adapted(chain: Chain) -> Chain:
    """To the later half of the chain so far (Haario, Saksman and Tamminen 2001).

    The old proposal counts as a few moves, and as narrower if it has found none.
    """
    later = len(chain.z) // 2
    z, moved = chain.z[later:], np.diff(chain.seeds[later - 1 :]) != 0
    share = moved.sum() / (moved.sum() + 2 * z.shape[1] + 4)
    old = chain.covariance * (1.0 if moved[-ROUND:].any() else 0.3)
    return replace(
        chain, centre=z.mean(axis=0), covariance=share * np.atleast_2d(np.cov(z.T)) + (1 - share) * old
    )
