"""The functions of the expression language, in terms of the graph's operations."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import groupby, pairwise

from mediaepi.errors import ModelError
from mediaepi.model.expressions import graph, limits
from mediaepi.model.expressions.graph import TIME, ZERO, Node, apply


def _clip(x: Node, low: Node, high: Node) -> Node:
    if low.op == high.op == "const" and low.value > high.value:
        raise ModelError(f"clip's lower limit {low.value:g} is above its upper limit {high.value:g}")
    return apply("min", apply("max", x, low), high)


def _mod(a: Node, b: Node) -> Node:
    if b.op == "const" and b.value == 0:
        raise ModelError("the second argument of mod must not be 0")
    return apply("mod", a, b)


# Name: (fewest arguments, most arguments, builder). Those that take lists are in `TABLES`.
FUNCTIONS: dict[str, tuple[int, float, Callable[..., Node]]] = {
    **{
        name: (1, 1, partial(apply, name))
        for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "abs")
    },
    **{name: (1, 1, partial(apply, name)) for name in ("floor", "log1p", "expm1", "erf")},
    "mod": (2, 2, _mod),
    "min": (2, math.inf, lambda *args: reduce(partial(apply, "min"), args)),
    "max": (2, math.inf, lambda *args: reduce(partial(apply, "max"), args)),
    "clip": (3, 3, _clip),
    "where": (3, 3, partial(apply, "where")),
}
# No model may use these names. Every other word of the language gives way to a name of the user's.
RESERVED = frozenset("t exp log sqrt sin cos tanh atan abs min max clip where interp".split())  # noqa: SIM905


def _of_parameters(nodes: Sequence[Node]) -> bool:
    return all(leaf.op == "parameter" for leaf in graph.leaves(nodes))


def _check_table(name: str, times: Sequence[Node], values: Sequence[Node], fewest: int) -> None:
    if len(times) != len(values) or len(times) < fewest:
        raise ModelError(
            f"{name} needs as many times as values, and at least {fewest}: got {len(times)} and {len(values)}"
        )
    if not _of_parameters([*times, *values]):
        raise ModelError(f"the times and values of {name} must be numbers or expressions of parameters")
    for before, after in pairwise(times):
        if before.op == after.op == "const" and not before.value < after.value:
            raise ModelError(
                f"the times of {name} must increase, but {after.value:g} follows {before.value:g}"
            )


def _level_at(x: Node, times: Sequence[Node], levels: Sequence[Node]) -> Node:
    """A long stretch of numbers is one look-up, so a few parameters do not slow a long table."""
    is_number = [time.op == level.op == "const" for time, level in zip(times, levels, strict=True)]
    is_number[0] = levels[0].op == "const"
    chosen = ZERO
    for are_numbers, run in groupby(range(len(times)), is_number.__getitem__):
        pieces = [(i, levels[i]) for i in run]
        if are_numbers and len(pieces) > 1:
            edges = [times[i].value for i, _ in pieces[1:]]
            pieces = [(pieces[0][0], graph.steps(x, edges, [level.value for _, level in pieces]))]
        for i, level in pieces:
            chosen = apply("where", apply("le", times[i], x), level, chosen) if i else level
    return chosen


def interpolate(x: Node, times: Sequence[Node], values: Sequence[Node]) -> Node:
    """Piecewise linear, and constant beyond the ends."""
    _check_table("interp", times, values, 2)
    piece = partial(_level_at, x, times)
    slopes = [(values[i + 1] - values[i]) / (times[i + 1] - times[i]) for i in range(len(times) - 1)]
    inside = apply("min", apply("max", x, times[0]), times[-1])
    return piece(values) + piece([*slopes, ZERO]) * (inside - piece(times))


def hold(x: Node, times: Sequence[Node], values: Sequence[Node]) -> Node:
    """Each value from its time on, and the first before that."""
    _check_table("steps", times, values, 1)
    return _level_at(x, times, values)


# The functions that need more than their arguments, with the number of those.
SPECIAL = {"sum": 1, "total": 1, "erlang": 3, "window": 3}
TABLES: dict[str, Callable[[Node, Sequence[Node], Sequence[Node]], Node]] = {
    "interp": interpolate,
    "steps": hold,
}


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


def delayed(name: str, expression: Node, moment: Node, courses: Mapping[Node, Node] | None = None) -> Node:
    """A state or a definition at an earlier `moment`. `courses` are those of parameters that have changed."""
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
        if leaf.op == "flow":
            earlier[leaf] = graph.flow(leaf.value[0], leaf.value[1] + delay)
    limits.check("delayed terms", len(earlier) - 1, limits.LAGS)
    if courses:
        earlier.update(zip(courses, graph.substitute(list(courses.values()), earlier), strict=True))
    return graph.substitute([expression], earlier)[0]
