"""A particle filter's estimate of the log-likelihood, at any free values."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.compiler.walls import walls_of
from mediaepi.errors import ModelError, NumericalError
from mediaepi.fitting.filtering import faults
from mediaepi.fitting.filtering.particles import Particles
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.filtering.stops import timetable_of
from mediaepi.fitting.filtering.weighing import Column
from mediaepi.fitting.likelihood.observed import node_of
from mediaepi.model.history import Past
from mediaepi.model.model import check_values, delay_values, parameter_vector, system_of
from mediaepi.model.system import active_noises
from mediaepi.simulation.ensembles.job import Job
from mediaepi.simulation.ensembles.request import longest_delays, rings_for
from mediaepi.simulation.ensembles.whole_start import with_whole_start
from mediaepi_kernels.ensemble.arguments import LOG_LIKELIHOOD

MOST_PARTICLES = 2**31  # their numbers are kept in 32 bits


class Filter:
    """A problem with a step, compiled. `x` are any free values that the model allows.

    With `averages`, the swarm also finds the filtered states. `watched` are expressions whose memory the
    particles carry beside their own, which changes none of their numbers.

    Attributes:
        job: The ensemble of the particles, at `x`.
        explained: How far the last call came through the data.
    """

    def __init__(
        self,
        problem: Problem,
        x: Floats,
        particles: int,
        threads: int = 1,
        averages: bool = False,
        watched: Iterable[Any] = (),
        seed: int = 0,
    ) -> None:
        assert problem.dt is not None
        self.problem, self.observed = problem, problem.observed(watched)
        system, self._rounded = system_of(self.observed.model), problem.rounded_states(self.observed.setter)
        spreads = [node_of(system, s, "spread") if isinstance(s, str) else None for s in problem.spreads]
        request = problem.request(self.observed, x, particles, seed=seed)
        self.job, self.inputs = dataclasses.replace(request.at_step(problem.dt), recorders={}), request.inputs
        if problem.free:
            values = problem.any_values()
            drawn, walls = active_noises(system.continuous, values), walls_of(system, self.job.signed, values)
            self.job = dataclasses.replace(self.job, drawn=drawn, walls=walls)
        self._positions = [system.names[name].value for name in self.observed.setter.names]
        self.timetable = timetable = timetable_of(problem, problem.dt)
        columns = tuple(map(Column, self.observed.nodes, spreads, timetable.slots))
        self.particles = Particles(self.job, timetable, problem.loss, columns, threads, averages)

    def job_at(self, x: Floats, seed: int, least_delays: Mapping[int, float] | None = None) -> Job:
        """Raises ModelError for values that the model does not allow."""
        job, observed, past = self.job, self.observed, self.observed.fixed_past
        if past is None:
            model, past = observed.at(x)
            parameters, delays = parameter_vector(model), list(delay_values(model))
            job = self._starting_from(past)
        else:  # only parameters are free, and the model need not be made
            changes, parameters = observed.setter.changes(x), job.parameters.copy()
            delays = check_values(observed.model, changes)
            parameters[self._positions] = list(changes.values())
            if not np.isfinite(parameters).all():
                raise ModelError("a tied value is not finite")
        longest = longest_delays(job.system, delays)
        longest |= {state: max(delay, longest[state]) for state, delay in (least_delays or {}).items()}
        lengths, histories = rings_for(past, longest, job.clock.dt)
        return dataclasses.replace(
            job, parameters=parameters, seed=seed, ring_lengths=lengths, histories=histories
        )

    def _starting_from(self, past: Past) -> Job:
        job = dataclasses.replace(self.job, start=past.start, before=past.before)
        people = job.system.people
        return with_whole_start(job, people, self.inputs, self._rounded)[0] if people else job

    def run(self, job: Job, show: Callable[[int], None] | None = None) -> float:
        """Minus infinity if no particle explains some row. `failure` then tells which."""
        if self.particles.run(job, show):
            return float(self.particles.swarm.found[:, LOG_LIKELIHOOD].sum())
        faults.check_for_faults(self.particles)
        return -math.inf

    def __call__(self, x: Floats, seed: int) -> float:
        """Minus infinity for values that the model does not allow, too."""
        self.explained = 0
        try:
            job = self.job_at(x, seed)
        except ModelError:
            return -math.inf
        value, self.explained = self.run(job), int(self.particles.swarm.done[0])
        return value

    @property
    def error(self) -> float:
        """That of the last run's log-likelihood."""
        if self.job.paths == 1 and self.problem.is_random:  # it has no others to differ from
            return math.inf
        return math.sqrt(max(self.particles.swarm.variance[0], 0.0))

    def failure(self) -> NumericalError:
        return faults.unexplained(self.problem, self.timetable, self.particles)
