"""From the particles of filters to the starts of a forecast's paths.

The filters are run again with their seeds, which gives the same particles. This time they also carry whatever
memory the recorders need, and as much of the past as the delays of a scenario reach.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.compiler.jumps import mark_of
from mediaepi.fitting.filtering.filter import Filter
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node
from mediaepi.model.language.events import NOT_YET
from mediaepi.parallel.pool import Pool, cancelled
from mediaepi.simulation.ensembles.job import Job


class Origins(NamedTuple):
    """The filters that a forecast may go on from: rows of free values, each with its seed."""

    problem: Problem
    particles: int
    x: Floats
    seeds: Any


def evenly(count: int, paths: int, rng: np.random.Generator) -> Integers:
    """For each path one of so many. All are taken about equally often, in random order."""
    chosen = ((np.arange(paths) + rng.random()) * (count / paths)).astype(np.int64)
    return rng.permutation(np.minimum(chosen, count - 1))


def starts_of_paths(
    new_filter: Callable[[int], Filter],
    origins: Origins,
    draws: Integers,
    job: Job,
    delays: Mapping[int, float],
    threads: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """As `Particles.handed_over`, for the paths of `job`. `new_filter` takes a number of threads."""
    order = np.argsort(origins.seeds[draws], kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(origins.seeds[draws[order]])) + 1)
    chosen = [evenly(origins.particles, len(paths), rng) for paths in groups]
    count = min(threads, len(groups))

    def run(part: Integers) -> list[tuple[Floats, Floats]]:
        own, found = new_filter(threads // count), []
        for group in part.tolist():
            if cancelled():
                raise CancelledError
            draw = draws[groups[group][0]]
            if own.run(own.job_at(origins.x[draw], int(origins.seeds[draw]), delays)) == -np.inf:
                raise own.failure()
            found.append(own.particles.handed_over(chosen[group], job))
        return found

    with Pool(count) as pool:
        parts = [
            pair for found in pool.map(run, np.array_split(np.arange(len(groups)), count)) for pair in found
        ]
    rows, rings = (np.concatenate(arrays)[order.argsort()] for arrays in zip(*parts, strict=True))
    return rows, rings


def skip_past_events(job: Job, varied: Floats, inherited: Floats, nodes: Sequence[Node]) -> list[str]:
    """A scenario may move timed events into the past, where they did not happen. Returns warnings."""
    values, now, found = job.values_for(varied), job.clock.t_start - job.clock.dt / 2, []
    for index, event in enumerate(job.system.events):
        if not event.is_timed:
            continue
        last = inherited[:, nodes.index(mark_of(index))]
        if event.trigger == "every":
            period, first = graph.evaluate(event.terms, values)
            latest = np.where(first < now, first + period * np.floor((now - first) / period), NOT_YET)
            last[:] = np.where(last < now, latest, last)
            continue
        (due,) = graph.evaluate([event.time_after(mark_of(index))], values | {mark_of(index): last})
        if np.min(due) < now:
            found.append(
                f"the scenario moves the event {event.name} to t = {np.min(due):g}, but the forecast begins "
                f"at t = {job.clock.t_start:g}, so it does not fire then"
            )
        last[:] = np.maximum(last, now)
    return found
