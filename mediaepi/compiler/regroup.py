"""Rewrites products so that all that is constant over a run leaves the loop.

`beta*S*I/N` becomes `(beta/N) * (S*I)`: one division fewer, and the factor is free once it is fused into
a sum. This moves a result by a few units in the last place. Sums are never reordered.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import ONE, Node

_FAR_FROM_ZERO = 1e-100  # absolute: a sum with such a term is 0, or has a finite reciprocal


def regroup(
    roots: Sequence[Node],
    is_constant: Callable[[Node], bool],
    clocks: Sequence[Node],
    leading: int | None = None,
) -> list[Node]:
    """`is_constant` judges leaves. Expressions of `clocks` and constants alone stay as they are written.

    The `leading` roots come out the same, whatever the others are.
    """
    order = graph.walk(roots)
    moving = [node for node in order if _is_input(node) and not is_constant(node)]
    changing, by_path = graph.following(order, moving), graph.following(order, set(moving).difference(clocks))
    divisions = Counter(
        node.args[1]
        for node in (graph.walk(roots[:leading]) if leading and leading < len(roots) else order)
        if node.op == "div"
    )
    parts: dict[Node, tuple[Node, Node]] = {}  # (constant factor, the rest)

    @cache
    def whole(node: Node, exact_ratio: bool = False) -> Node:
        # 1 - S/N must be exactly 0 at S = N, and S * (1/N) need not be 1.
        is_ratio = exact_ratio and node.op == "div" and node.args[1] not in changing
        if is_ratio and parts[node.args[0]][0] in (ONE, _MINUS_ONE):  # another factor would round it anyway
            return whole(node.args[0]) / node.args[1]
        factor, rest = parts[node]
        return -rest if factor is _MINUS_ONE else factor * rest

    def split(node: Node) -> tuple[Node, Node]:
        if node not in by_path:
            return (ONE, node) if node in changing else (node, ONE)
        if node.op == "neg":
            return -parts[node.args[0]][0], parts[node.args[0]][1]
        if node.op == "mul" and node.args[0] not in changing and parts[node.args[1]][0] is ONE:
            return node.args[0], parts[node.args[1]][1]  # the commonest case, by a short cut
        if node.op in ("mul", "div"):
            (a, x), (b, y) = (parts[arg] for arg in node.args)
            if node.op == "mul":
                return a * b, x * y
            if divisions[node.args[1]] > 1 and _has_safe_reciprocal(node.args[1]):
                return a / b, x * (1 / y)
            return a / b, x / y
        among_rates = node.op == "dot" or (node.op in ("add", "sub") and changing.issuperset(node.args))
        return ONE, graph.rebuild(node, [whole(arg, exact_ratio=not among_rates) for arg in node.args])

    for node in order:
        parts[node] = split(node)
    return [whole(root) for root in roots]


_MINUS_ONE = graph.const(-1)


def _is_input(node: Node) -> bool:
    return not node.args and node.op != "const"


def _has_safe_reciprocal(node: Node) -> bool:
    """A sum such as 1 + x is 0 or far from it. A bare state can be so small that 1/x overflows."""
    return node.op in ("add", "sub") and any(
        arg.op == "const" and abs(arg.value) > _FAR_FROM_ZERO for arg in node.args
    )
