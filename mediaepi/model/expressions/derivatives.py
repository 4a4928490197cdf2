"""Exact derivatives of the expression graph, by forward accumulation."""

import math
from collections.abc import Callable, Mapping, Sequence

from mediaepi.model.expressions.graph import (
    ONE,
    PIECEWISE_CONSTANT,
    ZERO,
    Node,
    apply,
    dot,
    halves,
    quotient,
    walk,
)


def _power(y: Node, a: Node, b: Node, da: Node, db: Node) -> Node:
    if b.op == "const" and b.value >= 1:
        return b * a ** (b - 1) * da
    by_base = apply("scale", da, apply("scale", b, a ** (b - 1)))
    return by_base + apply("scale", db, apply("scale", y, apply("log", a)))


def _dot(y: Node, *args_and_slopes: Node) -> Node:
    (row, vector), (row_slopes, vector_slopes) = map(halves, halves(args_and_slopes))
    return dot(row_slopes, vector) + dot(row, vector_slopes)


# Each rule takes the node, its arguments and their derivatives. At a kink it takes the first branch.
_RULES: dict[str, Callable[..., Node]] = {
    "add": lambda y, a, b, da, db: da + db,
    "sub": lambda y, a, b, da, db: da - db,
    "mul": lambda y, a, b, da, db: da * b + a * db,
    "scale": lambda y, a, b, da, db: apply("scale", da, b) + apply("scale", a, db),
    "div": lambda y, a, b, da, db: (da - y * db) / b,
    "neg": lambda y, a, da: -da,
    "pow": _power,
    "dot": _dot,
    "exp": lambda y, a, da: y * da,
    "log": lambda y, a, da: da / a,
    "expm1": lambda y, a, da: apply("exp", a) * da,
    "log1p": lambda y, a, da: da / (1 + a),
    "erf": lambda y, a, da: 2 / math.sqrt(math.pi) * apply("exp", -(a * a)) * da,
    "mod": lambda y, a, b, da, db: da - quotient(a, b) * db,
    "sqrt": lambda y, a, da: apply("scale", da, 0.5 / y),
    "sin": lambda y, a, da: apply("cos", a) * da,
    "cos": lambda y, a, da: -(apply("sin", a) * da),
    "tanh": lambda y, a, da: (1 - y * y) * da,
    "atan": lambda y, a, da: da / (1 + a * a),
    "abs": lambda y, a, da: apply("where", apply("lt", a, 0), -da, da),
    "min": lambda y, a, b, da, db: apply("where", apply("lt", b, a), db, da),
    "max": lambda y, a, b, da, db: apply("where", apply("lt", a, b), db, da),
    "where": lambda y, c, a, b, dc, da, db: apply("where", c, da, db),
}


def _along(order: Sequence[Node], direction: Mapping[Node, Node]) -> dict[Node, Node]:
    """The derivatives that are not identically zero."""
    slopes = dict(direction)
    moving = slopes.keys()
    for node in order:
        if moving.isdisjoint(node.args) or node in slopes:
            continue
        if node.op not in PIECEWISE_CONSTANT:
            slope = _RULES[node.op](node, *node.args, *(slopes.get(arg, ZERO) for arg in node.args))
            if slope is not ZERO:
                slopes[node] = slope
    return slopes


def directional(roots: Sequence[Node], direction: Mapping[Node, Node]) -> list[Node]:
    """The derivative of each root when each leaf moves at the rate that `direction` gives it.

    A lagged state is an input of its own: it moves neither with its state nor with its delay.
    """
    slopes = _along(walk(roots), direction)
    return [slopes.get(root, ZERO) for root in roots]


def jacobian(roots: Sequence[Node], inputs: Sequence[Node]) -> list[list[Node]]:
    """Rows by root, columns by input."""
    reached: dict[Node, list[Node]] = {leaf: [] for leaf in inputs}  # in a large model, few nodes each
    sources: dict[Node, set[Node]] = {}
    for node in walk(roots):
        sources[node] = {node} if node in reached else set().union(*map(sources.__getitem__, node.args))
        for leaf in sources[node]:
            reached[leaf].append(node)
    columns = [_along(reached[leaf], {leaf: ONE}) for leaf in inputs]
    return [[column.get(root, ZERO) for column in columns] for root in roots]
