"""Checks the arguments of `ensemble`, and resolves them into a job. Nothing after this reads the model."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.compiler.schemes import METHODS
from mediaepi.compiler.walls import walls_of
from mediaepi.errors import ModelError, NumericalError, invalid, quoted, unknown
from mediaepi.model import fields
from mediaepi.model.entries import entries
from mediaepi.model.expressions import graph
from mediaepi.model.history import History, Past, histories, pasts_by_path, resolve_past
from mediaepi.model.language.events import check_firings
from mediaepi.model.language.structure import blaming
from mediaepi.model.model import (
    Model,
    check_values,
    parameter_inputs,
    parameter_vector,
    require_model,
    signed_states,
    system_of,
    watching,
)
from mediaepi.model.system import System, active_noises
from mediaepi.parallel.resources import require_memory
from mediaepi.results import entries_of
from mediaepi.simulation.ensembles import whole_people
from mediaepi.simulation.ensembles.job import RING, ROW_BYTES, Job, PathInputs
from mediaepi.simulation.ensembles.whole_start import with_whole_start
from mediaepi.simulation.recorders.base import Recorder
from mediaepi.simulation.recorders.paths import Final
from mediaepi.simulation.recorders.time_grid import MOST_STEPS, clock_for

MOST_PATHS = 2**32  # the generator's counter has one word for the path
_MOST_RANDOM_FIRINGS = 10**9
_METHODS = (*METHODS, "binomial")


class Request(NamedTuple):
    """A call at any step. Its `outline` has no delay rings, and the step that was given or else the shortest.

    Attributes:
        delays: The longest of each delayed state, by position.
        fixed_delays: Those that are the same for all the paths.
        needs_dt: Whether the step is part of the problem, and so can be neither chosen nor biased.
    """

    outline: Job
    inputs: PathInputs
    past: Past
    delays: Mapping[int, float]
    fixed_delays: list[float]
    needs_dt: bool
    model: Model

    def at_step(self, dt: object) -> Job:
        clock = clock_for(self.outline.clock.t_end, dt)
        require_memory({RING: ROW_BYTES * sum(self.delays.values()) / clock.dt})
        lengths, histories = rings_for(self.past, self.delays, clock.dt)
        return dataclasses.replace(self.outline, clock=clock, ring_lengths=lengths, histories=histories)


def rings_for(past: Past, delays: Mapping[int, float], dt: float) -> tuple[dict[int, int], dict[int, Floats]]:
    """`Job.ring_lengths` and `Job.histories`, for the longest delay of each state."""
    lengths = {state: math.ceil(delay / dt) + 2 for state, delay in delays.items()}
    return lengths, {
        state: _history_table(past, state, delays[state], length, dt)
        for state, length in lengths.items()
        if past.changes(state)
    }


def job_for(model: Model, paths: int, t_end: float, dt: float, **options: Any) -> tuple[Job, PathInputs]:
    request = request_for(model, paths, t_end, dt, **options)
    return request.at_step(dt), request.inputs


def request_for(
    model: Model,
    paths: int,
    t_end: float,
    dt: float | None,
    *,
    seed: int | None = None,
    method: str | None = None,
    history: History | None = None,
    initial: Mapping[str, float] | None = None,
    vary: Mapping[str, ArrayLike] | None = None,
    increments: ArrayLike | None = None,
    record: Mapping[str, Recorder] | None = None,
    rounded: Collection[str] = (),
) -> Request:
    recorders = recorders_of(record)
    require_model(model)
    method = method_of(method, dt)
    if method == "binomial":
        model = whole_people.in_whole_people(model, dt, increments)
    with blaming("record"):
        model = watching(model, (text for one in recorders.values() for text in one._expressions()))
    system = system_of(model)
    needs_dt = increments is not None or model.calculus == "stepwise" or method == "binomial"
    if needs_dt and dt is None:
        cause = 'the calculus is "stepwise"' if increments is None else "increments are given"
        raise invalid("dt", f"be given, since {cause}")
    clock = clock_for(t_end, arguments.positive("t_end", t_end) / MOST_STEPS if dt is None else dt)
    paths = arguments.whole("paths", paths, 1, MOST_PATHS)
    history = histories(model, history)
    past, varied = resolve_past(model, history, initial), _varied(model, vary, paths)
    values = parameter_inputs(model, varied)
    with blaming("vary"):  # the model's own values were checked when it was made
        delay_values = check_values(model, varied) if varied else graph.evaluate(system.delays, values)
    delays = longest_delays(system, delay_values)
    check_firings(system.events, values, clock.t_end)
    _check_rates(system, values, past.start, clock.t_end)
    for name in varied.keys() & histories(model, initial, "initial"):
        raise ValueError(f"{name} is in both vary and initial")
    signed = signed_states(model)
    job = Job(
        system=system,
        calculus=model.calculus,
        signed=signed,
        parameters=parameter_vector(model),
        clock=clock,
        paths=paths,
        method=method,
        seed=arguments.seed_or_drawn(seed),
        start=past.start,
        before=past.before,
        ring_lengths={},
        histories={},
        varied=tuple(varied),
        varied_history=tuple(name for name in varied if name in model.initial and name not in history),
        drawn=active_noises(system.continuous, values),
        walls=walls_of(system, signed, values),
        recorders=recorders,
    )
    columns = np.stack(list(varied.values()), axis=1) if varied else np.empty((paths, 0))
    given = _increments(increments, (paths, clock.steps, len(system.noises)))
    fixed = [float(delay) for delay in delay_values if not np.ndim(delay)]
    inputs = PathInputs(columns, given, None, pasts_by_path(model, history, initial, varied))
    if system.people:
        whole_people.check_flows(job, system.people, values)
        job, inputs = with_whole_start(job, system.people, inputs, rounded)
    return Request(job, inputs, past, delays, fixed, needs_dt, model)


def method_of(method: object, dt: object) -> str:
    if method is None:
        return "heun" if dt is None else "euler"
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(unknown("method", method, _METHODS))
    return method


def _varied(model: Model, vary: object, paths: int) -> dict[str, Floats]:
    if vary is None:
        return {}
    if not hasattr(vary, "items"):
        raise invalid("vary", "map parameters or states to one value a path", vary)
    varied: dict[str, Floats] = {}
    for name, values in sorted(vary.items(), key=lambda item: "[" in str(item[0])):
        names, place = entries(system_of(model), "vary", name), f"vary[{name!r}]"
        if len(names) > 1 and hasattr(values, "columns"):
            values = values.iloc[:, fields.in_order_of(model.groups, values.columns, place)]
        array = arguments.finite_array(place, values)
        shape = (paths, *entries_of(name, names).shape) if len(names) > 1 else (paths,)
        if array.shape not in ((paths,), shape):
            raise ValueError(
                f"vary[{name!r}] must hold one value for each of the {paths} paths"
                f"{f', or be shaped {shape} with the groups last' * (len(shape) > 1)}, "
                f"but is shaped {array.shape}"
            )
        varied.update(
            zip(names, np.broadcast_to(array.reshape(paths, -1), (paths, len(names))).T, strict=True)
        )
    return dict(sorted(varied.items()))


def _check_rates(system: System, values: Mapping[graph.Node, Any], start: Floats, t_end: float) -> None:
    """Of the random events, as far as the start shows."""
    for event in (event for event in system.events if event.trigger == "rate"):
        inputs = {**values, **dict(zip(system.states, start, strict=True)), graph.TIME: 0.0}
        (rate,) = graph.evaluate(system.steadied(event.terms), inputs)
        if np.all(rate < 0):
            raise ModelError(
                f"the rate of the event {event.name} is {np.max(rate):g} at t = 0, which is negative"
            )
        if np.all(rate * t_end > _MOST_RANDOM_FIRINGS):
            raise NumericalError(
                f"the event {event.name} would fire {np.min(rate) * t_end:.3g} times on each path, more than "
                f"the limit of {_MOST_RANDOM_FIRINGS:,}; write so frequent an event as a flow"
            )


def _increments(increments: object, wanted: tuple[int, int, int]) -> Floats | None:
    if increments is None:
        return None
    array = arguments.finite_array("increments", increments)
    if array.shape != wanted:
        raise invalid("increments", f"be shaped (paths, steps, noises) = {wanted}, not {array.shape}")
    return array


def recorders_of(record: object) -> dict[str, Recorder]:
    if record is None:
        return {"end": Final()}
    if not isinstance(record, Mapping) or not record:
        raise invalid("record", 'map names to recorders, as in {"end": Final()}', record)
    for name, recorder in record.items():
        if not isinstance(name, str) or not name:
            raise ValueError(f"the names in record must be text and not empty, not {quoted(name)}")
        if not isinstance(recorder, Recorder):
            hint = f"; write {recorder.__name__}(...)" if isinstance(recorder, type) else ""
            raise ValueError(
                f"record[{name!r}] must be a recorder such as Final(), not {quoted(recorder)}{hint}"
            )
    return dict(record)


def longest_delays(system: System, delays: list[Floats]) -> dict[int, float]:
    """By position of the delayed state."""
    longest: dict[int, float] = {}
    for lag in system.lags:
        longest[lag.state] = max(longest.get(lag.state, 0.0), float(np.asarray(delays[lag.delay]).max()))
    return longest


@np.errstate(all="ignore")
def _history_table(past: Past, state: int, delay: float, length: int, dt: float) -> Floats:
    if state not in past.functions and past.slopes is not None:
        return past.before[state] + past.slopes[state] * (-np.arange(1, length) * dt)
    table = np.empty(length - 1)
    for index in range(length - 1):
        t = -(index + 1) * dt
        try:
            table[index] = past.at(state, t)
        except Exception:
            # The grid overshoots the longest delay, and a history need not be defined there.
            if t >= -delay:
                raise
            table[index] = past.at(state, -delay)
    return table
