"""Turns the switches that depend on states into modes, which the solver holds fixed over a step."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional
from mediaepi.model.expressions.graph import ONE, TIME, ZERO, Node, apply

_BITS = 20  # of a whole number: a step that passed more cells than they count would end the run as chattering
_MOST_PLAIN_EDGES = 32  # of a table, each with a mode of its own
_FAR = 1e300  # where the outer cells of a table end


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

    def counted(x: Node, cell: Node, start_of: Callable[[Node], Node], bits: int) -> Node:
        """The number of the `cell` that x is in, modulo 2^bits, as modes.

        They are its Gray code, so one of them flips at each border, and a solution can slide along that.
        """
        number, digit = ZERO, ZERO
        for bit in reversed(range(bits)):
            shift, span = (0, 2**bit) if bit == bits - 1 else (2**bit, 2 ** (bit + 1))
            run = apply("floor", (cell + shift) / span)
            first, is_odd = run * span - shift, run - 2 * apply("floor", run / 2)
            # Never 0, since a border belongs to the cell above it whatever that cell's bit is.
            depth = apply("min", x - start_of(first), start_of(first + span) - x) + sys.float_info.min
            digit = apply("ne", digit, less(ZERO, apply("where", is_odd, depth, -depth)))
            number = 2 * number + digit
        return number

    def whole(x: Node, cell: Node) -> Node:
        low = counted(x, cell, lambda number: number, _BITS)
        return low + 2**_BITS * apply("floor", (cell - low) / 2**_BITS + 0.5)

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
            case "floor":
                return whole(a, apply("floor", a))
            case "mod":
                cell = graph.quotient(a, b)
                return apply("mod", a, b) + b * (cell - whole(a / b, cell))
            case "steps" if len(node.value[0]) > _MOST_PLAIN_EDGES:
                edges, levels = node.value
                numbers, starts = range(1, len(edges) + 2), (-_FAR, *edges, _FAR)
                cell = graph.steps(a, edges, range(len(levels)))
                passed = counted(a, cell, lambda i: graph.steps(i, numbers, starts), len(edges).bit_length())
                return graph.steps(passed, numbers[:-1], levels)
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
