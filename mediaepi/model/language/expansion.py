"""Expands groups, flows, stages and memory to one equation for each state."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count, islice

from mediaepi.errors import ModelError, quoted, unknown
from mediaepi.model.expressions import graph, groups, limits
from mediaepi.model.expressions.graph import ZERO, Node
from mediaepi.model.expressions.groups import Value, entry_name, entry_names, for_groups, rank, shaped
from mediaepi.model.expressions.parser import Parser, RankParser
from mediaepi.model.expressions.tokens import tokenise
from mediaepi.model.language.events import Event, check_condition
from mediaepi.model.language.flows import Network
from mediaepi.model.language.memory import Memories, stage_name
from mediaepi.model.language.people import People, apportioned, is_no_count, lot, nearest_whole
from mediaepi.model.language.rewrites import with_empty_shares
from mediaepi.model.language.structure import End, Structure, Texts, WrittenEvent, WrittenFlow, blaming

_PER_GROUP = "; write sum(...) for all groups together, or name an entry as in I[{}]"


@lru_cache(maxsize=128)
def states_per_group(structure: Structure, initial: Texts) -> frozenset[str]:
    """Those of `structure.per_group`, and all that become so through it, their equations or their flows."""
    found = {end.state for flow in structure.flows for end in flow.ends if end.group is not None}
    found |= structure.per_group
    scope = {name: shaped([graph.parameter(0)], 1, axes) for name, axes in structure.parameters}
    scope |= {name.removesuffix("[]"): shaped([graph.noise(0)], 1, "[" in name) for name in structure.noise}
    ends = {flow.name: [end.state for end in flow.ends] for flow in structure.flows if not _has_entry(flow)}
    named, states, known = structure.named_in_order(), structure.states, -1
    while known < len(found):
        known, parser = len(found), RankParser(scope)
        scope |= {name: shaped([graph.state(0)], 1, name in found) for name in states}
        for place, name, text in named:
            with blaming(place):
                scope[name] = parser.parse(text)
            if name in ends and (rank(scope[name]) or not found.isdisjoint(ends[name])):
                scope[name] = shaped(groups.nodes_of(scope[name]), 1, 1)
                found.update(ends[name])
        for role, texts in (("equation for", structure.equations), ("initial value of", initial)):
            for name, text in texts:
                with blaming(f"{role} {name}"):
                    if rank(parser.parse(text)):
                        found.add(name)
                        scope[name] = shaped([graph.state(0)], 1, 1)
    return frozenset(found)


def _has_entry(flow: WrittenFlow) -> bool:
    return any(end.group is not None for end in flow.ends)


def _by_stage(stages: Sequence[int], value: Node) -> dict[int, Node]:
    """A new value is spread evenly. One that is a change of the old leaves those who stay in their stages."""
    old = list(map(graph.state, stages))
    if len(stages) == 1 or set(old).isdisjoint(graph.leaves([value])):
        return dict.fromkeys(stages, value / len(stages))
    whole = graph.total(old)
    falls, added = (
        graph.apply("lt", graph.apply("abs", value), graph.apply("abs", whole)),
        (value - whole) / len(stages),
    )
    return {x.value: graph.apply("where", falls, x * (value / whole), x + added) for x in old}


def _whole_by_stage(stages: Sequence[int], value: Node) -> dict[int, Node]:
    whole = graph.apply("max", nearest_whole(value), 0)
    return dict(
        zip(stages, apportioned(list(_by_stage(stages, whole).values()), whole, lot(stages[0])), strict=True)
    )


def rewritten(value: Value, *rewrites: Callable[[Sequence[Node]], list[Node]]) -> Value:
    nodes = groups.nodes_of(value)
    for rewrite in rewrites:
        nodes = rewrite(nodes)
    return nodes[0] if isinstance(value, Node) else shaped(nodes, len(value), value.ndim)


class Expansion:
    """The states that users see come first. A later stage or a memory is a hidden state after them.

    Attributes:
        scope: What each written name stands for.
        stages: For each state that users see, the positions of its stages; the first is its own.
        own_states: How many states there are without those of `Structure.watched`.
        people: The model in whole people, if the structure counts them. `scope` then holds `graph.flow`s.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, self.labels, self.scope = structure, structure.groups, dict[str, Value]()
        self.parameter_names = self._declare(dict(structure.parameters), map(graph.parameter, count()))
        limits.check("parameters", len(self.parameter_names), limits.PARAMETERS)
        noises = {name.removesuffix("[]"): int("[" in name) for name in structure.noise}
        self.noise_names = self._declare(noises, map(graph.noise, count()))
        limits.check("noises", len(self.noise_names), limits.NOISES)
        self.noises = tuple(map(graph.noise, range(len(self.noise_names))))
        self._declare_states()
        self.memories = Memories(
            len(self.state_names), structure.is_for_analysis, self.noises, structure.counts_people
        )
        last = len(self.parameter_names) - 1
        for former, position in enumerate(structure.changed, last - len(structure.changed)):
            is_early, new = graph.apply("lt", graph.TIME, graph.parameter(last)), graph.parameter(position)
            self.memories.courses[new] = graph.apply("where", is_early, graph.parameter(former), new)
        self.parser, self.network = (
            Parser(self.scope, self.labels, self.memories.remember, self.memories.courses),
            Network(self.stages),
        )

        flows = {flow.name: flow for flow in structure.flows}
        for place, name, text in structure.named_in_order():
            with blaming(place):
                is_flow = name in flows
                self.scope[name] = (
                    self._flow(flows[name], self._parsed(text)) if is_flow else self.parser.parse(text)
                )
        rates = self.network.equations() | self._by_state("equation for", structure.equations)
        self.infections = {
            stage: inflow if stage == state else ZERO
            for state, inflow in self._by_state("infections of", structure.infections).items()
            for stage in self.stages[state]
        }
        self.events = [event for written in structure.events for event in self._events(written)]
        limits.check("events", len(self.events), limits.EVENTS)
        self.own_states = len(self.state_names) + len(self.memories.names)
        self.watched = [node for text in structure.watched for node in groups.nodes_of(self._parsed(text))]

        own = [rates.get(i, ZERO) for i in range(len(self.state_names))]
        self.equations = [*own, *self.memories.with_rates(self.memories.equations)]
        self.people = None
        if structure.counts_people:
            self.people = People(
                self._counted, self.network.flows, own + self.memories.equations, self.memories
            )
        self.state_names += self.memories.names
        for event in self.events:
            with blaming(f"event {event.name}"):
                check_condition(event, self.equations)

    def _parsed(self, text: str) -> Value:
        """Outside memory, the name of a flow means its rate."""
        value = self.parser.parse(text)
        return rewritten(value, with_empty_shares, self.memories.with_rates) if self._counted else value

    def _declare(self, axes: Mapping[str, int], leaves: Iterator[Node]) -> list[str]:
        names: list[str] = []
        for name, own in axes.items():
            names += entry_names(name, self.labels, own)
            self.scope[name] = shaped(list(islice(leaves, len(self.labels) ** own)), len(self.labels), own)
        return names

    def _declare_states(self) -> None:
        structure, lengths = self.structure, dict(self.structure.stages)
        axes = {name: int(name in structure.per_group) for name in structure.states}
        sizes = [len(self.labels) ** own * lengths.get(name, 1) for name, own in axes.items()]
        limits.check("states", sum(sizes), limits.STATES)
        self.shown_names = [entry for name in axes for entry in entry_names(name, self.labels, axes[name])]
        self._positions = {name: position for position, name in enumerate(self.shown_names)}
        self.state_names, self.stages = list(self.shown_names), list[tuple[int, ...]]()
        for position, name in enumerate(self.shown_names):
            length, first = lengths.get(name.partition("[")[0], 1), len(self.state_names)
            self.state_names[position], *later = (stage_name(name, stage, length) for stage in range(length))
            self.state_names += later
            self.stages.append((position, *range(first, len(self.state_names))))
        self._declare(axes, (graph.total(map(graph.state, stages)) for stages in self.stages))
        ends = {End(end.state) for flow in structure.flows for end in flow.ends if structure.counts_people}
        self._counted = {
            stage for end in ends for state in self._entries(end) for stage in self.stages[state]
        }

    def _entries(self, end: End) -> list[int]:
        """The positions of a state's entries, or of the one that is named."""
        if end.group is None:
            axes = int(end.state in self.structure.per_group)
            return [self._positions[name] for name in entry_names(end.state, self.labels, axes)]
        groups.position_of(end.group, self.labels)
        if end.state not in self.structure.per_group:
            raise ModelError(f"{end.state} is not per group, so it has no entry {quoted(end.group)}")
        return [self._positions[entry_name(end.state, [end.group])]]

    def _matched(self, end: End, value: Value) -> Iterator[tuple[int, Node]]:
        positions = self._entries(end)
        if rank(value) > 1:
            raise ModelError("this is a matrix; multiply it with a value for each group, as in C @ I")
        if rank(value) and (end.group or end.state not in self.structure.per_group):
            raise ModelError(
                f"this is per group, but {self.shown_names[positions[0]]} is one state"
                + _PER_GROUP.format(self.labels[0])
            )
        return zip(positions, for_groups(value, len(positions)), strict=True)

    def _by_state(self, role: str, texts: Texts) -> dict[int, Node]:
        found: dict[int, Node] = {}
        for name, text in texts:
            with blaming(f"{role} {name}"):
                found.update(self._matched(self._end(name), self._parsed(text)))
        return found

    def _end(self, name: str) -> End:
        state, labels = groups.split_entry(name)
        if state not in self.structure.states or len(labels) > 1:
            if state in dict(self.structure.parameters):
                raise ModelError(f'{state} is a parameter; make it a state, with the equation {state} = "0"')
            raise ModelError(unknown("state", name, self.structure.states))
        return End(state, *labels)

    def _flow(self, flow: WrittenFlow, rate: Value) -> Value:
        ends = {end: dict(self._matched(end, rate)) for end in flow.ends}
        whole = [end.state for end in ends if not end.group and end.state in self.structure.per_group]
        if whole and _has_entry(flow):
            raise ModelError(f"{whole[0]} is per group, so name its entry too: {whole[0]}[{self.labels[0]}]")
        rates = list(ends[flow.ends[0]].values())
        sources, targets = (list(ends[end]) if end else [None] * len(rates) for end in flow[1:3])  # type: ignore[index]
        names = list(entry_names(flow.name, self.labels, bool(whole)))
        ends_stay = len({end.state for end in ends}) == 2
        moved = [
            self.network.add(*own, ends_stay) for own in zip(names, sources, targets, rates, strict=True)
        ]
        if self.structure.counts_people:
            self.memories.rates.update(zip(names, moved, strict=True))
            moved = list(map(graph.flow, names))
        return shaped(moved, len(self.labels), bool(whole))

    def _events(self, written: WrittenEvent) -> Iterator[Event]:
        with blaming(f"event {written.name}"):
            terms = [self._without_noise(text) for text in written.texts]
            if (axes := max(map(rank, terms))) > 1:
                raise ModelError(f"{written.trigger} is a matrix")
        values = {}
        for name, text in written.sets:
            with blaming(f"event {written.name}, which sets {name}"):
                values[name] = self._end(name), self._without_noise(text)
        for group, name in enumerate(entry_names(written.name, self.labels, axes)):
            sets: dict[int, Node] = {}
            miscounts: dict[str, Node] = {}
            for target, (end, value) in values.items():
                if axes:  # the event of one group sets that group's entries
                    is_whole = not end.group and end.state in self.structure.per_group
                    end = end._replace(group=self.labels[group]) if is_whole else end
                    value = value if isinstance(value, Node) else value[group]
                with blaming(f"event {written.name}, which sets {target}"):
                    for state, node in self._matched(end, value):
                        if state in self._counted:
                            miscounts[self.shown_names[state]] = is_no_count(node)
                        spread = _whole_by_stage if state in self._counted else _by_stage
                        sets |= spread(self.stages[state], node)
            own = tuple(term if isinstance(term, Node) else term[group] for term in terms)
            yield Event(name, written.trigger, own, sets, miscounts)

    def _without_noise(self, text: str) -> Value:
        """A flow or a definition counts at zero noise, as it does in a recorder."""
        for token in tokenise(text):
            if token.text in self.structure.noise or f"{token.text}[]" in self.structure.noise:
                raise ModelError(f"{token.text} is a white noise, which has no value at one instant")
        value = self._parsed(text)
        quiet = graph.substitute(groups.nodes_of(value), dict.fromkeys(self.noises, ZERO))
        return shaped(quiet, len(self.labels), rank(value))
