"""How much of an expression's value can be rounding."""

from collections.abc import Sequence

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional
from mediaepi.model.expressions.graph import ONE, PIECEWISE_CONSTANT, ZERO, Node, apply


def term_sizes(roots: Sequence[Node]) -> list[Node]:
    """How far each root moves, to first order, if t, the states and each sum are all off by their own size.

    Times the machine's precision, this is the noise in the root. It is far above the root where terms cancel.
    """
    sizes: dict[Node, Node] = {}
    for node in graph.walk(roots):
        if node.op in ("time", "state", "lagged"):
            sizes[node] = apply("abs", node)
        elif node.op not in PIECEWISE_CONSTANT and any(arg in sizes for arg in node.args):
            sizes[node] = _size(node, [sizes.get(arg, ZERO) for arg in node.args])
    return [sizes.get(root, apply("abs", root)) for root in roots]


def arithmetic_sizes(roots: Sequence[Node]) -> list[Node]:
    """The same if t and the states are exact, and only each operation is off by the size of its result."""
    sizes: dict[Node, Node] = {}
    for node in graph.walk(roots):
        if node.op in ("time", "state", "lagged"):
            sizes[node] = ZERO
        elif node.op not in PIECEWISE_CONSTANT and any(arg in sizes for arg in node.args):
            given = [sizes.get(arg, ZERO) for arg in node.args]
            if node.op == "where":
                sizes[node] = apply("where", node.args[0], *given[1:])
            elif node.op == "dot":  # its partial sums are no larger than the sum of the terms' sizes
                row, vector = graph.halves(node.args)
                sizes[node] = _passed_on(node, given) + graph.dot(_absolute(row), _absolute(vector))
            else:
                sizes[node] = _passed_on(node, given) + apply("abs", node)
    return [sizes.get(root, ZERO) for root in roots]


def _size(node: Node, sizes: Sequence[Node]) -> Node:
    if node.op == "where":
        return apply("where", node.args[0], *sizes[1:])
    if node.op in ("add", "sub", "neg"):
        terms = zip(node.args, sizes, strict=True)
        return graph.total(apply("abs", arg) if size is ZERO else size for arg, size in terms)
    if node.op == "dot":  # a term that is constant counts too, as in a sum
        (_, vector), (of_row, of_vector) = graph.halves(node.args), graph.halves(sizes)
        parts = zip(vector, of_row, of_vector, strict=True)
        return _passed_on(node, [*of_row, *(apply("abs", x) if a is b is ZERO else b for x, a, b in parts)])
    passed_on = _passed_on(node, sizes)
    return passed_on if node.op in ("mul", "div") else passed_on + apply("abs", node)


def _absolute(nodes: Sequence[Node]) -> list[Node]:
    return [apply("abs", node) for node in nodes]


def _passed_on(node: Node, sizes: Sequence[Node]) -> Node:
    if node.op == "dot":
        (row, vector), (of_row, of_vector) = graph.halves(node.args), graph.halves(sizes)
        by_row = graph.dot(of_row, _absolute(vector)) if set(of_row) != {ZERO} else ZERO
        return by_row + graph.dot(_absolute(row), of_vector)
    stand_ins = [graph.symbol("argument", index) for index in range(len(sizes))]
    alone = apply(node.op, *stand_ins)
    partials = [directional([alone], {stand_in: ONE})[0] for stand_in in stand_ins]
    partials = graph.substitute(partials, dict(zip(stand_ins, node.args, strict=True)))
    return graph.total(
        apply("scale", size, apply("abs", partial)) for size, partial in zip(sizes, partials, strict=True)
    )
