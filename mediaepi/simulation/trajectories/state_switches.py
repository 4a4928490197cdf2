"""Turns the switches that depend on states into modes, which the solver holds fixed over a step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mediaepi.model import graph
from mediaepi.model.derivatives import directional
from mediaepi.model.graph import ONE, TIME, ZERO, Node, apply


@dataclass(frozen=True)
class Held:
    """Equations in terms of `modes`. A mode should be 1 where its guard is positive, and 0 elsewhere."""

    equations: list[Node]
    modes: list[Node]
    guards: list[Node]


def hold_switches(roots: Sequence[Node]) -> Held:
    modes: dict[Node, Node] = {}

    def less(a: Node, b: Node) -> Node:
        return modes.setdefault(b - a, graph.symbol("mode", len(modes)))

    def held(node: Node, args: list[Node]) -> Node:
        a, b = args[0], args[-1]
        match node.op:
            case "lt":
                return less(a, b)
            case "le":
                return 1 - less(b, a)
            case "min":
                return apply("where", less(b, a), b, a)
            case "max":
                return apply("where", less(a, b), b, a)
            case "abs":
                return apply("where", less(a, ZERO), -a, a)
            case "steps":
                edges, levels = node.value
                passed = graph.total(1 - less(a, graph.const(edge)) for edge in edges)
                return graph.steps(passed, range(1, len(edges) + 1), levels)
        return graph.rebuild(node, args)

    of_states = graph.of_states(roots)
    new: dict[Node, Node] = {}
    for node in graph.walk(roots):
        if node in of_states and node.args:
            new[node] = held(node, [new.get(arg, arg) for arg in node.args])
    return Held([new.get(root, root) for root in roots], list(modes.values()), list(modes))


def guard_rates(held: Held, states: Sequence[Node], slopes: Sequence[Node]) -> list[Node]:
    """How fast each guard moves. NaN if it reads the past, or if another guard reads its mode."""
    rates = directional(held.guards, {TIME: ONE, **dict(zip(states, slopes, strict=True))})
    delayed = graph.dependents(held.guards, lambda node: node.op == "lagged")
    nested = set(graph.leaves(held.guards))
    return [
        graph.const(math.nan) if guard in delayed or mode in nested else rate
        for guard, mode, rate in zip(held.guards, held.modes, rates, strict=True)
    ]
