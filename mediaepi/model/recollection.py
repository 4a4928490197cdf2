"""What the memory of a model holds up to t = 0, from the history of its other states."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import TIME, Node
from mediaepi.model.language.memory import Memory
from mediaepi.model.pieces import Pieces, gauss_points
from mediaepi.model.system import System

_STEADY = 1e-12  # of a value: a past that changes less is constant
_AGES_AN_E_FOLD = 8


class Course(NamedTuple):
    """The history of one state: `value + slope*t`, or else a `function`. A number may be a column by path."""

    value: Any
    slope: Any = None
    function: Callable[[float], float] | None = None

    def at(self, times: Floats) -> Any:
        if self.function is None:
            return self.value if self.slope is None else self.value + self.slope * times
        if hasattr(self.function, "many"):
            return self.function.many(times)
        return np.vectorize(self.function, otypes=[float])(times)


def at_rest(system: System, shown: Floats, p: Floats) -> Floats:
    """All states in the form for analysis, if those that users see have always had these values."""
    x = system.spread(shown)
    inputs = dict(zip(system.parameters, p, strict=True)) | {TIME: 0.0} if system.memories else {}
    for memory in (memory for memory in system.memories if memory.kind != "total"):
        (of,) = system.without_noise([memory.of])
        past = {leaf: x[_state_of(leaf)] for leaf in graph.leaves([of]) if leaf.op in ("state", "lagged")}
        x[memory.states] = graph.evaluate([of], inputs | past)[0]
    return x


def reaches(system: System, inputs: Mapping[Node, Any], with_tails: bool = True) -> dict[int, float]:
    """How far back the history of each state is read. The weights of `erlang` end only in a tail."""
    found: dict[int, float] = defaultdict(float)

    def read(leaves: list[Node], span: float) -> None:
        for leaf in (leaf for leaf in leaves if leaf.op in ("state", "lagged")):
            delay = graph.evaluate([leaf.value[1]], inputs)[0] if leaf.op == "lagged" else 0.0
            found[_state_of(leaf)] = max(found[_state_of(leaf)], span + float(np.max(delay)))

    read(system.lag_nodes, 0.0)
    for memory in reversed(system.memories):
        if memory.kind == "window" or (memory.kind == "erlang" and with_tails):
            read(graph.leaves([memory.of]), _span(system, memory, inputs, found))
    return found


def _span(system: System, memory: Memory, inputs: Mapping[Node, Any], reach: Mapping[int, float]) -> float:
    """How far back what it remembers is needed."""
    own = max(reach[state] for state in memory.states)
    longest = float(np.max(graph.evaluate(memory.spans, inputs)[-1]))
    if memory.kind == "erlang":
        return own + longest * _tail(len(memory.states))
    return own + longest if system.structure.is_for_analysis else max(own, longest)


def _tail(shape: int) -> float:
    """In means: the age beyond which less than 1e-16 of the weight lies."""
    return 1 + 9 / math.sqrt(shape) + 30 / shape


def _state_of(leaf: Node) -> int:
    return int(leaf.value if leaf.op == "state" else leaf.value[0])


class Recollection:
    """Adds the memories to `courses`, by position. Those that are there already have come with a history."""

    def __init__(self, system: System, inputs: Mapping[Node, Any], courses: dict[int, Course]) -> None:
        self.system, self._inputs, self._courses = system, inputs, courses
        self._reach: dict[int, float] = {}
        for memory in system.memories:
            if memory.states[0] not in courses:
                courses.update(zip(memory.states, self._courses_of(memory), strict=True))

    def _courses_of(self, memory: Memory) -> list[Course]:
        if memory.kind == "total":
            return [Course(0.0)]
        past = self._past_of(memory)
        if not np.isfinite(past.coefficients if isinstance(past, Pieces) else past).all():
            raise ModelError(f"{memory.name} starts from the history, where what it remembers is not finite")
        if not isinstance(past, Pieces):
            return [steady_course(self.system, memory, past)] * len(memory.states)
        spans = graph.evaluate(memory.spans, self._inputs)
        if memory.kind == "erlang":
            shape = len(memory.states)
            return [
                self._course(state, lambda t, j=stage: _weighted(past, spans[0], shape, j, t))  # type: ignore[misc]
                for stage, state in enumerate(memory.states)
            ]
        total, (a, b) = past.integral(), spans
        if not self.system.structure.is_for_analysis:
            return [Course(0.0, function=total)]
        return [self._course(memory.states[0], lambda t: (total.many(t - a) - total.many(t - b)) / (b - a))]

    def _past_of(self, memory: Memory) -> Any:
        """What it remembers: `Pieces`, or its one value."""
        (of,) = self.system.without_noise([memory.of])
        leaves = graph.leaves([of])
        read = {leaf: self._courses[_state_of(leaf)] for leaf in leaves if leaf.op in ("state", "lagged")}
        constants = {leaf: self._inputs[leaf] for leaf in leaves if leaf.op == "parameter"}
        delays = {x: graph.evaluate([x.value[1]], self._inputs)[0] for x in read if x.op == "lagged"}

        def at(times: Floats) -> Any:
            past = {leaf: course.at(times - delays.get(leaf, 0.0)) for leaf, course in read.items()}
            return graph.evaluate([of], constants | past | {TIME: times})[0]

        if TIME not in leaves and all(course.function is None for course in read.values()):
            return at(np.zeros(1))
        self._reach = self._reach or reaches(self.system, self._inputs)
        pieces = Pieces.fitted(at, _span(self.system, memory, self._inputs, self._reach))
        values = pieces.many(gauss_points(pieces.edges)[0].ravel())
        is_steady = (np.ptp(values, axis=1) <= _STEADY * np.abs(values[:, 0])).all()
        return at(pieces.edges[:1]) if is_steady else pieces

    def _course(self, state: int, function: Callable[[Floats], Floats]) -> Course:
        span = self._reach[state]
        return Course(function(np.zeros(1)), function=Pieces.fitted(function, span) if span else None)


def steady_course(system: System, memory: Memory, value: Any) -> Course:
    """That of a state of a memory whose value has always been the same."""
    adds_up = memory.kind == "window" and not system.structure.is_for_analysis
    return Course(0.0, slope=value) if adds_up else Course(value)


def _weighted(past: Pieces, mean: Any, shape: int, stage: int, times: Floats) -> Floats:
    """One stage of an Erlang chain at these times, shaped (paths, times)."""
    rate, youngest, oldest = shape / mean, np.min(mean) / shape / 2, np.max(mean) * _tail(shape)
    grid = np.geomspace(youngest, oldest, math.ceil(_AGES_AN_E_FOLD * math.log(oldest / youngest)))
    columns = []
    for t in times:
        ages, weights = (x.ravel() for x in gauss_points(np.union1d(grid, (t - past.edges).clip(0, oldest))))
        density = rate * np.exp(stage * np.log(rate * ages) - rate * ages - math.lgamma(stage + 1))
        columns.append((past.many(t - ages) * density * weights).sum(axis=-1))
    return np.stack(columns, axis=-1)
