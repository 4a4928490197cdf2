"""The terms of a model that follow from the time, and so can be known without running it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import TIME, ZERO, Node, apply
from mediaepi.model.spelling import spelt
from mediaepi.model.system import System
from mediaepi.simulation.trajectories.time_switches import time_switches

_SUMS = ("add", "sub")


class Forcing(NamedTuple):
    """A term in which something switches or turns.

    Attributes:
        name: Its text and its equation, for a message.
        term: In t, the parameters, the `start_of` clocks, and symbols for what else it reads.
        held: What each of those symbols stands for.
        switches: The ends of the pairs of `time_switches`, one pair after the other.
    """

    name: str
    term: Node
    held: Mapping[Node, Node]
    switches: list[Node]


def start_of(state: int) -> Node:
    return graph.symbol("start of", state)


def input_for(leaf: Node) -> Node:
    """What the value that is given for a parameter or a state stands for in a forcing."""
    return start_of(leaf.value) if leaf.op == "state" else leaf


def start_inputs(start: Sequence[Any]) -> dict[Node, Any]:
    return {start_of(state): value for state, value in enumerate(start)}


@lru_cache(maxsize=128)
def clocks(system: System) -> dict[Node, Node]:
    """The states that change at a constant rate, such as c' = 1, and their delayed values, in terms of t."""
    moving = graph.dependents(system.equations, lambda node: not node.args and not _is_fixed(node))
    jumping = {state for event in system.events for state in event.sets}
    jumping.update(state for memory in system.memories if memory.kind == "window" for state in memory.states)
    rates = {i: rate for i, rate in enumerate(system.equations) if rate not in moving and i not in jumping}
    readings = {system.states[state]: start_of(state) + rate * TIME for state, rate in rates.items()}
    for lag in system.lags:
        if lag.state in rates:
            elapsed = apply("max", TIME - system.delays[lag.delay], 0)
            readings[lag.node] = start_of(lag.state) + rates[lag.state] * elapsed
    return readings


def _is_fixed(leaf: Node) -> bool:
    return leaf.op in ("const", "parameter")


@lru_cache(maxsize=128)
def reads_time(system: System) -> bool:
    return TIME in graph.leaves(graph.substitute(system.equations, clocks(system)))


@lru_cache(maxsize=128)
def forcings(system: System, zeros: frozenset[Node]) -> list[Forcing]:
    """Those of the drift and the noise, where the parameters in `zeros` are 0. A part precedes its whole."""
    readings = graph.substitute(list(clocks(system).values()), dict.fromkeys(zeros, ZERO))
    replacements = dict(zip(clocks(system), readings, strict=True)) | dict.fromkeys(zeros, ZERO)
    rows = [[drift, *diffusion] for drift, diffusion in zip(system.drift, system.diffusion, strict=True)]
    written = graph.walk(root for row in rows for root in row)
    timed = dict(zip(written, graph.substitute(written, replacements), strict=True))
    original = {timed[node]: node for node in reversed(written)}
    equation_of: dict[Node, str] = {}
    for state, row in zip(system.state_names, rows, strict=True):
        for node in graph.walk(map(timed.__getitem__, row), stop=equation_of):
            equation_of.setdefault(node, state)
    found = [
        _forcing(f"{spelt(system, original[term])} in the equation for {equation_of[term]}", term)
        for term in _terms([timed[root] for row in rows for root in row])
    ]
    return [forcing for forcing in found if forcing.switches]


def _terms(roots: Sequence[Node]) -> Iterator[Node]:
    """The largest parts that hold no state, and those that join several, as S*(t > a)*(t < b) does."""
    order, of_states = graph.walk(roots), graph.of_states(roots)
    of_time = graph.following(order, [TIME])
    used = {*roots, *(arg for node in of_states for arg in node.args)}
    partial_sums = {node.args[0] for node in of_states if node.op in _SUMS}
    sources: dict[Node, frozenset[Node]] = {}
    joins = set()
    for node in filter(of_time.__contains__, order):
        if node not in of_states:
            sources[node] = frozenset([node])
            if node in used:
                yield node
            continue
        parts = {sources[arg] for arg in node.args if arg in sources}
        sources[node] = frozenset().union(*parts)
        continues_a_join = node.op in _SUMS and node.args[0].op in _SUMS and node.args[0] in joins
        if len(parts) > 1 or continues_a_join:
            joins.add(node)
            if node.op not in _SUMS or node not in partial_sums:
                yield node


def _forcing(name: str, term: Node) -> Forcing:
    of_time, of_states = graph.dependents([term], lambda node: node is TIME), graph.of_states([term])
    timeless = of_states - of_time
    parts = [node for node in graph.walk([term], stop=timeless) if node in timeless]
    symbols = {part: graph.symbol("held", index) for index, part in enumerate(parts)}
    (term,) = graph.substitute([term], symbols)
    sharp, smooth = time_switches([term])
    held = {symbol: part for part, symbol in symbols.items()}
    return Forcing(name, term, held, [end for pair in (*sharp, *smooth) for end in pair])


def held_values(forcing: Forcing, system: System, inputs: Mapping[Node, Any]) -> dict[Node, Any]:
    """As they are at t = 0, or else 1: a factor that starts at 0 must not hide what it multiplies."""
    at_start = {state: inputs[start_of(state.value)] for state in system.states}
    values = graph.evaluate(system.steadied(list(forcing.held.values())), {**inputs, **at_start})
    return {
        symbol: np.where(np.isfinite(value) & (value != 0), value, 1.0)
        for symbol, value in zip(forcing.held, values, strict=True)
    }
