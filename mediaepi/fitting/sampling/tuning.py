"""Chooses the number of particles, so that the log-likelihood has a variance of about 1.

Fewer make the chain stick, and more cost more than they gain (Doucet, Pitt, Deligiannidis and Kohn 2015).
"""

import math
from dataclasses import replace

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.fitting.sampling.target import Target
from mediaepi.parallel.pool import Pool
from mediaepi_kernels.codegen.tape import LANES

FIRST_PARTICLES, _FEWEST, _MOST = 256, 64, 8192
_POINTS, _REPEATS = 10, 4
_AIM, _NEAR_ENOUGH = 0.8, 1.5  # the variance, and the factor by which it may differ
_LARGEST_CHANGE, _MOST_TRIALS = 6.0, 4
_OF_A_FAILURE = 4.0  # the variance where some runs explain the data and others do not


def some_of(points: Floats, count: int = _POINTS) -> Floats:
    return points[np.linspace(0, len(points) - 1, count).astype(int)]


def repeated_runs(target: Target, x: Floats, seeds: Integers, threads: int) -> Floats:
    """The log-likelihood at each row of values, for each seed in its row of `seeds`."""

    def run(rows: Integers) -> list[list[float]]:
        own = replace(target)
        return [[own.log_likelihood(x[row], seed) for seed in seeds[row].tolist()] for row in rows]

    parts = np.array_split(np.arange(len(x)), min(threads, len(x)))
    with Pool(len(parts)) as pool:
        return np.concatenate(pool.map(run, parts))


def variance_at(target: Target, x: Floats, rng: np.random.Generator, threads: int) -> float:
    """That of the log-likelihood, from repeated runs at each row of values."""
    values = repeated_runs(target, x, rng.integers(2**63, size=(len(x), _REPEATS)), threads)
    return float(np.mean([row.var(ddof=1) if np.isfinite(row).all() else _OF_A_FAILURE for row in values]))


def particles_for(target: Target, x: Floats, rng: np.random.Generator, threads: int) -> int:
    particles = target.particles
    for _ in range(_MOST_TRIALS):
        ratio = variance_at(replace(target, particles=particles), x, rng, threads) / _AIM
        wanted = particles * min(max(ratio, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
        tried, particles = particles, min(max(LANES * math.ceil(wanted / LANES), _FEWEST), _MOST)
        if particles == tried or 1 / _NEAR_ENOUGH < ratio < _NEAR_ENOUGH:
            break
    return particles
