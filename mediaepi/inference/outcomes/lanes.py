"""Trajectory outcomes to a given accuracy: each point is a lane of the ensemble, and halves its own step.

A run costs as much as all coarser ones together, so starting coarse wastes little and needs no guess.
"""

import warnings
from collections.abc import Mapping

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.inference.outcomes.columns import Column, Points, Workers, count_of
from mediaepi.inference.outcomes.kinds import Reading, TrajectoryOutcome
from mediaepi.model.history import History
from mediaepi.model.model import Model
from mediaepi.simulation.ensembles import ensemble
from mediaepi.simulation.outcome import Ensemble
from mediaepi_kernels.layout import Integers

_FIRST_STEPS, _MOST_STEPS = 2**6, 2**22
_FIRST_STEPS_IF_FORCED = 2**9  # a short pulse in t can fall between coarse steps
_MOST_STEPS_IF_NON_FINITE = 2**18
_RUNS_COMPARED = 4


def read_trajectories(
    model: Model,
    points: Points,
    outcomes: Mapping[str, TrajectoryOutcome],
    t_end: float,
    rtol: float,
    history: History | None,
    workers: Workers,
) -> dict[str, Column]:
    model = _without_noise(model)
    ladders = {name: _Ladder(count_of(points), rtol) for name in outcomes}
    recorders = {name: outcome._recorder(model, t_end) for name, outcome in outcomes.items()}
    keys = {recorder: name for name, recorder in recorders.items()}  # a peak's size and time share one
    steps = _FIRST_STEPS_IF_FORCED if model._system.depends_on_time else _FIRST_STEPS
    while len(open_ := np.flatnonzero(np.any([ladder.open for ladder in ladders.values()], axis=0))):
        with warnings.catch_warnings():
            # Coarse runs are expected to fail. What is wrong with the last one is reported by the caller.
            warnings.simplefilter("ignore", RuntimeWarning)
            run = ensemble(
                model,
                len(open_),
                t_end,
                t_end / steps,
                seed=0,
                method="heun",
                history=history,
                vary={name: values[open_] for name, values in points.items()},
                record={name: recorder for recorder, name in keys.items()},
                **workers._asdict(),
            )
        with np.errstate(all="ignore"):
            for name, outcome in outcomes.items():
                reading = outcome._read(run[keys[recorders[name]]], t_end, rtol)
                ladders[name].add(open_, reading, run, steps)
        steps *= 2
    return {name: ladder.column for name, ladder in ladders.items()}


def _without_noise(model: Model) -> Model:
    if not model.noise:
        return model
    definitions = {**model.definitions, **dict.fromkeys(model.noise, "0")}
    return Model(**model.to_dict() | {"noise": [], "definitions": definitions})


class _Ladder:
    """One outcome over the last few step sizes. A point closes once it has its value, or is given up."""

    def __init__(self, count: int, rtol: float) -> None:
        self.column, self.open = Column.empty(count), np.ones(count, bool)
        self._runs, self._rtol = np.full((_RUNS_COMPARED, count), np.nan), rtol

    def add(self, points: Integers, reading: Reading, run: Ensemble, steps: int) -> None:
        runs = np.vstack([self._runs[1:, points], reading.value])
        runs[-1, run.failed] = np.nan
        self._runs[:, points] = runs
        value, error = _extrapolated(runs)
        done = self.open[points] & np.isfinite(value) & (error <= self._rtol * reading.scale)
        negative = np.zeros(len(points), bool)
        negative[run.negative] = True
        self.column.values[points[done]] = value[done]
        self.column.unfinished[points[done]] = reading.unfinished[done]
        self.column.negative[points[done]] = negative[done]
        self.open[points[done]] = False
        if steps >= _MOST_STEPS_IF_NON_FINITE:
            self._give_up(
                points[~np.isfinite(runs[-1])],
                f"the solution is not finite even with {steps:,} steps: it blows up, is undefined or is too stiff",
            )
        if steps >= _MOST_STEPS:
            self._give_up(points, f"{steps:,} steps do not reach rtol = {self._rtol:g}")

    def _give_up(self, points: Integers, reason: str) -> None:
        self.column.reasons |= dict.fromkeys(points[self.open[points]].tolist(), reason)
        self.open[points] = False


def _extrapolated(runs: Floats) -> tuple[Floats, Floats]:
    """Richardson's value for a method of order 2, and a cautious estimate of its error.

    A switch in the equations leaves an error of order 1, up to twice the last change. Among thousands of
    points some will have a small last change by luck, so the change before it counts too.
    """
    values = runs[1:] + np.diff(runs, axis=0) / 3
    earlier, later = np.abs(np.diff(values, axis=0))
    return values[-1], np.maximum(2 * later, earlier / 4)
