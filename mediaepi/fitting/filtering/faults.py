"""What a filter has to tell: a row that no particle explains, a collapse, and particles that went wrong."""

from collections.abc import Iterator

import numpy as np

from mediaepi.errors import NumericalError, quoted, remedy
from mediaepi.fitting.filtering.particles import Particles
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.filtering.stops import Timetable
from mediaepi.fitting.filtering.weighing import FAILED, FAULTS, NEGATIVE, NEGATIVE_MEANS
from mediaepi.fitting.likelihood.series import Series
from mediaepi.simulation.ensembles.job import Job, PathInputs
from mediaepi.simulation.recorders.health import cure_for_failures, faults_of
from mediaepi.simulation.step_choice.advice import brief_memory
from mediaepi.simulation.step_choice.event_times import EventTimes
from mediaepi.simulation.step_choice.pulses import Pulses
from mediaepi_kernels.ensemble.arguments import ESS, TALLIES

# An effective sample size has collapsed below this share of the particles, kept between two numbers.
_COLLAPSED, _FEWEST, _ENOUGH = 0.01, 5, 50


def of_the_step(job: Job, inputs: PathInputs) -> list[str]:
    """What an ensemble would warn of without a trial."""
    return Pulses(job, inputs).warnings() + EventTimes(job, inputs).warnings() + brief_memory(job, inputs)


def check_for_faults(particles: Particles) -> None:
    """Raises what would end an ensemble too, if that is what has stopped the filter."""
    stop, system = int(particles.swarm.done[0]), particles.system
    for mark, error in faults_of(system).items() if particles.swarm.found[stop, TALLIES + FAULTS] else ():
        if position := int(particles.values(stop, particles.weights.row_of[mark]).max()):
            raise error(position - 1)


def _seen(problem: Problem, timetable: Timetable, stop: int) -> Iterator[tuple[int, Series, float]]:
    for index, (one, stops) in enumerate(zip(problem.series, timetable.of_series, strict=True)):
        yield from ((index, one, y) for y in one.y[stops == stop].tolist())


def unexplained(problem: Problem, timetable: Timetable, particles: Particles) -> NumericalError:
    stop, weights, count = int(particles.swarm.done[0]), particles.weights, particles.swarm.particles
    t, failed = timetable.t[stop], particles.swarm.found[stop, TALLIES + FAILED]
    told, culprits, has_numbers = [], [], False
    for index, one, y in _seen(problem, timetable, stop):
        means = particles.values(stop, weights.row_of[weights.predictions[index]])
        finite = means[np.isfinite(means)]
        ends = dict.fromkeys(f"{end + 0:.6g}" for end in (finite.min(), finite.max())) if finite.size else {}
        has_numbers |= finite.size == count and isinstance(problem.spreads[index], str)
        predicted = " to ".join(ends) or "no finite number"
        told.append(f"{quoted(one.label)} is {y:g}, but the {count:,} particles predict {predicted}")
        if not finite.size or (problem.loss != "squares" and y > 0 >= finite.max()):
            culprits.append(told[-1])
    if failed == count and has_numbers and not culprits:
        cure = "See that the spread is positive: a multiple of a state needs a floor, as in '1 + 0.1*I'."
    elif failed == count:
        cure = "All have gone non-finite. " + cure_for_failures(particles.system)
    elif problem.loss == "squares":
        cure = "See that the spread is not far too small."
    else:
        cure = (
            "A count cannot come from a mean of 0. If the outbreak has died out, try other values or "
            + remedy(
                "more {particles:particles}. If cases may be reported that the model does not have, add "
            )
            + 'a small rate of them to what is observed, as in "I + 0.01".'
        )
    where = f"can explain {problem.rows.named(t)}: " if told else f"is left at t = {t:g}"
    return NumericalError(f"no particle {where}{'; '.join(culprits or told)}. " + cure)


def collapse(problem: Problem, timetable: Timetable, particles: Particles) -> list[str]:
    """A warning, or none. The particles must have been averaged."""
    found, count = particles.swarm.found, particles.swarm.particles
    ess, limit = np.full(len(found), np.inf), min(max(_COLLAPSED * count, _FEWEST), _ENOUGH)
    for stops in timetable.of_series:
        ess[stops] = found[stops, ESS]
    if ess[stop := int(ess.argmin())] >= limit or not problem.is_random:
        return []
    means = found[stop, -2 * len(problem.series) :: 2]
    told = [
        f"{quoted(one.label)} is {y:g} and the best particles predict {means[index]:.4g}"
        for index, one, y in _seen(problem, timetable, stop)
    ]
    others = int((ess < limit).sum()) - 1
    return [
        f"the effective sample size collapses to {ess[stop]:.2g} of {count:,} particles at "
        f"{problem.rows.named(timetable.t[stop])}, where {', and '.join(told)}. "
        + f"It does at {others} more row{'s' * (others > 1)}. " * bool(others)
        + "The log-likelihood may be too low by more than its error, and the filtered states rest on few "
        + remedy("paths. Check that row, or try other values, a wider scatter or more {particles:particles}.")
    ]


def ill_health(problem: Problem, timetable: Timetable, particles: Particles) -> Iterator[str]:
    tallies, count = particles.swarm.found[:, TALLIES:], particles.swarm.particles

    def some(tally: int) -> str:
        worst = int(tallies[:, tally].argmax())
        most, t = tallies[worst, tally], timetable.t[worst]
        return f"up to {most:,.0f} of {count:,} particles at a time (at t = {t:g})"

    if tallies[:, FAILED].any():
        fault = " went non-finite or had a spread that is not positive, and were given the weight 0. "
        yield some(FAILED) + fault + cure_for_failures(particles.system)
    if tallies[:, NEGATIVE].any():
        yield (
            some(NEGATIVE)
            + " had a population go negative, and were not clipped. Try a smaller dt, make its "
            "outflows and its noise vanish with it, or list it under `signed` if it may be negative."
        )
    if tallies[:, NEGATIVE_MEANS].any():
        yield (
            some(NEGATIVE_MEANS)
            + " predicted a negative count, which was taken as 0. White noise in a flow "
            + remedy(
                "can run it backwards: observe a flow without noise, or use {method}.", method="binomial"
            )
        )
