"""Flows between states, and stays in stages, as equations."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mediaepi.errors import ModelError, quoted
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional
from mediaepi.model.expressions.graph import ONE, ZERO, Node, apply
from mediaepi.model.expressions.groups import ENTRY, split_entry
from mediaepi.model.language.structure import End, WrittenFlow, blaming

_END = ENTRY.pattern.replace("?P<name>", "?:").replace("?P<labels>", "?:")
_ARROW = re.compile(rf"\s*(?P<source>{_END})?(?:->|→)\s*(?P<target>{_END})?(?P<colon>:?)")


def written_flow(name: str, text: str) -> WrittenFlow:
    with blaming(f"flow {name}"):
        return _written_flow(name, text)


def _written_flow(name: str, text: str) -> WrittenFlow:
    match = _ARROW.match(text)
    if not match or not match["colon"]:
        fault = "lacks the colon before its rate" if match else "does not begin with a state and an arrow"
        raise ModelError(f'{quoted(text)} {fault}; write "S -> I: rate", "-> S: rate" or "I ->: rate"')
    source, target = (_end(match[side]) if match[side] else None for side in ("source", "target"))
    if source == target:
        raise ModelError(f"it leads from {source.state} to itself" if source else "it names no state")
    return WrittenFlow(name, source, target, " " * match.end() + text[match.end() :])  # keeps the columns


def _end(text: str) -> End:
    state, labels = split_entry(text)
    if len(labels) > 1:
        raise ModelError(f"{quoted(text.strip())} is no state: a state has one entry for each group")
    return End(state, *labels)


class Flow(NamedTuple):
    """People who move between two positions of `System.states`; None is outside the model.

    `hazard` is the rate for each of the source, if the rate can be read as a multiple of the source.
    One that `is_within_stay` leads to the next stage, and is no part of what its name means.
    """

    name: str
    source: int | None
    target: int | None
    rate: Node
    hazard: Node | None
    is_within_stay: bool = False


def overdraft(flow: Flow, state_names: Sequence[str]) -> ModelError:
    assert flow.source is not None
    source = state_names[flow.source]
    return ModelError(
        f"the rate of the flow {flow.name} does not vanish when {source} is empty, so it would move whole "
        f"people who are not there. For a stay of nearly fixed length, write the rate as {source}/tau and "
        f"list {source.partition('[')[0]} under `stages`. For a fixed number of people in a unit of time, "
        f"write number*({source} > 0)"
    )


class Network:
    """The flows of a model. A compartment is the position of a state that users see.

    Attributes:
        flows: With one for each stage on which a written flow acts, and those from stage to stage.
    """

    def __init__(self, stages: Sequence[Sequence[int]]) -> None:
        self._stages, self.flows = stages, list[Flow]()
        self._hazards: dict[int, dict[Node, Node]] = {}

    def add(self, name: str, source: int | None, target: int | None, rate: Node, ends_stay: bool) -> Node:
        """Adds a flow between compartments, and returns the rate at which people really move."""
        stages = () if source is None else self._stages[source]
        hazard = None if source is None else self._hazard(source, rate)
        if source is None or len(stages) == 1:
            self.flows.append(Flow(name, source, target, rate, hazard))
            return rate
        op = "mul" if hazard else "scale"  # an empty stage loses nobody, even if the quotient is infinite
        hazard = own = hazard or _quotient(rate, stages)
        onward: Sequence[int | None] = [None] * len(stages) if target is None else self._stages[target]
        if ends_stay:
            hazard, onward = len(stages) * hazard, [*stages[1:], target]
        for stage, following in zip(stages, onward, strict=True):
            leaving, is_within_stay = apply(op, graph.state(stage), hazard), ends_stay and stage != stages[-1]
            self.flows.append(Flow(name, stage, following, leaving, hazard, is_within_stay))
        if ends_stay:
            rate = self.flows[-1].rate
            self._hazards[source][rate] = own  # so that another exit can be a share of this one
        return rate

    def _hazard(self, source: int, rate: Node) -> Node | None:
        whole = graph.total(map(graph.state, self._stages[source]))
        return per_capita(rate, self._hazards.setdefault(source, {whole: ONE, ZERO: ZERO}))

    def equations(self) -> dict[int, Node]:
        """Constant hazards are added up first, as an author would: -(gamma + mu)*I is one operation."""
        sums: dict[int, Node] = defaultdict(lambda: ZERO)
        hazards: dict[int, Node] = defaultdict(lambda: ZERO)
        for flow in self.flows:
            if flow.target is not None:
                sums[flow.target] += flow.rate
        for flow in self.flows:
            if flow.source is None:
                continue
            if flow.hazard and all(leaf.op == "parameter" for leaf in graph.leaves([flow.hazard])):
                hazards[flow.source] += flow.hazard
            else:
                sums[flow.source] -= flow.rate
        return {state: sums[state] - hazards[state] * graph.state(state) for state in {*sums, *hazards}}


def per_capita(rate: Node, known: Mapping[Node, Node]) -> Node | None:
    """The rate with its source taken out as a factor. `known` has that for some nodes."""
    found = dict(known)
    for node in graph.walk([rate], stop=known):
        if node in found or not node.args:
            continue
        a, b = node.args[0], node.args[-1]
        if node.op in ("mul", "div") and a in found:
            found[node] = apply(node.op, found[a], b)
        elif node.op in ("mul", "scale") and b in found:
            found[node] = a * found[b]
        elif node.op in ("add", "sub", "neg", "min", "max") and a in found and b in found:
            found[node] = apply(node.op, *(found[arg] for arg in node.args))
        elif node.op == "where" and node.args[1] in found and b in found:
            found[node] = apply("where", a, found[node.args[1]], found[b])
        elif node.op == "pow" and a in found and b.op == "const" and b.value >= 1:
            found[node] = found[a] * a ** (b.value - 1)
    return found.get(rate)


def _quotient(rate: Node, stages: Sequence[int]) -> Node:
    """For a rate such as min(gamma*I, beds). Where the source is empty it is the limit."""
    nodes, leaves = list(map(graph.state, stages)), graph.leaves([rate])
    points = dict(zip(leaves, np.random.default_rng(0).uniform(0.2, 0.9, (len(leaves), 8)), strict=True))
    if (np.abs(graph.evaluate([rate], points | dict.fromkeys(nodes, 0.0))[0]) > 0).any():
        raise ModelError(
            "its source is in [stages], so its rate must vanish when the source is empty, as gamma*I does"
        )
    roots = [node for node in graph.following(graph.walk([rate]), nodes) if node.op in ("sqrt", "pow")]
    gain = directional([rate], {leaf: ONE for leaf in leaves if leaf.op == "noise"})
    if not set(roots).isdisjoint(graph.walk(gain)):
        raise ModelError(
            "its source is in [stages], which would all share its noise, but noise such as sqrt(I)*xi is "
            "independent in each; write the stages as states, and give each flow a noise of its own"
        )
    whole = graph.total(nodes)
    return apply("where", apply("eq", whole, 0), directional([rate], {nodes[0]: ONE})[0], rate / whole)
