"""The state of a model up to t = 0, from the `history` and `initial` that users pass."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, invalid, remedy
from mediaepi.model import fields
from mediaepi.model.entries import by_entry, entries
from mediaepi.model.expressions import graph
from mediaepi.model.language.structure import blaming
from mediaepi.model.model import (
    Model,
    check_bounds,
    following,
    parameter_inputs,
    system_of,
    without_negative_dust,
)
from mediaepi.model.pieces import FAR, Pieces
from mediaepi.model.recollection import Course, Recollection, reaches, steady_course
from mediaepi.model.system import System
from mediaepi.results import Named

_PATHS_AT_ONCE = 1024  # whose past is sampled together
_SLACK = 1e-9  # of a delay, by which a table may fall short of it


class Histories(Named[Any]):
    """Numbers or functions of t for the states that users see, and what travels with them.

    Attributes:
        hidden: The same by name of a stage or a memory. A number for a window is the window's own value.
        breaks: The times at which a function may jump.
    """

    def __init__(
        self,
        shown: Mapping[str, Any],
        hidden: Mapping[str, Any] | None = None,
        breaks: tuple[float, ...] = (),
    ) -> None:
        super().__init__("state", shown)
        self.hidden, self.breaks = dict(hidden or {}), breaks


class HasHistory(Protocol):
    def _as_history(self) -> Histories: ...


History = Mapping[str, Any] | HasHistory


@dataclass(frozen=True)
class Past:
    """All states of the system, the hidden ones too.

    Attributes:
        before: Each state as t rises to 0; its whole history, unless it has a slope or is in `functions`.
        start: Each state at t = 0. It differs from `before` where `initial` makes a jump.
        functions: The histories that are functions of t, by position of the state.
        slopes: Of the histories, if any has one: a window's state adds up what it remembers.
        breaks: The times at which a function may jump.
        recollected: The states of memory that follow from the others, as far back as the system reads them.
    """

    states: tuple[str, ...]
    before: Floats
    start: Floats
    functions: Mapping[int, Callable[[float], float]]
    slopes: Floats | None = None
    breaks: tuple[float, ...] = ()
    recollected: tuple[int, ...] = ()

    def at(self, state: int, t: float) -> float:
        """The history of one state at t <= 0."""
        if state in self.functions:
            return _value(self.states[state], self.functions[state], t)
        return float(self.before[state] + (0.0 if self.slopes is None else self.slopes[state] * t))

    def changes(self, state: int) -> bool:
        return state in self.functions or bool(self.slopes is not None and self.slopes[state])


def _value(name: str, history: float | Callable[[float], float], t: float) -> float:
    if not callable(history):
        return arguments.finite(f"the history of {name}", history)
    place = f"the history of {name} at t = {t:g}"
    try:
        value = history(t)
    except Exception as error:
        error.add_note(f"(raised by {place})")
        raise
    return arguments.finite(place, value)


class _Table(Pieces):
    """A user's series, which must reach back as far as it is read."""


def histories(model: Model, given: object, argument: str = "history") -> Histories:
    """`given` by entry, with tables as functions. Given its own result, it returns the same."""
    if given is None:
        return Histories({})
    given = given._as_history() if hasattr(given, "_as_history") else given
    if not hasattr(given, "keys"):
        kinds = "a trajectory, an equilibrium" if argument == "history" else "an equilibrium"
        raise invalid(argument, f"be {kinds} or a mapping from states", given)
    system, values = system_of(model), dict(given)  # type: ignore[arg-type]
    for name, value in values.items():
        names = entries(system, argument, name, "state")
        is_by_group = names != [name] and set(map(str, getattr(value, "keys", tuple)())) == set(model.groups)
        if hasattr(value, "iloc") and argument == "history" and not (is_by_group and value.ndim == 1):
            values[name] = _tables(name, value, model.groups if is_by_group else ())
        elif callable(value) and len(names) > 1 and np.ndim(at_zero := value(0.0)):
            order: Sequence[int] = range(len(at_zero))
            if hasattr(at_zero, "iloc"):
                order = fields.in_order_of(model.groups, at_zero.index, f"the history of {name}")
            values[name] = [partial(_entry_of, value, group) for group in order]
    travelling = (given.hidden, given.breaks) if isinstance(given, Histories) else ()
    return Histories(by_entry(system, argument, values, "state"), *travelling)


def _entry_of(function: Callable[[float], Any], group: int, t: float) -> Any:
    return list(function(t))[group]


def _tables(name: str, table: Any, groups: tuple[str, ...]) -> Any:
    """A pandas Series, or a DataFrame with a column for each group. Dates count in days from the last."""
    if groups:
        return [_tables(f"{name}[{group}]", table.rename(columns=str)[group], ()) for group in groups]
    with blaming(f"the history of {name}"):
        if table.ndim != 1 or not len(table):
            raise ModelError("a table must be a Series with some rows, or have a column for each group")
        index = np.asarray(table.index if table.index.dtype.kind != "M" else table.index - table.index.max())
        index = index / np.timedelta64(1, "D") if index.dtype.kind == "m" else index
        t, values = arguments.finite_array("its index", index), arguments.finite_array("it", table.to_numpy())
        order = t.argsort()
        if len(np.unique(t)) < len(t):
            raise ModelError("its index holds a time twice")
        if not t.min() < 0 <= t.max():
            raise ModelError(
                f"its index runs from {t.min():g} to {t.max():g}, but a history must run from before t = 0 "
                "up to 0; subtract the time at which the run starts"
            )
    return _Table(t[order], Pieces.linear(t[order], values[None, order]).coefficients)


def resolve_past(model: Model, history: History | None, initial: Mapping[str, Any] | None = None) -> Past:
    given = histories(model, history)
    past = _past(model, *_resolved(model, given, _jumps(model, initial), {}), given.breaks)
    fresh = [m.states for m in system_of(model).memories if past.states[m.states[0]] not in given.hidden]
    return replace(past, recollected=tuple(chain(*fresh))) if fresh else past


def extended_past(model: Model, past: Past) -> Past:
    """For a model that watches more than the one whose past this is."""
    slopes = [None] * len(past.before) if past.slopes is None else past.slopes.tolist()
    functions = {state: _checked(past.states[state], function) for state, function in past.functions.items()}
    courses = {i: Course(x, slopes[i], functions.get(i)) for i, x in enumerate(past.before.tolist())}
    courses = {state: course for state, course in courses.items() if state not in past.recollected}
    Recollection(system_of(model), parameter_inputs(model), courses)
    ordered = [courses[state] for state in range(len(courses))]
    starts = [*past.start, *(course.value for course in ordered[len(slopes) :])]
    return _past(model, ordered, starts, past.breaks)


def _checked(name: str, function: Callable[[float], float]) -> Callable[[float], float]:
    return function if hasattr(function, "many") else partial(_value, name, function)


def _past(model: Model, courses: list[Course], starts: list[Any], breaks: tuple[float, ...]) -> Past:
    slopes = np.array([0.0 if course.slope is None else np.ravel(course.slope)[0] for course in courses])
    before, start = (
        [x if type(x) is float else float(np.ravel(x)[0]) for x in values]
        for values in ([course.value for course in courses], starts)
    )
    return Past(
        states=system_of(model).state_names,
        before=np.array(before),
        start=np.array(start),
        functions={state: course.function for state, course in enumerate(courses) if course.function},
        slopes=slopes if slopes.any() else None,
        breaks=breaks,
    )


def _jumps(model: Model, initial: object) -> dict[str, float]:
    given = histories(model, initial, "initial")
    return {name: arguments.finite(f"the initial value of {name}", x) for name, x in given.items()}


def _resolved(
    model: Model, given: Histories, jumps: dict[str, float], varied: Mapping[str, Floats]
) -> tuple[list[Course], list[Any]]:
    """The history and the start of every state. `varied` holds columns."""
    system, shown = system_of(model), {**model.initial, **dict(given.items())}
    before: dict[str, Any] = without_negative_dust(
        model, {name: _value(name, x, 0.0) for name, x in shown.items()}
    )
    jumps = {name: x for name, x in without_negative_dust(model, before | jumps).items() if name in jumps}
    for argument, values in (
        ("history", before if given else {}),
        ("initial", before | jumps if jumps else {}),
    ):
        if values:
            with blaming(argument):
                check_bounds(model, values)
    own = {name: column for name, column in varied.items() if name in shown}
    before |= {
        name: x
        for name, x in ((following(model, varied) if varied else {}) | own).items()
        if name not in given
    }

    def travelled(state: int) -> Course:
        name = system.state_names[state]
        past = given.hidden[name]
        return Course(_value(name, past, 0.0), function=past if callable(past) else None)

    courses: dict[int, Course] = {}
    starts: dict[int, Any] = {}
    for name, stages in zip(model.states, system.stages, strict=True):
        count, function = len(stages), shown[name] if callable(shown[name]) else None
        if count == 1:
            courses[stages[0]] = Course(
                before[name], function=function and _checked(name, function) if system.memories else function
            )
        elif name in given and system.state_names[stages[0]] in given.hidden:
            courses.update(zip(stages, map(travelled, stages), strict=True))
        else:
            share = function and partial(_share, name, function, count)
            courses |= dict.fromkeys(stages, Course(before[name] / count, function=share))
        if (value := own.get(name, jumps.get(name))) is not None:
            starts |= dict.fromkeys(stages, value / count if count > 1 else value)
    for memory in (m for m in system.memories if system.state_names[m.states[0]] in given.hidden):
        for state, course in zip(memory.states, map(travelled, memory.states), strict=True):
            if not course.function:
                courses[state] = steady_course(system, memory, course.value)
            elif memory.kind != "window" or not system.structure.is_for_analysis:
                courses[state] = course
    if system.memories or any(isinstance(x, _Table) for x in given.values()):
        inputs = parameter_inputs(model, varied)
        _check_tables(model, given, inputs)
        Recollection(system, inputs, courses)
    ordered = [courses[state] for state in range(len(system.states))]
    return ordered, [starts.get(state, course.value) for state, course in enumerate(ordered)]


def _share(name: str, function: Callable[[float], float], count: int, t: float) -> float:
    return _value(name, function, t) / count


def _check_tables(model: Model, given: Histories, inputs: Mapping[Any, Any]) -> None:
    for name, table in given.items():
        if isinstance(table, _Table):
            reach = reaches(system_of(model), inputs, with_tails=False)[model.states.index(name)]
            if table.edges[0] > -reach * (1 - _SLACK):
                raise ModelError(
                    remedy("{history:history}: ")
                    + f"the table of {name} begins at t = {table.edges[0]:g}, but the model reads it back to "
                    f"t = {-reach:g}; add a row for that time"
                )


class PathPasts(NamedTuple):
    """What follows from `vary`, beyond its own columns, by position of the state.

    Attributes:
        start, before: As in `Past`, with a value for each path.
        functions: The histories that differ by path and in time.
    """

    start: dict[int, Floats]
    before: dict[int, Floats]
    functions: dict[int, Pieces]

    def of_paths(self, paths: Any) -> PathPasts:
        start, before = ({state: x[paths] for state, x in values.items()} for values in self[:2])
        return PathPasts(start, before, {state: x.of_paths(paths) for state, x in self.functions.items()})


def pasts_by_path(
    model: Model, history: History | None, initial: object, varied: Mapping[str, Floats]
) -> PathPasts:
    system = system_of(model)
    if not varied or (len(system.states) == len(model.states) and not following(model, varied)):
        return PathPasts({}, {}, {})
    given, jumps = histories(model, history), _jumps(model, initial)
    paths, reach = len(next(iter(varied.values()))), reaches(system, parameter_inputs(model, varied))
    remembering = {state for memory in system.memories for state in memory.states}

    def part(first: int, count: int) -> PathPasts:
        found = PathPasts({}, {}, {})
        columns = {name: values[first : first + count, None] for name, values in varied.items()}
        for state, (course, start) in enumerate(zip(*_resolved(model, given, jumps, columns), strict=True)):
            for values, value in ((found.start, start), (found.before, course.value)):
                if np.ndim(value) == 2 and value is not columns.get(system.state_names[state]):
                    values[state] = np.broadcast_to(value[:, 0], count)
            if state in remembering and reach[state]:
                edges, function = -reach[state] * np.array([FAR, 1.0, 0.0]), course.function
                if function is None and np.ndim(line := course.at(edges)) == 2:
                    function = Pieces.linear(edges, np.broadcast_to(line, (count, len(edges))))
                if isinstance(function, Pieces) and len(function.coefficients) == count:
                    found.functions[state] = function
        return found

    # Equal in size, so that none has one path and takes that for all.
    edges = np.linspace(0, paths, 2 + (paths // _PATHS_AT_ONCE if _is_sampled(system, given) else 0)).astype(
        int
    )
    parts = [part(first, stop - first) for first, stop in pairwise(edges.tolist())]
    start, before = ({i: np.concatenate([one[k][i] for one in parts]) for i in parts[0][k]} for k in (0, 1))  # type: ignore[misc]
    return PathPasts(
        start, before, {i: Pieces.joined([one.functions[i] for one in parts]) for i in parts[0].functions}
    )


def _is_sampled(system: System, given: Histories) -> bool:
    """Whether the past of some memory may change in time."""
    of_time = graph.TIME in graph.leaves(memory.of for memory in system.memories)
    return of_time or any(map(callable, given.values()))
