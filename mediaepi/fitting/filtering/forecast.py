"""An ensemble that goes on from the last row of the data."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.errors import invalid
from mediaepi.fitting.filtering import faults
from mediaepi.fitting.filtering.fans import Fans
from mediaepi.fitting.filtering.filter import Filter
from mediaepi.fitting.filtering.handover import Origins, evenly, skip_past_events, starts_of_paths
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.filtering.steps import with_step
from mediaepi.fitting.likelihood.series import days_between
from mediaepi.model.history import PathPasts
from mediaepi.model.language.structure import blaming
from mediaepi.model.model import Model, parameter_vector
from mediaepi.numerics.tolerances import NEGLIGIBLE
from mediaepi.parallel.resources import require_memory
from mediaepi.parallel.workers import Workers
from mediaepi.results import unused
from mediaepi.simulation.ensembles.request import MOST_PATHS, recorders_of, request_for
from mediaepi.simulation.ensembles.result import Ensemble
from mediaepi.simulation.ensembles.stages import check_memory, run_job
from mediaepi.simulation.recorders.base import Recorder
from mediaepi.simulation.recorders.quantiles import Quantiles
from mediaepi.simulation.run_ensemble import result_of, warnings_of

LEVELS = Quantiles().levels
_ACCURACY_WITHOUT_NOISE = 1e-4


def forecast(
    origins: Origins,
    model: Model,
    t_end: object,
    paths: int,
    record: Mapping[str, Recorder] | None,
    replace: Mapping[str, Any] | None,
    levels: Sequence[float],
    seed: int | None,
    workers: Workers,
    progress: bool | None,
) -> Ensemble:
    """`model` has values that are typical of the `origins`."""
    recorders, problem = recorders_of(record), origins.problem
    t_end, paths = _later_time(problem, t_end), arguments.whole("paths", paths, 1, MOST_PATHS)
    levels, seed = Quantiles(levels=levels).levels, arguments.seed_or_drawn(seed)
    require_memory({"so many paths": 8.0 * paths * (4 + 2 * origins.x.shape[1])})
    rng = np.random.default_rng(seed)
    draws = evenly(len(origins.x), paths, rng)
    x = origins.x[draws]
    values = problem.setter().parameters(x, {} if replace is None else replace)
    typical = {name: float(np.median(value)) for name, value in values.items()}
    varied = {name: value for name, value in values.items() if np.ndim(value)}

    stepped = problem if problem.dt else _without_rows(problem, x[0])
    watched = [text for one in recorders.values() for text in one._expressions()]
    new_filter = partial(Filter, stepped, x[0], origins.particles, watched=watched)
    with blaming("record"):
        first = new_filter()
    dt, system = first.job.clock.dt, first.job.system
    fans = Fans(problem, first.observed.texts, t_end, dt)
    own = {unused(f"column {index}", recorders): recorder for index, recorder in enumerate(fans.recorders)}
    # The particles bring the states, so these are only for the checks, and follow no parameter.
    start = dict(zip(model.states, system.shown(first.job.start).tolist(), strict=True))
    with blaming("replace"):
        scenario = first.observed.model.replace(typical | dict(model.initial))
    options: dict[str, Any] = {
        "seed": seed,
        "method": problem.method,
        "history": problem.history,
        "initial": start,
    }
    request = request_for(scenario, paths, t_end, dt, vary=varied, record=recorders | own, **options)
    messages = faults.of_the_step(job := request.at_step(dt), request.inputs)
    job = dataclasses.replace(
        job, clock=job.clock._replace(first=first.job.clock.steps), histories={}, dealt=()
    )
    check_memory(job, workers.threads, False)
    rows = len(system.states) + sum(job.ring_lengths.values())
    require_memory({"the past that each path goes on from, so take fewer paths": 3 * 8.0 * paths * rows})

    inherited, rings = starts_of_paths(new_filter, origins, draws, job, request.delays, workers.threads, rng)
    nodes, counts = first.particles.stepper.handed_over, first.timetable.slots
    inherited, *slots = np.split(inherited, len(nodes) + np.cumsum([0, *counts[:-1]]), axis=1)
    messages += skip_past_events(job, request.inputs.varied, inherited, nodes)
    inputs = dataclasses.replace(
        request.inputs, pasts=PathPasts({}, {}, {}), inherited=inherited, rings=rings
    )
    job = dataclasses.replace(job, start=inherited[:, : len(system.states)].mean(axis=0))
    records = workers.run(lambda pools: run_job(job, inputs, pools, None, progress))
    fan = fans.record([records.pop(name) for name in own], slots, np.array(levels), rng)
    for message in (messages := [*messages, *warnings_of(records, job)]):
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    model = model.replace(typical | dict(model.initial))
    job = dataclasses.replace(job, parameters=parameter_vector(model))
    return result_of(model, job, inputs, {unused("forecast", records): fan, **records}, None, messages)


def _later_time(problem: Problem, t_end: object) -> float:
    """A number, or a date if the rows have dates."""
    origin = problem.rows.origin
    is_date = origin is not None and not isinstance(t_end, int | float | np.integer | np.floating)
    t = days_between(origin, t_end, "t_end") if is_date else arguments.finite("t_end", t_end)
    if t <= problem.t_end * (1 + NEGLIGIBLE):
        raise invalid(
            "t_end", f"be later than the data, which end with {problem.rows.named(problem.t_end)}", t_end
        )
    return t


def _without_rows(problem: Problem, x: Floats) -> Problem:
    """With a step. Without noise there is one path, whatever the data, so the steps need not meet the rows.

    Only running totals keep a row, for the time from which they count.
    """
    series = tuple(one.until(one.t[0] if one.holds_totals else -1.0) for one in problem.series)
    rows = problem.rows._replace(t=np.full_like(problem.rows.t, problem.t_end))
    return with_step(dataclasses.replace(problem, series=series, rows=rows), x, 1, _ACCURACY_WITHOUT_NOISE)
