"""The functions of the expression language, in terms of the graph's operations."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise

from mediaepi.errors import ModelError
from mediaepi.model import graph, limits
from mediaepi.model.graph import TIME, ZERO, Node, apply


def _clip(x: Node, low: Node, high: Node) -> Node:
    if low.op == high.op == "const" and low.value > high.value:
        raise ModelError(f"clip's lower limit {low.value:g} is above its upper limit {high.value:g}")
    return apply("min", apply("max", x, low), high)


# Name: (fewest arguments, most arguments, builder). `interp` takes lists, so the parser treats it apart.
FUNCTIONS: dict[str, tuple[int, float, Callable[..., Node]]] = {
    **{
        name: (1, 1, partial(apply, name))
        for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "abs")
    },
    "min": (2, math.inf, lambda *args: reduce(partial(apply, "min"), args)),
    "max": (2, math.inf, lambda *args: reduce(partial(apply, "max"), args)),
    "clip": (3, 3, _clip),
    "where": (3, 3, partial(apply, "where")),
}
# No model may use these names. Every other word of the language gives way to a name of the user's.
RESERVED = frozenset("t exp log sqrt sin cos tanh atan abs min max clip where interp".split())  # noqa: SIM905


def _of_parameters(nodes: Sequence[Node]) -> bool:
    return all(leaf.op == "parameter" for leaf in graph.leaves(nodes))


def interpolate(x: Node, times: Sequence[Node], values: Sequence[Node]) -> Node:
    """Piecewise linear, and constant beyond the ends."""
    if len(times) != len(values) or len(times) < 2:
        raise ModelError(
            f"interp needs as many times as values, and at least 2: got {len(times)} and {len(values)}"
        )
    if not _of_parameters([*times, *values]):
        raise ModelError("the times and values of interp must be numbers or expressions of parameters")
    for before, after in pairwise(times):
        if before.op == after.op == "const" and not before.value < after.value:
            raise ModelError(
                f"the times of interp must increase, but {after.value:g} follows {before.value:g}"
            )

    def piece(levels: Sequence[Node]) -> Node:
        edges = times[1:]
        if all(node.op == "const" for node in (*edges, *levels)):
            return graph.steps(x, [edge.value for edge in edges], [level.value for level in levels])
        chosen = levels[0]
        for edge, level in zip(edges, levels[1:], strict=True):
            chosen = apply("where", apply("le", edge, x), level, chosen)
        return chosen

    slopes = [(values[i + 1] - values[i]) / (times[i + 1] - times[i]) for i in range(len(times) - 1)]
    inside = apply("min", apply("max", x, times[0]), times[-1])
    return piece(values) + piece([*slopes, ZERO]) * (inside - piece(times))


TABLES: dict[str, Callable[[Node, Sequence[Node], Sequence[Node]], Node]] = {"interp": interpolate}


def _delay_of(name: str, moment: Node) -> Node:
    moving = graph.dependents([moment], lambda node: node is TIME)
    if all(node.op in ("time", "add", "sub", "neg") for node in moving):
        without_time = graph.substitute([moment], {TIME: ZERO})
        fixed = {arg: 0.0 for node in moving for arg in node.args if arg not in moving}
        if moving and _of_parameters(without_time) and graph.evaluate([moment], fixed | {TIME: 1.0}) == [1]:
            return -without_time[0]
    raise ModelError(
        f"{name}(...) must be {name}(t - delay), where the delay is a number or an expression of "
        f"parameters; for a product write {name}*(...)"
    )


def delayed(name: str, expression: Node, moment: Node) -> Node:
    """A state or a definition at an earlier `moment`."""
    delay = _delay_of(name, moment)
    if delay.op == "const" and delay.value < 0:
        raise ModelError(f"{name}(t + {-delay.value:g}) lies in the future: a delay must not be negative")
    if delay.op == "const" and delay.value == 0:
        return expression  # so xi(t) is the noise xi
    earlier = {TIME: TIME - delay}
    for leaf in graph.leaves([expression]):
        if leaf.op == "noise":
            raise ModelError(f"{name} holds noise, so it cannot be delayed")
        if leaf.op == "state":
            earlier[leaf] = graph.lagged(leaf.value, delay)
        if leaf.op == "lagged":
            earlier[leaf] = graph.lagged(leaf.value[0], leaf.value[1] + delay)
    limits.check("delayed terms", len(earlier) - 1, limits.LAGS)
    return graph.substitute([expression], earlier)[0]
