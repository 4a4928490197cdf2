"""What a posterior warns of: chains that have not mixed, a noisy likelihood, and a step that is too long."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import listed, remedy
from mediaepi.fitting.filtering import faults
from mediaepi.fitting.filtering.filter import Filter
from mediaepi.fitting.sampling.chain import ROUND, Chain
from mediaepi.fitting.sampling.target import Target
from mediaepi.fitting.sampling.tuning import repeated_runs, some_of

_MOST_R_HAT, _LEAST_ESS = 1.05, 100
_FAR_BELOW = 10.0  # in the mean log-likelihood of a chain
_MOST_ERROR = 1.7  # of the log-likelihood: beyond it, chains stick
_MOST_FAILURES = 0.01  # of the proposals
_MOST_SHIFT = 0.6  # in standard deviations of the posterior
_POINTS, _REPEATS = 30, 4  # at which the step is tried, and the filters at each


def about_mixing(
    r_hat: Mapping[str, float], ess: Mapping[str, float], log_likelihoods: Floats
) -> Iterator[str]:
    poor = [
        f"{name} (R-hat {r_hat[name]:.2f}, effective size {ess[name]:.0f})"
        for name in r_hat
        if r_hat[name] > _MOST_R_HAT or ess[name] < _LEAST_ESS
    ]
    if not poor:
        return
    cure: str = remedy("Take more {draws:draws} and a longer {warmup:warmup}, or fix some of the values.")
    if np.ptp(levels := log_likelihoods.mean(axis=1)) > _FAR_BELOW:
        heights = listed([f"{level:.0f}" for level in levels])
        cure = f"They seem to be on separate peaks, with log-likelihoods of {heights}. "
        cure += "Narrow the priors around the best chain, or give the model its values."
    yield f"the chains have not mixed, so the intervals are not to be trusted: {listed(poor, 6)}. " + cure


def about_failures(chains: Sequence[Chain], first: int, last: int) -> Iterator[str]:
    share = np.mean([chain.failures[first:last] for chain in chains]) / ROUND
    if share > _MOST_FAILURES:
        yield (
            f"the model could not be solved at {share:.0%} of the proposals, and such values were taken as "
            "impossible. Narrow the priors if that is right."
        )


def about_particles(target: Target, x: Floats, seed: int, error: float) -> Iterator[str]:
    """From the filter of a typical draw."""
    problem = target.problem
    own = Filter(problem, x, target.particles, target.threads, averages=True)
    job = own.job_at(x, seed)
    yield from faults.of_the_step(job, own.inputs)
    if own.run(job) == -math.inf:
        return
    yield from faults.ill_health(problem, own.timetable, own.particles)
    if error > _MOST_ERROR:
        yield (
            f"with {target.particles:,} particles the log-likelihood has an error of {error:.2g}, at which "
            + remedy("chains stick; about 1 is best. Take more {particles:particles}, or a wider scatter.")
        )
        yield from faults.collapse(problem, own.timetable, own.particles)


def about_the_step(target: Target, x: Floats) -> Iterator[str]:
    """The draws are those of the model with its step, which may be far from the equations.

    Half the step tilts the log-likelihood. Over rows `x` of a normal posterior, the standard deviation of
    that change is the number of standard deviations by which the posterior would move.
    """
    assert target.problem.dt
    x = some_of(x, _POINTS)
    dt, finer = target.problem.dt, replace(target.problem, dt=target.problem.dt / 2)
    seeds = np.arange(len(x) * (_REPEATS if target.problem.is_random else 2)).reshape(len(x), -1)
    try:
        coarse, fine = (repeated_runs(own, x, seeds, 1) for own in (target, replace(target, problem=finer)))
    except ValueError as error:  # such as a lack of memory, which must not cost the draws
        yield f"the step could not be checked: {error}"
        return
    if not np.isfinite([coarse, fine]).all():
        return
    noise = (fine - coarse).var(axis=1, ddof=1).mean() / fine.shape[1]
    if (square := (fine - coarse).mean(axis=1).var(ddof=1) - noise) > _MOST_SHIFT**2 + noise:
        yield (
            f"the step dt = {dt:g} biases the posterior: half of it would move the draws by about "
            f"{math.sqrt(square):.2g} standard deviations. "
            + remedy("Try a shorter one, or leave out {dt:dt} to have a step chosen.")
        )
