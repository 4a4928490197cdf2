"""How much of an expression's value can be rounding."""

from collections.abc import Sequence

from mediaepi.model import graph
from mediaepi.model.derivatives import directional
from mediaepi.model.graph import COMPARISONS, ONE, ZERO, Node, apply


def term_sizes(roots: Sequence[Node]) -> list[Node]:
    """How far each root moves, to first order, if t, the states and each sum are all off by their own size.

    Times the machine's precision, this is the noise in the root. It is far above the root where terms cancel.
    """
    sizes: dict[Node, Node] = {}
    for node in graph.walk(roots):
        if node.op in ("time", "state", "lagged"):
            sizes[node] = apply("abs", node)
        elif node.op != "steps" and node.op not in COMPARISONS and any(arg in sizes for arg in node.args):
            sizes[node] = _size(node, [sizes.get(arg, ZERO) for arg in node.args])
    return [sizes.get(root, apply("abs", root)) for root in roots]


def arithmetic_sizes(roots: Sequence[Node]) -> list[Node]:
    """The same if t and the states are exact, and only each operation is off by the size of its result."""
    sizes: dict[Node, Node] = {}
    for node in graph.walk(roots):
        if node.op in ("time", "state", "lagged"):
            sizes[node] = ZERO
        elif node.op != "steps" and node.op not in COMPARISONS and any(arg in sizes for arg in node.args):
            given = [sizes.get(arg, ZERO) for arg in node.args]
            if node.op == "where":
                sizes[node] = apply("where", node.args[0], *given[1:])
            else:
                sizes[node] = _passed_on(node, given) + apply("abs", node)
    return [sizes.get(root, ZERO) for root in roots]


def _size(node: Node, sizes: Sequence[Node]) -> Node:
    if node.op == "where":
        return apply("where", node.args[0], *sizes[1:])
    if node.op in ("add", "sub", "neg"):
        terms = zip(node.args, sizes, strict=True)
        return graph.total(apply("abs", arg) if size is ZERO else size for arg, size in terms)
    passed_on = _passed_on(node, sizes)
    return passed_on if node.op in ("mul", "div") else passed_on + apply("abs", node)


def _passed_on(node: Node, sizes: Sequence[Node]) -> Node:
    stand_ins = [graph.symbol("argument", index) for index in range(len(sizes))]
    alone = apply(node.op, *stand_ins)
    partials = [directional([alone], {stand_in: ONE})[0] for stand_in in stand_ins]
    partials = graph.substitute(partials, dict(zip(stand_ins, node.args, strict=True)))
    return graph.total(
        apply("scale", size, apply("abs", partial)) for size, partial in zip(sizes, partials, strict=True)
    )
