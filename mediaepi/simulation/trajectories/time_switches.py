"""Interval arithmetic on the parts of the equations that depend on t alone, to find where they switch.

A switch becomes a pair of expressions in the ends of an interval, which are equal if it cannot change there.
The solver halves an interval until all pairs are equal. So each enclosure may assume that no switch within
it changes, and with the landmarks below that makes every operation monotone in each argument.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import product

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import COMPARISONS, PIECEWISE_CONSTANT, TIME, ZERO, Node, apply

START, END = graph.symbol("interval", "start"), graph.symbol("interval", "end")

_BENT_AT_ZERO = ("exp", "expm1", "log", "sqrt", "tanh", "atan", "erf", "pow")

Pair = tuple[Node, Node]


def time_switches(roots: Sequence[Node]) -> tuple[list[Pair], list[Pair]]:
    """The discontinuities, and the landmarks: where a smooth pulse or ramp can have its middle."""
    roots = graph.without_dots(roots, only=_of_time_alone(roots))
    of_time = _of_time_alone(roots)
    ranges: dict[Node, Pair] = {TIME: (START, END)}
    sharp: list[Pair] = []
    smooth: list[Pair] = []
    for node in graph.walk(roots):
        if node.op == "where" and node.args[0] in of_time and node.args[0].op not in COMPARISONS:
            sharp += _equality(ranges[node.args[0]], (ZERO, ZERO))
        if node in of_time and node is not TIME:
            args = [ranges.get(arg, (arg, arg)) for arg in node.args]
            ranges[node] = _enclose(node, args)
            sharp += _discontinuities(node, args)
            smooth += _landmarks(node, args)
    return list(dict.fromkeys(sharp)), list(dict.fromkeys(smooth))


def _of_time_alone(roots: Sequence[Node]) -> set[Node]:
    return graph.dependents(roots, lambda node: node is TIME) - graph.of_states(roots)


def _enclose(node: Node, args: Sequence[Pair]) -> Pair:
    a, b = args[0], args[-1]
    if node.op == "add":
        return a[0] + b[0], a[1] + b[1]
    if node.op == "sub":
        return a[0] - b[1], a[1] - b[0]
    if node.op == "where":
        return apply("where", a[0], args[1][0], b[0]), apply("where", a[0], args[1][1], b[1])
    if node.op in PIECEWISE_CONSTANT:
        level = graph.rebuild(node, [low for low, _ in args])
        return level, level
    return _extremes(partial(apply, node.op), args)


def _extremes(function: Callable[..., Node], args: Sequence[Pair]) -> Pair:
    corners = list(dict.fromkeys(function(*corner) for corner in product(*args)))
    return reduce(partial(apply, "min"), corners), reduce(partial(apply, "max"), corners)


def _less(a: Pair, b: Pair, op: str = "lt") -> Pair:
    return apply(op, a[0], b[1]), apply(op, a[1], b[0])


def _equality(a: Pair, b: Pair) -> list[Pair]:
    return [_less(a, b), _less(b, a)]


def _discontinuities(node: Node, args: Sequence[Pair]) -> Iterator[Pair]:
    a, b = args[0], args[-1]
    if node.op in ("lt", "le"):
        yield _less(a, b, node.op)
    elif node.op in ("eq", "ne"):
        yield from _equality(a, b)
    elif node.op in ("min", "max"):
        yield _less(a, b)
    elif node.op == "abs":
        yield _less(a, (ZERO, ZERO))
    elif node.op == "steps":
        edges = node.value[0]
        positions = graph.Column.of(range(len(edges) + 1))
        yield graph.steps(a[0], edges, positions), graph.steps(a[1], edges, positions)
    elif node.op in ("floor", "mod"):
        low, high = _extremes(graph.quotient if node.op == "mod" else partial(apply, "floor"), args)
        # NaN, as of mod(t, 0) in a branch that is not taken, would differ from itself everywhere.
        yield apply("where", apply("eq", low, low), low, 0), apply("where", apply("eq", high, high), high, 0)


def _landmarks(node: Node, args: Sequence[Pair]) -> Iterator[Pair]:
    varying = [(low, high) for low, high in args if low is not high]
    if node.op in ("sin", "cos"):
        for low, high in varying:
            slope = partial(apply, "cos" if node.op == "sin" else "sin")
            may_turn_twice = apply("lt", 3, high - low)
            yield apply("lt", slope(low), 0), apply("lt", slope(high), 0) + 2 * may_turn_twice
    elif node.op == "log1p":
        yield from (_less(arg, (level, level)) for arg in varying for level in (ZERO, graph.const(-1)))
    elif node.op in _BENT_AT_ZERO or (node.op == "mul" and len(varying) == 2):
        yield from (_less(arg, (ZERO, ZERO)) for arg in varying)
    elif node.op == "div" and args[1] in varying:
        yield _less(args[1], (ZERO, ZERO))
