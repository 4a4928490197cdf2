"""Warns of a pulse in time to which the steps of an ensemble give a wrong dose.

A pulse is where a term leaves its level and comes back within a few steps. A switch to a new level is none:
the steps only move it by part of a step, which is the method's ordinary error.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mediaepi.arguments import Floats, Integers
from mediaepi.errors import Message, remedy
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node
from mediaepi.simulation.ensembles.job import Job, PathInputs
from mediaepi.simulation.recorders.time_grid import MOST_STEPS, clock_for
from mediaepi.simulation.step_choice.doses import WINDOW, Doses, Survey
from mediaepi.simulation.step_choice.forcing import (
    Forcing,
    forcings,
    held_values,
    input_for,
    reads_time,
    start_inputs,
)
from mediaepi_kernels.ensemble.arguments import Clock

_WRONG = 0.05  # of the dose of the pulse
_ROUNDING = 1e-9  # of the term over one step
_NO_DOSE = 1e-7  # of the dose that the steps gave
_FIRST_STEPS = 4  # a pulse at t = 0 has no level before it, and must be over within these
_SWITCH_AT_START = 5  # times the level after it, over one step: a smaller error there is that of a switch
_ADVISED_STEPS = 100  # in a pulse
_MOST_TRIALS = 4
_SPREAD_PATHS, _MOST_COMPARED_COLUMNS = 64, 8


class _Windows(NamedTuple):
    """Steps that may hold a pulse, those that set the level beside it, and an error that needs no pulse."""

    inner: Doses
    outer: Doses
    allowance: Floats


class _Pulse(NamedTuple):
    """`error` is relative to its dose. One that has no dose has the `duration` 0."""

    term: str
    time: float
    duration: float
    error: float


class Pulses:
    """Those of a job, at any step."""

    def __init__(self, job: Job, inputs: PathInputs) -> None:
        self._job, self._surveys = job, list(_surveys(job, inputs)) if reads_time(job.system) else []

    def switch_times(self) -> list[float]:
        """Those during the run at which something jumps on all the paths."""
        times = {t for survey in self._surveys for t in survey.switch_times()}
        return sorted(t for t in times if 0 < t < self._job.clock.t_end)

    def missed_by(self, dt: float) -> float:
        """The duration of the shortest pulse to which this step gives a wrong dose, or 0."""
        if not self._surveys or self._job.clock.t_end / dt > MOST_STEPS:
            return 0.0
        return min((pulse.duration for pulse in self._wrong(dt) if pulse.duration), default=0.0)

    def warnings(self) -> list[str]:
        """One message for all the pulses that the job's own step gets wrong, or none."""
        dt = self._job.clock.dt
        if not self._surveys or not (pulses := self._wrong(dt)):
            return []
        first = pulses[0]
        where = f"the term {first.term} has a pulse near t = {first.time:.6g}"
        if not first.duration:
            cure = "Give it a length, as in a <= t < b, or leave no gap or overlap between two switches."
            return [f"{where} that lasts no time, but is taken for a whole step. {cure}"]
        return [
            Message(
                f"{where} that lasts about {first.duration:.2g}, which steps of {dt:g} do not ",
                f"resolve: its dose is wrong by {first.error:.0%}. ",
                remedy("Try {dt}.", dt=self._better_step(dt)),
            )
        ]

    def _better_step(self, dt: float) -> float:
        """A round one. It is tried, since a pulse that fitted the old steps need not fit the new."""
        for _ in range(_MOST_TRIALS):
            if not (duration := self.missed_by(dt)):
                break
            dt = round_below(min(dt / 2, duration / _ADVISED_STEPS))
        return dt

    def _wrong(self, dt: float) -> list[_Pulse]:
        clock = clock_for(self._job.clock.t_end, dt)
        return [pulse for survey in self._surveys for pulse in _wrong_in(survey, clock, self._job.method)]


@lru_cache(maxsize=256)  # a long table takes milliseconds, and most runs of a study leave it as it is
@np.errstate(all="ignore")
def _wrong_in(survey: Survey, clock: Clock, method: str) -> list[_Pulse]:
    if (doses := survey.doses(clock, method)) is None:
        return []
    both = _between_levels(doses), _at_start(doses)
    return [pulse for windows in both for pulse in _shortest_wrong(survey.forcing.name, clock, windows)]


def _surveys(job: Job, inputs: PathInputs) -> Iterator[Survey]:
    system = job.system
    fixed = dict(zip(system.parameters, job.parameters.tolist(), strict=True))
    fixed |= start_inputs(job.start.tolist())
    varied = [input_for(system.names[name]) for name in job.varied]
    columns = dict(zip(varied, inputs.varied.T, strict=True))
    zeros = frozenset(leaf for leaf in system.parameters if fixed[leaf] == 0 and leaf not in columns)
    for forcing in forcings(system, zeros):
        paths = _telling_paths(forcing, columns)
        values: dict[Node, Any] = fixed | {leaf: column[paths] for leaf, column in columns.items()}
        yield Survey(system, forcing, values | held_values(forcing, system, values), len(paths))


def _telling_paths(forcing: Forcing, columns: dict[Node, Floats]) -> Integers:
    """The extremes of what the term reads. If that moves its switches, also the closest ends and a spread."""
    timing = [columns[leaf] for leaf in graph.leaves(forcing.switches) if leaf in columns]
    gaps = [np.abs(a - b) for a, b in combinations(timing[:_MOST_COMPARED_COLUMNS], 2)]
    read = [columns[leaf] for leaf in graph.leaves([forcing.term]) if leaf in columns]
    paths = {0, *(end for values in (*read, *gaps) for end in (values.argmin(), values.argmax()))}
    for values in (*timing, *gaps):
        paths.add(np.where(values > 0, values, np.inf).argmin())  # a length of 0 is no pulse
    if timing:
        paths.update(np.linspace(0, len(timing[0]) - 1, _SPREAD_PATHS).astype(int))
    return np.unique(np.array(list(paths), np.int64))


def _between_levels(doses: Doses) -> _Windows:
    windows = Doses._make(sliding_window_view(column, WINDOW, axis=1) for column in doses)
    inner, outer = (Doses._make(column[..., part] for column in windows) for part in (slice(1, -1), [0, -1]))
    lag = np.abs(inner.taken[..., 0] - outer.taken[..., 1]) / 2  # Euler is half a step late
    spilt = np.abs(outer.taken - outer.mean).sum(axis=-1)  # a dose may be right, but a step early or late
    return _Windows(inner, outer, lag + spilt + outer.deviation.mean(axis=-1))


def _at_start(doses: Doses) -> _Windows:
    rows = doses.steps[:, 0] == 0
    inner = Doses._make(column[rows, None, :_FIRST_STEPS] for column in doses)
    outer = Doses._make(column[rows, None, _FIRST_STEPS:WINDOW] for column in doses)
    return _Windows(inner, outer, _SWITCH_AT_START * np.abs(outer.mean).max(axis=-1))


def _shortest_wrong(term: str, clock: Clock, windows: _Windows) -> list[_Pulse]:
    steps, start, length, mean, least, most, deviation, taken = windows.inner
    low, high = windows.outer.mean.min(axis=-1), windows.outer.mean.max(axis=-1)
    errors = (taken - mean) * length
    error = np.minimum(np.abs(errors.sum(axis=-1)), np.abs(errors.sum(axis=-1, where=steps < clock.steps)))
    ordinary = (high - low + windows.allowance + _ROUNDING * np.abs(high)) * clock.dt
    if not (error > ordinary).any():
        return []
    beyond = np.abs(mean - mean.clip(low[..., None], high[..., None])) * length
    # What swings to both sides within a step leaves no trace in its mean.
    dose = np.maximum(beyond.sum(axis=-1), (deviation * length).sum(axis=-1) / 2)
    is_wrong = error - ordinary > _WRONG * dose
    if not is_wrong.any():
        return []
    height = np.maximum(most.max(axis=-1) - high, low - least.min(axis=-1))
    duration = np.where((dose > _NO_DOSE * error) & (height > 0), dose / height, 0.0)
    row = np.where(is_wrong, duration, np.inf).min(axis=1).argmin()
    whole = row, np.where(is_wrong[row], dose[row], -1).argmax()  # other windows cut through the pulse
    time = start[whole][np.abs(errors[whole]).argmax()]
    return [_Pulse(term, float(time), float(duration[whole]), float(error[whole] / dose[whole]))]


def round_below(step: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten that is no larger, to two digits."""
    digits, power = f"{step:.1e}".split("e")
    return float(f"{max(digit for digit in (1, 2, 5) if digit <= float(digits))}e{power}")
