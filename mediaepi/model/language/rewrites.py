"""Rewrites for populations that reach 0, and for whole people, whose counts must survive rounding."""

from collections.abc import Sequence

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import ZERO, Node, apply

_DUST = 1e-12  # of the last term of a difference
# The arguments whose sign passes to the result.
_SIGNED = dict.fromkeys(("add", "sub", "mul", "scale", "neg", "min", "max"), slice(None)) | {
    "div": slice(1),
    "where": slice(1, None),
}


def with_empty_shares(roots: Sequence[Node]) -> list[Node]:
    """A share such as I/(S + I) is 0 once nobody is left."""
    moving = graph.dependents(roots, lambda node: node.op in ("state", "lagged", "flow"))
    new: dict[Node, Node] = {}
    for node in graph.walk(roots):
        new[node] = graph.rebuild(node, [new[arg] for arg in node.args])
        if node.op == "div" and moving.issuperset(node.args):
            new[node] = apply("where", new[node.args[0]], new[node], 0)
    return [new[root] for root in roots]


def with_whole_windows(roots: Sequence[Node]) -> list[Node]:
    """7*window(x, 0, 7) loses its division and its product, since 7*(29/7) is not 29."""
    new: dict[Node, Node] = {}
    sums: dict[Node, tuple[Node, Node]] = {}  # of a window, or a sum of some: (the width, it times the width)
    for old in graph.walk(roots):
        node = new[old] = graph.rebuild(old, [new[arg] for arg in old.args])
        if node.op not in ("add", "mul", "div"):
            continue
        a, b = node.args
        if node.op == "div" and a.op == "sub" and a.args[1].op == "lagged" and not graph.of_states([b]):
            sums[node] = b, a
        elif node.op == "add" and a in sums and b in sums and sums[a][0] is sums[b][0]:
            sums[node] = sums[a][0], sums[a][1] + sums[b][1]
        elif node.op == "mul":
            new[old] = next((sums[x][1] for x, y in ((a, b), (b, a)) if x in sums and sums[x][0] is y), node)
    return [new[root] for root in roots]


def without_negative_rounding(rates: Sequence[Node]) -> list[Node]:
    """1 - 0.8 - 0.2 is below 0, and so may x*y - x*y be if one product is fused. Those become 0."""
    order, deciding = graph.walk(rates), set(rates)
    for node in reversed(order):
        if node in deciding and node.op in _SIGNED:
            deciding.update(node.args[_SIGNED[node.op]])
    new: dict[Node, Node] = {}
    for node in order:
        value = new[node] = graph.rebuild(node, [new[arg] for arg in node.args])
        is_difference = node.op == "sub" or (
            node.op == "add" and any(x.op in ("sub", "neg") for x in node.args)
        )
        if is_difference and node in deciding:
            is_dust = apply("le", -value, _DUST * apply("abs", new[node.args[1]]))
            new[node] = apply("where", is_dust, apply("max", value, ZERO), value)
    return [new[rate] for rate in rates]
