"""All outcomes at all points, with one warning for whatever went wrong."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mediaepi import arguments
from mediaepi.errors import invalid, listed, quoted
from mediaepi.model.history import History, histories, resolve_past
from mediaepi.model.model import Model, check_names, check_values, watching
from mediaepi.parallel.workers import Workers
from mediaepi.results import Named, read_only
from mediaepi.sweeps.outcomes.adaptive import AdaptiveReader
from mediaepi.sweeps.outcomes.columns import Column, Points
from mediaepi.sweeps.outcomes.fixed_step import read_trajectories
from mediaepi.sweeps.outcomes.kinds import Outcome, TrajectoryOutcome, checked_outcomes
from mediaepi.sweeps.outcomes.user_functions import call_functions

_FINEST_RTOL, _COARSEST_RTOL = 1e-8, 1e-2  # of an outcome


def checked_names(model: Model, argument: str, given: object, example: str) -> dict[str, Any]:
    """A mapping from the model's parameters and states."""
    if not isinstance(given, Mapping) or not given:
        raise invalid(argument, f"map parameters or states as in {example}", given)
    check_names(model, argument, given)
    return dict(given)


def evaluate(
    model: Model,
    points: Points,
    outcomes: Mapping[str, Outcome],
    t_end: float | None,
    rtol: float,
    history: History | None,
    workers: Workers,
) -> tuple[dict[str, Column], list[str]]:
    """The column of each outcome, and what to warn of."""
    with workers.ranks.together():
        outcomes = checked_outcomes(model, outcomes)
        solved = {name: kind for name, kind in outcomes.items() if isinstance(kind, TrajectoryOutcome)}
        called = {name: kind for name, kind in outcomes.items() if not isinstance(kind, TrajectoryOutcome)}
        observed = watching(model, [kind.of for kind in solved.values()])
        check_values(observed, points)
        if not _FINEST_RTOL <= arguments.finite("rtol", rtol) <= _COARSEST_RTOL:
            raise invalid("rtol", f"lie between {_FINEST_RTOL:g} and {_COARSEST_RTOL:g}, not {rtol:g}")
        given = histories(model, history)
        resolve_past(observed, given)
        if solved and t_end is None:
            raise ValueError(f"outcome {quoted(next(iter(solved)))} needs t_end, the length of the run")
        if history is not None and not solved:
            raise ValueError("history is for outcomes such as PeakSize; a function is given the model alone")
    if workers.comm is not None:
        grid = list(points.items())
        settings = {"outcomes": list(outcomes), "t_end": t_end, "rtol": rtol}
        workers.ranks.require_same({"model": model.to_dict(), "points": grid, **settings})
    columns = call_functions(model, points, called, workers) if called else {}
    if solved:
        end = arguments.positive("t_end", t_end)
        columns |= read_trajectories(model, points, solved, end, rtol, given, workers)
        for name, outcome in solved.items():
            reader = AdaptiveReader(outcome, end, rtol, given, tuple(points))
            reader.fill(columns[name], model, points, workers)
    columns = {name: columns[name] for name in outcomes}
    return columns, [text for item in columns.items() for text in _warnings(*item, points)]


def _warnings(name: str, column: Column, points: Points) -> list[str]:
    def some(positions: Any) -> str:
        first = listed([f"{key} = {values[min(positions)]:g}" for key, values in points.items()])
        return f"at {len(positions):,} of {len(column.values):,} points (the first: {first})"

    messages = []
    if column.reasons:
        reason = column.reasons[min(column.reasons)].rstrip(".")
        stop = "" if reason.endswith("?") else "."
        messages.append(f"{quoted(name)} failed and is NaN {some(column.reasons)}: {reason}{stop}")
    if column.unfinished.any():
        messages.append(
            f"{quoted(name)} is unfinished {some(np.flatnonzero(column.unfinished))}: the peak or the end "
            "of the outbreak has not come by t_end, so the value is that at t_end. Try a later t_end, "
            "unless the infection is endemic."
        )
    if column.negative.any():
        messages.append(
            f"{quoted(name)} comes from a solution in which a population goes negative "
            f"{some(np.flatnonzero(column.negative))}."
        )
    return messages


def tables_of(columns: Mapping[str, Column], shape: tuple[int, ...] = (-1,)) -> tuple[Named[Any], Named[Any]]:
    """The values and the flags for unfinished ones, by outcome, as results hold them."""
    values = {name: read_only(column.values.reshape(shape)) for name, column in columns.items()}
    flags = {name: read_only(column.unfinished.reshape(shape)) for name, column in columns.items()}
    return Named("outcome", values), Named("outcome", flags)


def warn_once(messages: list[str], workers: Workers) -> None:
    """To be called by the public function itself."""
    if messages and workers.ranks.rank == 0:
        warnings.warn("\n".join(messages), RuntimeWarning, stacklevel=3)
