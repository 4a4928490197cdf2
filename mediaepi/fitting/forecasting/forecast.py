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
from mediaepi.fitting.filtering.filter import Filter
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.filtering.steps import with_step
from mediaepi.fitting.forecasting.fans import Fan, forecast_record
from mediaepi.fitting.forecasting.handover import Origins, evenly, skip_past_events, starts_of_paths
from mediaepi.fitting.forecasting.scenario import Scenario
from mediaepi.fitting.likelihood.series import days_between
from mediaepi.model.history import PathPasts
from mediaepi.model.language.structure import blaming
from mediaepi.model.model import Model, parameter_vector
from mediaepi.numerics.tolerances import NEGLIGIBLE
from mediaepi.parallel.resources import require_memory
from mediaepi.parallel.workers import Workers
from mediaepi.results import Named, unused
from mediaepi.simulation.ensembles.request import MOST_PATHS, Request, recorders_of, request_for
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
    fans = [Fan(problem, *column, t_end) for column in zip(problem.series, problem.spreads, strict=True)]
    own = {unused(f"column {index}", recorders): fan.recorder for index, fan in enumerate(fans)}
    watched = [text for one in (recorders | own).values() for text in one._expressions()]
    with blaming("record"):
        problem.observed(watched)
    scenario, x = (
        Scenario(problem, origins.x[draws], {} if replace is None else replace, watched),
        origins.x[draws[0]],
    )
    stepped = scenario.problem if problem.dt else _without_rows(scenario.problem, x, fans)
    new_filter = partial(Filter, stepped, x, origins.particles, watched=watched)
    first = new_filter()
    request = _request(first, scenario.values | scenario.former, paths, t_end, seed, recorders | own)
    job, states = request.at_step(first.job.clock.dt), len(first.job.start)
    messages = faults.of_the_step(job, request.inputs)
    job = dataclasses.replace(
        job, clock=job.clock._replace(first=first.job.clock.steps), histories={}, dealt=()
    )
    check_memory(job, workers.threads, False)
    rows = states + sum(job.ring_lengths.values())
    require_memory({"the past that each path goes on from, so take fewer paths": 3 * 8.0 * paths * rows})

    inherited, rings = starts_of_paths(new_filter, origins, draws, job, request.delays, workers.threads, rng)
    nodes, counts = first.particles.stepper.handed_over, first.timetable.slots
    inherited, *slots = np.split(inherited, len(nodes) + np.cumsum([0, *counts[:-1]]), axis=1)
    messages += skip_past_events(job, request.inputs.varied, inherited, nodes)
    inputs = dataclasses.replace(
        request.inputs, pasts=PathPasts({}, {}, {}), inherited=inherited, rings=rings
    )
    records = workers.run(lambda pools: run_job(job, inputs, pools, None, progress))
    fan, notes = forecast_record(
        problem, fans, [records.pop(name) for name in own], slots, np.array(levels), rng
    )
    for message in (messages := [*messages, *warnings_of(records, job), *notes]):
        warnings.warn(message, RuntimeWarning, stacklevel=3)

    model = model.replace({**_medians(scenario.values), **model.initial})
    shown = dataclasses.replace(
        job, parameters=parameter_vector(model), start=inherited[:, :states].mean(axis=0)
    )
    result = result_of(model, shown, inputs, {unused("forecast", records): fan, **records}, None, messages)
    varied = {name: column for name, column in result.varied.items() if name not in scenario.former}
    return dataclasses.replace(result, varied=Named("varied name", varied))


def _medians(values: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(np.median(value)) for name, value in values.items()}


def _request(
    first: Filter,
    values: Mapping[str, Any],
    paths: int,
    t_end: float,
    seed: int,
    record: Mapping[str, Recorder],
) -> Request:
    """As if from t = 0. The particles will bring the states, so those here are only for the checks."""
    model, job = first.observed.model, first.job
    with blaming("replace"):
        model = model.replace({**_medians(values), **model.initial})
    return request_for(
        model,
        paths,
        t_end,
        job.clock.dt,
        seed=seed,
        method=job.method,
        history=first.problem.history,
        initial=dict(zip(model.states, job.system.shown(job.start).tolist(), strict=True)),
        vary={name: value for name, value in values.items() if np.ndim(value)},
        record=record,
    )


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


def _without_rows(problem: Problem, x: Floats, fans: Sequence[Fan]) -> Problem:
    """With a step. Without noise there is one path, whatever the data, so the steps need not meet the rows.

    Only running totals keep a row, for the time from which they count.
    """
    series = tuple(one.until(one.t[0] if one.holds_totals else -1.0) for one in problem.series)
    rows = problem.rows._replace(t=np.full_like(problem.rows.t, problem.t_end))
    ahead = np.concatenate([t for fan in fans for t in fan.rows if t is not None])
    return with_step(
        dataclasses.replace(problem, series=series, rows=rows), x, 1, _ACCURACY_WITHOUT_NOISE, ahead
    )
