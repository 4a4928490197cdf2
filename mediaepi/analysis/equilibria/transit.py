"""How much of each state's flows is in transit, where a flow that reads the past is itself delayed.

In E' = new - new(t - T), T*new is in transit at rest, whatever delays `new` holds. So each term counts with
its own age, which is that of its youngest plain factor: a delay of the whole term adds to that age, and the
ages that a flow has anyway cancel in every total.
"""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import product

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import ZERO, Node, apply
from mediaepi.model.system import System

_NONE = frozenset[Node]()

Ages = tuple[frozenset[Node], frozenset[Node]]
"""The delays of a term's plain factors, such as S or I(t - tau), and those inside its other parts."""


def in_transit(system: System, drift: Sequence[Node]) -> list[Node] | None:
    """For each equation, the sum of its terms times their ages. None if no term mixes two delays."""
    if len(system.delays) < 2:
        return None
    still = [state for state, rate in zip(system.states, drift, strict=True) if rate is ZERO]
    moving = graph.dependents(drift, lambda node: node.op in ("state", "lagged") and node not in still)
    sums: dict[Node, dict[Ages, Node]] = {}
    for node in graph.walk(drift):
        sums[node] = _by_ages(node, sums) if node in moving else {(_NONE, _NONE): node}
    terms = [sums[rate] for rate in drift]
    if all(len((plain | other) - {ZERO}) < 2 for row in terms for plain, other in row):
        return None
    return [graph.total(_age(system, ages) * term for ages, term in row.items()) for row in terms]


def _age(system: System, ages: Ages) -> Node:
    delays = ages[0] or ages[1]
    if not delays or ZERO in delays:
        return ZERO
    return reduce(partial(apply, "min"), [delay for delay in system.delays if delay in delays])


def _by_ages(node: Node, sums: dict[Node, dict[Ages, Node]]) -> dict[Ages, Node]:
    """The node as a sum, with one part for all its terms that have the same delays."""
    if not node.args:
        return {(frozenset([node.value[1] if node.op == "lagged" else ZERO]), _NONE): node}
    first, last = sums[node.args[0]], sums[node.args[-1]]
    if node.op in ("add", "sub", "neg"):
        parts = [*(first.items() if node.op != "neg" else ())]
        parts += [(ages, term if node.op == "add" else -term) for ages, term in last.items()]
    elif node.op == "mul":
        parts = [
            ((a[0] | b[0], a[1] | b[1]), x * y) for (a, x), (b, y) in product(first.items(), last.items())
        ]
    elif node.op == "div":
        parts = [
            ((plain, other | _delays([last])), term / node.args[1]) for (plain, other), term in first.items()
        ]
    else:
        parts = [((_NONE, _delays([sums[arg] for arg in node.args])), node)]
    merged: dict[Ages, Node] = {}
    for ages, term in parts:
        merged[ages] = merged.get(ages, ZERO) + term
    return merged


def _delays(sums: list[dict[Ages, Node]]) -> frozenset[Node]:
    return frozenset(delay for parts in sums for plain, other in parts for delay in plain | other)
