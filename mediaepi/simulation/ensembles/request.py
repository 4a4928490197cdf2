"""Checks the arguments of `ensemble`, and resolves them into a job. Nothing after this reads the model."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.compiler.schemes import METHODS
from mediaepi.compiler.walls import walls_of
from mediaepi.errors import invalid, quoted, unknown
from mediaepi.model import graph
from mediaepi.model.history import History, Past, resolve_past
from mediaepi.model.model import (
    Model,
    check_names,
    check_values,
    parameter_inputs,
    parameter_vector,
    system_of,
)
from mediaepi.model.structure import blaming
from mediaepi.model.system import System, active_noises
from mediaepi.parallel.resources import require_memory
from mediaepi.simulation.ensembles.job import RING, ROW_BYTES, Job, PathInputs
from mediaepi.simulation.recorders.base import Recorder
from mediaepi.simulation.recorders.paths import Final
from mediaepi.simulation.recorders.time_grid import MOST_STEPS, clock_for

MOST_PATHS = 2**32  # the generator's counter has one word for the path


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

    def at_step(self, dt: object) -> Job:
        clock = clock_for(self.outline.clock.t_end, dt)
        require_memory({RING: ROW_BYTES * sum(self.delays.values()) / clock.dt})
        lengths = {state: math.ceil(delay / clock.dt) + 2 for state, delay in self.delays.items()}
        histories = {
            state: _history_table(self.past, state, self.delays[state], length, clock.dt)
            for state, length in lengths.items()
            if state in self.past.functions
        }
        return dataclasses.replace(self.outline, clock=clock, ring_lengths=lengths, histories=histories)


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
) -> Request:
    system = system_of(model)
    needs_dt = increments is not None or model.calculus == "stepwise"
    if needs_dt and dt is None:
        cause = 'the calculus is "stepwise"' if increments is None else "increments are given"
        raise invalid("dt", f"be given, since {cause}")
    clock = clock_for(t_end, arguments.positive("t_end", t_end) / MOST_STEPS if dt is None else dt)
    if method is None:
        method = "heun" if dt is None else "euler"
    paths = arguments.whole("paths", paths, 1, MOST_PATHS)
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(unknown("method", method, METHODS))
    past, varied = resolve_past(model, history, initial), _varied(model, vary, paths)
    values = parameter_inputs(model, varied)
    with blaming("vary"):  # the model's own values were checked when it was made
        delay_values = check_values(model, varied) if varied else graph.evaluate(system.delays, values)
    delays = _longest_delays(system, delay_values)
    for name in varied.keys() & dict({} if initial is None else initial):
        raise ValueError(f"{name} is in both vary and initial")
    has_history = set() if history is None else set(history.keys())
    job = Job(
        system=system,
        calculus=model.calculus,
        signed=model.signed,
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
        varied_history=tuple(name for name in varied if name in model.initial and name not in has_history),
        drawn=active_noises(system, values),
        walls=walls_of(system, model.signed, values),
        recorders=_recorders(record),
    )
    columns = np.stack(list(varied.values()), axis=1) if varied else np.empty((paths, 0))
    given = _increments(increments, (paths, clock.steps, len(system.noises)))
    fixed = [float(delay) for delay in delay_values if not np.ndim(delay)]
    return Request(job, PathInputs(columns, given), past, delays, fixed, needs_dt)


def _varied(model: Model, vary: object, paths: int) -> dict[str, Floats]:
    if vary is None:
        return {}
    if not hasattr(vary, "items"):
        raise invalid("vary", "map parameters or states to one value a path", vary)
    check_names(model, "vary", [name for name, _ in vary.items()])
    varied = {}
    for name, values in vary.items():
        varied[name] = arguments.finite_array(f"vary[{name!r}]", values)
        if varied[name].shape != (paths,):
            raise ValueError(
                f"vary[{name!r}] must hold one value for each of the {paths} paths, "
                f"but is shaped {varied[name].shape}"
            )
    return dict(sorted(varied.items()))


def _increments(increments: object, wanted: tuple[int, int, int]) -> Floats | None:
    if increments is None:
        return None
    array = arguments.finite_array("increments", increments)
    if array.shape != wanted:
        raise invalid("increments", f"be shaped (paths, steps, noises) = {wanted}, not {array.shape}")
    return array


def _recorders(record: object) -> dict[str, Recorder]:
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


def _longest_delays(system: System, delays: list[Floats]) -> dict[int, float]:
    """By position of the delayed state."""
    longest: dict[int, float] = {}
    for lag in system.lags:
        longest[lag.state] = max(longest.get(lag.state, 0.0), float(np.asarray(delays[lag.delay]).max()))
    return longest


@np.errstate(all="ignore")
def _history_table(past: Past, state: int, delay: float, length: int, dt: float) -> Floats:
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
