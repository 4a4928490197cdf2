"""The equations of a model as a graph, without the values of its parameters."""

import graphlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from mediaepi.arguments import Mask
from mediaepi.errors import Message, ModelError, listed, quoted
from mediaepi.model import graph, limits
from mediaepi.model.derivatives import jacobian
from mediaepi.model.graph import TIME, ZERO, Node
from mediaepi.model.parser import Parser
from mediaepi.model.tokens import tokenise
from mediaepi.results import read_only

Texts = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Structure:
    """All that decides a model's equations, as text."""

    equations: Texts
    definitions: Texts
    infections: Texts
    parameters: tuple[str, ...]
    noise: tuple[str, ...]


class Lag(NamedTuple):
    """A state at t - delay. The numbers are positions in `System.states` and `System.delays`."""

    node: Node
    state: int
    delay: int


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Says where in the model a fault lies."""
    try:
        yield
    except ValueError as error:
        raise ModelError(Message(f"{place}: ", error)) from None


class System:
    """Models that differ in values alone share one system, so it is the key for all that is compiled.

    Attributes:
        states, parameters, noises: The leaves, in the model's order.
        names: The node that each name stands for.
        equations: The right-hand sides as written, noise included.
        infections: The inflow of new infections at zero noise, by position of the infected state.
        delays: The distinct delays, as expressions of parameters.
        lags, lag_nodes: The distinct delayed terms.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.state_names = state_names = tuple(name for name, _ in structure.equations)
        self.states = tuple(map(graph.state, range(len(state_names))))
        self.parameters = tuple(map(graph.parameter, range(len(structure.parameters))))
        self.noises = tuple(map(graph.noise, range(len(structure.noise))))
        declared = (*state_names, *structure.parameters, *structure.noise)
        self.names = dict(zip(declared, (*self.states, *self.parameters, *self.noises), strict=True))
        parser = Parser(self.names)
        for name, text in _in_order_of_use(dict(structure.definitions)):
            with blaming(f"definition of {name}"):
                self.names[name] = parser.parse(text)
        self.equations = _parse_all(parser, "equation for", structure.equations)
        inflows = self.without_noise(_parse_all(parser, "infections of", structure.infections))
        infected = [state_names.index(name) for name, _ in structure.infections]
        self.infections = dict(zip(infected, inflows, strict=True))
        self.knots = tuple(parser.knots)

        nodes = graph.walk([*self.equations, *inflows])
        limits.check("operations", len(nodes), limits.OPERATIONS)
        self.lag_nodes = terms = [node for node in nodes if node.op == "lagged"]
        limits.check("delayed terms", len(terms), limits.LAGS)
        self.delays: tuple[Node, ...] = tuple(dict.fromkeys(node.value[1] for node in terms))
        position = {delay: index for index, delay in enumerate(self.delays)}
        self.lags = tuple(Lag(node, node.value[0], position[node.value[1]]) for node in terms)

    def __reduce__(self) -> tuple[object, ...]:
        return parsed, (self.structure,)

    def without_noise(self, nodes: Sequence[Node]) -> tuple[Node, ...]:
        return tuple(graph.substitute(nodes, dict.fromkeys(self.noises, ZERO)))

    @cached_property
    def drift(self) -> tuple[Node, ...]:
        return self.without_noise(self.equations)

    @cached_property
    def diffusion(self) -> tuple[tuple[Node, ...], ...]:
        """The derivative by each noise at zero noise: rows by state, columns by noise."""
        return tuple(self.without_noise(row) for row in jacobian(self.equations, self.noises))

    @cached_property
    def depends_on_time(self) -> bool:
        return TIME in graph.leaves(self.drift)

    @cached_property
    def unread(self) -> Mask:
        """The states that the drift never reads, such as a count of all cases so far."""
        read = set(graph.leaves(self.steadied(self.drift)))
        return read_only([state not in read for state in self.states])

    @cached_property
    def accumulators(self) -> dict[int, Mask]:
        """The states that may only add up, by position, each with those that follow from it and itself.

        Nothing feeds back from such a state. What reads it adds up too, or only watches the infection.
        """
        readers: list[list[int]] = [[] for _ in self.states]
        for reader, rate in enumerate(self.steadied(self.drift)):
            for leaf in graph.leaves([rate]):
                if leaf.op == "state":
                    readers[leaf.value].append(reader)
        reached = {
            state: _downstream(readers, state) for state, own in enumerate(readers) if state not in own
        }
        open_ended = {state: later for state, later in reached.items() if state not in later}
        driven = {reader for own in readers for reader in own}

        def only_watch(state: int, later: set[int]) -> bool:
            is_idle = later <= open_ended.keys()
            return is_idle or bool(self.infections and state in driven and later.isdisjoint(self.infections))

        return {
            state: read_only(np.isin(np.arange(len(readers)), [state, *later]))
            for state, later in open_ended.items()
            if only_watch(state, later)
        }

    @cached_property
    def adding_up(self) -> Mask:
        """All of `accumulators`, and all that follows from them."""
        return read_only(np.any([np.zeros(len(self.states)), *self.accumulators.values()], axis=0))

    def steadied(self, nodes: Sequence[Node]) -> list[Node]:
        """With each delayed state equal to the present one."""
        return graph.substitute(nodes, {lag.node: self.states[lag.state] for lag in self.lags})

    @cached_property
    def delay_names(self) -> list[str]:
        """The parameters that enter a delay."""
        return self.parameters_in(self.delays)

    def parameters_in(self, nodes: Sequence[Node]) -> list[str]:
        """The names in expressions of parameters, in order of first use."""
        return [self.structure.parameters[leaf.value] for leaf in graph.leaves(nodes)]

    def parse(self, text: object, place: str, *, delays: bool = False) -> Node:
        """A further expression of the model's names, at zero noise; `place` names it in errors."""
        with blaming(f"{place} {quoted(text)}"):
            if not isinstance(text, str):
                raise ModelError("expected an expression as text")
            node = self.without_noise([Parser(self.names).parse(text)])[0]
            if not delays and any(leaf.op == "lagged" for leaf in graph.leaves([node])):
                raise ModelError(
                    "delayed values cannot be used here; use an expression of present states, "
                    "or add a state with this term as its equation, which adds it up"
                )
            return node


@lru_cache(maxsize=128)
def parsed(structure: Structure) -> System:
    return System(structure)


def active_noises(system: System, values: Mapping[Node, Any]) -> tuple[int, ...]:
    """A noise whose intensity is 0 needs no random numbers. A parameter may be missing, or an array."""
    known = {leaf: value for leaf, value in values.items() if isinstance(value, float)}
    constants = _constants_beside_noise(system, frozenset(known))
    # Only 0 and 1 decide, so an optimiser that tries other values finds the answer ready.
    pairs = zip(constants, graph.evaluate(constants, known), strict=True)
    return _noises_left(system, tuple((node, float(value)) for node, value in pairs if value in (0, 1)))


@lru_cache(maxsize=64)
def _constants_beside_noise(system: System, known: frozenset[Node]) -> list[Node]:
    noisy = graph.following(graph.walk(system.equations), system.noises)
    return graph.constants_of([root for root in system.equations if root in noisy], known.__contains__)


@lru_cache(maxsize=64)
def _noises_left(system: System, decided: tuple[tuple[Node, float], ...]) -> tuple[int, ...]:
    values = {node: graph.const(value) for node, value in decided}
    leaves = graph.leaves(graph.substitute(system.equations, values))
    return tuple(sorted(leaf.value for leaf in leaves if leaf.op == "noise"))


def _downstream(readers: Sequence[Sequence[int]], state: int) -> set[int]:
    found: set[int] = set()
    waiting = [state]
    while waiting:
        new = set(readers[waiting.pop()]) - found
        found |= new
        waiting += new
    return found


def _parse_all(parser: Parser, role: str, texts: Texts) -> tuple[Node, ...]:
    nodes = []
    for name, text in texts:
        with blaming(f"{role} {name}"):
            nodes.append(parser.parse(text))
    return tuple(nodes)


def _in_order_of_use(definitions: Mapping[str, str]) -> list[tuple[str, str]]:
    needs = {}
    for name, text in definitions.items():
        with blaming(f"definition of {name}"):
            needs[name] = [token.text for token in tokenise(text) if token.text in definitions]
    try:
        return [(name, definitions[name]) for name in graphlib.TopologicalSorter(needs).static_order()]
    except graphlib.CycleError as error:
        raise ModelError(f"definitions depend on themselves in a circle: {listed(error.args[1])}") from None
