"""The equations of a model as a graph, without the values of its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mediaepi.arguments import Floats, Mask
from mediaepi.errors import ModelError, quoted
from mediaepi.model.expressions import graph, groups, limits
from mediaepi.model.expressions.derivatives import jacobian
from mediaepi.model.expressions.graph import TIME, ZERO, Node
from mediaepi.model.expressions.parser import Parser
from mediaepi.model.language.expansion import Expansion, rewritten
from mediaepi.model.language.memory import Memories
from mediaepi.model.language.structure import Structure, blaming
from mediaepi.results import read_only


class Lag(NamedTuple):
    """A state at t - delay. The numbers are positions in `System.states` and `System.delays`."""

    node: Node
    state: int
    delay: int


class System:
    """Models that differ in values alone share one system, so it is the key for all that is compiled.

    The first states are those that users see, or their first stages. The hidden ones follow.

    Attributes:
        states, parameters, noises: The leaves, in the model's order.
        state_names, parameter_names, noise_names: Their names, with one for each entry.
        shown_names, stages: The states that users see, and the positions of the stages of each.
        own_states: How many states there are without those that are only watched.
        written_names: All that the model declares, bare.
        matrices: The entries of each parameter that is one, row by row.
        names: The node that each name of one number stands for.
        equations: The right-hand sides, noise included.
        infections: The inflow of new infections at zero noise, by position of the infected state.
        events, certain_events: All, and those that remain with the noise off.
        delays: The distinct delays, as expressions of parameters.
        lags, lag_nodes: The distinct delayed terms.
        sampled_lags: Those that are read between steps, by events or by what is watched.
        knots, requirements: What the values of the parameters must meet.
        people: The model in whole people, if its structure counts them, and else None. Memory then tells a
            flow's name from its rate, so it may have more states.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, written = structure, Expansion(structure)
        self.state_names, self.shown_names = tuple(written.state_names), tuple(written.shown_names)
        self.parameter_names, self.noise_names = tuple(written.parameter_names), tuple(written.noise_names)
        self.stages, self.own_states = tuple(written.stages), written.own_states
        self.states = tuple(map(graph.state, range(len(self.state_names))))
        self.parameters = tuple(map(graph.parameter, range(len(self.parameter_names))))
        self.noises, self.written_names = written.noises, written.scope.keys()
        self._scope, self._memories, self.people = written.scope, written.memories, written.people
        self.names: dict[str, Node] = {}
        for name, value in written.scope.items():
            entries = groups.entry_names(name, structure.groups, groups.rank(value))
            self.names.update(zip(entries, written.memories.with_rates(groups.nodes_of(value)), strict=True))
        self.names.update(zip(self.state_names, self.states, strict=True))
        self.matrices = [
            groups.nodes_of(written.scope[name]) for name, axes in structure.parameters if axes > 1
        ]
        self.memories = tuple(written.memories.found)
        leaves_out_chance = structure.is_quiet or structure.is_for_analysis
        self.events = tuple(e for e in written.events if not (leaves_out_chance and e.trigger == "rate"))
        self.certain_events = tuple(event for event in self.events if event.trigger != "rate")

        equations = [
            ZERO if state in structure.held else rate for state, rate in enumerate(written.equations)
        ]
        inflows: Sequence[Node] = self.without_noise(list(written.infections.values()))
        if structure.is_for_analysis:
            equations, inflows = graph.without_dots(equations), graph.without_dots(inflows)
        self.equations = self.without_noise(equations) if structure.is_quiet else tuple(equations)
        self.infections = dict(zip(written.infections, inflows, strict=True))
        self.knots = tuple(written.parser.knots)
        self.requirements = [*written.memories.requirements]
        self.requirements += [each for event in written.events for each in event.requirements()]

        sampled = [*(node for event in self.events for node in event.nodes), *written.watched]
        nodes = graph.walk([*self.equations, *inflows, *sampled, *written.memories.pasts.values()])
        limits.check("operations", len(nodes), limits.OPERATIONS)
        self._index_lags(nodes)
        limits.check("delayed terms", len(self.lags), limits.LAGS)
        read_between_steps = set(graph.leaves(sampled))
        self.sampled_lags = tuple(lag for lag in self.lags if lag.node in read_between_steps)
        self._differs_for_analysis = (
            any(node.op == "dot" for node in nodes)
            or any(memory.kind == "window" for memory in self.memories)
            or self.has_random_events
        )

    def _copy_from(self, source: System) -> None:
        """All but what its properties have cached, since that follows from its equations."""
        vars(self).update({key: value for key, value in vars(source).items() if not hasattr(System, key)})

    def _index_lags(self, nodes: Sequence[Node]) -> None:
        self.lag_nodes = terms = [node for node in nodes if node.op == "lagged"]
        self.delays: tuple[Node, ...] = tuple(dict.fromkeys(node.value[1] for node in terms))
        position = {delay: index for index, delay in enumerate(self.delays)}
        self.lags = tuple(Lag(node, node.value[0], position[node.value[1]]) for node in terms)

    def changed(self, **changes: Any) -> System:
        """The system for other fields of the structure."""
        return parsed(replace(self.structure, **changes))

    @cached_property
    def for_analysis(self) -> System:
        """The form that can rest, with the same positions: a window's state is the window's own value.

        Products with a matrix are written out, and random events are left out.
        """
        return self.changed(is_for_analysis=True) if self._differs_for_analysis else self

    @cached_property
    def continuous(self) -> System:
        """With `People.equations`: the part that takes a step of Euler's method beside the counted states."""
        if self.people is None:
            return self
        part = object.__new__(System)
        part._copy_from(self)
        part.equations, part.people = self.people.equations, None
        return part

    @property
    def has_random_events(self) -> bool:
        return len(self.events) > len(self.certain_events)

    def shown(self, x: NDArray[Any]) -> NDArray[Any]:
        """From all states along the last axis, or anything linear in them, to those that users see."""
        values = x[..., : len(self.stages)]
        staged = [stages for stages in self.stages if len(stages) > 1]
        values = values.copy() if staged else values
        for stages in staged:
            values[..., stages[0]] = x[..., stages].sum(axis=-1)
        return values

    def spread(self, shown: Iterable[float]) -> Floats:
        """From the states that users see to all: evenly over the stages, and 0 for memory."""
        x = np.zeros(len(self.states))
        for value, stages in zip(shown, self.stages, strict=True):
            x[list(stages)] = value / len(stages)
        return x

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
        return TIME in graph.leaves(self.drift) or bool(self.certain_events)

    @cached_property
    def unread(self) -> Mask:
        """The states that the drift never reads, such as a count of all cases so far."""
        of_events = [node for event in self.events for node in event.nodes]
        read = set(graph.leaves(self.steadied([*self.drift, *of_events])))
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
        return [self.parameter_names[leaf.value] for leaf in graph.leaves(nodes)]

    def parse(self, text: object, place: str, *, delays: bool = False) -> Node:
        """A further expression of the model's names, at zero noise; `place` names it in errors."""
        (name, node), *others = self.parse_each(text, place, delays=delays).items()
        if others or name != text:
            raise ModelError(
                f"{place} {quoted(text)}: this is per group; write sum(...) for all groups together, "
                f"or name an entry as in {name}"
            )
        return node

    def parse_each(self, text: object, place: str, *, delays: bool = False) -> dict[str, Node]:
        """As `parse`, for an expression that may be per group: its entries, by names that parse too."""
        with blaming(f"{place} {quoted(text)}"):
            if not isinstance(text, str):
                raise ModelError("expected an expression as text")
            value, memories = self._drafted(text)
            if groups.rank(value) > 1:
                raise ModelError("this is a matrix; name an entry, as in C[0, 1]")
            nodes = self.without_noise(groups.nodes_of(value))
            is_delayed = any(leaf.op == "lagged" for leaf in graph.leaves(nodes))
            if len(memories.found) > len(self._memories.found) or (is_delayed and not delays):
                raise ModelError(
                    "delayed values and memory cannot be used here; use an expression of present states"
                )
        stem = text if text in self._scope else f"({text})"
        names = groups.entry_names(stem, self.structure.groups, 1) if groups.rank(value) else [text]
        return dict(zip(names, nodes, strict=True))

    def _drafted(self, text: str) -> tuple[groups.Value, Memories]:
        memories = self._memories.draft()
        value = Parser(self._scope, self.structure.groups, memories.remember, memories.courses).parse(text)
        return rewritten(value, memories.with_rates), memories

    def watching(self, texts: Iterable[object]) -> System:
        """With the memory and the delayed states of these expressions. Its first states are those of this."""
        new = [text for text in texts if isinstance(text, str) and _needs_watching(self, text)]
        return self.changed(watched=(*self.structure.watched, *dict.fromkeys(new))) if new else self

    def lacks_memory_for(self, text: object) -> bool:
        """Whether an expression has memory of its own, or reads some at an age that the equations do not."""
        more, remembering = self.watching([text]), {i for memory in self.memories for i in memory.states}
        ages = {lag.node for lag in more.lags if lag.state in remembering}
        return len(more.states) > len(self.states) or not ages.issubset(self.lag_nodes)


@lru_cache(maxsize=256)
def _needs_watching(system: System, text: str) -> bool:
    with suppress(ValueError):  # whoever parses it in earnest says where the fault lies
        value, memories = system._drafted(text)
        lags = {leaf for leaf in graph.leaves(groups.nodes_of(value)) if leaf.op == "lagged"}
        return len(memories.found) > len(system.memories) or bool(
            lags.difference(lag.node for lag in system.sampled_lags)
        )
    return False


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
