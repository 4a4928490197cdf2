"""The quantities that tell the solver where a step may have passed over a narrow smooth feature.

Sums and products of smooth states are smooth. A pulse, a steep ramp or a pole takes a function or a division,
and lies where the argument of that passes zero or turns. The solver looks closer at such places.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import ONE, TIME, Node, apply
from mediaepi.numerics.tolerances import LAST_DIGITS
from mediaepi.simulation.trajectories.term_sizes import term_sizes

_LOW_POWERS = (2, 3, 4)  # as smooth as products


class Gauge(NamedTuple):
    """While `value` changes by less than `unit`, the function that it stands for has no narrow feature."""

    value: Node
    unit: Node


def gauges_of(equations: Sequence[Node], guards: Sequence[Node]) -> tuple[list[Gauge], list[Gauge]]:
    """The phases of waves, which have a feature in every turn, and the other gauges."""
    roots = [*equations, *guards]
    order, of_states = graph.walk(roots), graph.of_states(roots)
    moving = graph.following(order, [TIME, *of_states])
    steep = graph.following(order, [node for node in moving if node.op in ("exp", "expm1", "pow")])
    phases: list[Gauge] = []
    # The guard of a switch needs one only if it can turn sharply, as (x - a)^2 - w^2 does.
    others = [_base(guard, ONE) for guard in guards if any(factor.args for factor in _factors([guard]))]
    for node in order:
        if node.op in ("sin", "cos"):
            if node in of_states:  # steps end on each turn of a wave in t alone
                phases.append(Gauge(node.args[0], ONE))
        elif node in moving:
            others += _gauges(node, moving, steep)
    return list(dict.fromkeys(phases)), list(dict.fromkeys(others))


def factors_of(gauges: Sequence[Gauge]) -> tuple[list[Node], list[Node]]:
    """What is raised to a power or multiplied within the gauges. At its zero they can turn sharply.

    First come the gaps, which are differences in present states such as N - V, and then the others.
    """
    factors = _factors([gauge.value for gauge in gauges])
    present = graph.of_states(factors) - graph.dependents(factors, lambda node: node.op == "lagged")
    gaps = [factor for factor in factors if factor.args and factor in present]
    return gaps, [factor for factor in factors if not factor.args or factor not in present]


def _factors(roots: Sequence[Node]) -> list[Node]:
    moving = graph.dependents(roots, lambda node: node.op in ("time", "state", "lagged"))
    factors = []
    for node in graph.walk(roots):
        if node.op == "pow" or (node.op == "mul" and moving.issuperset(node.args)):
            factors += [arg for arg in node.args if arg in moving]
        elif node.op == "dot":
            factors += chain(*filter(moving.issuperset, zip(*graph.halves(node.args), strict=True)))
    return list(dict.fromkeys(factors))


def _gauges(node: Node, moving: Collection[Node], steep: Collection[Node]) -> Iterator[Gauge]:
    match node.op, node.args:
        case "exp" | "expm1", (argument,):
            yield Gauge(argument, ONE)
        case "tanh" | "atan" | "erf", (argument,):
            yield Gauge(argument, apply("max", ONE, apply("abs", argument) / 2))
        case "sqrt" | "log", (argument,):
            yield _base(argument, ONE)
        case "log1p", (argument,):
            yield _base(1 + argument, ONE)
        case "div", (_, divisor) if divisor in moving:
            yield Gauge(divisor, apply("abs", divisor))
            yield from _knees(divisor, steep)
        case "pow", (base, exponent) if exponent.value not in _LOW_POWERS or exponent.op != "const":
            if exponent in moving:
                yield Gauge(exponent * apply("log", base), ONE)
            if base in moving:
                yield _base(base, exponent)
                yield from _knees(base, steep)


def _base(base: Node, exponent: Node) -> Gauge:
    rounding = LAST_DIGITS * term_sizes([base])[0]
    return Gauge(base, apply("abs", base) / apply("max", ONE, apply("abs", exponent)) + rounding)


def _knees(divisor: Node, steep: Collection[Node]) -> Iterator[Gauge]:
    """Where one term of a sum takes over from the other: the middle of a Hill or a logistic function."""
    waiting, seen = [divisor], set()
    while waiting:
        node = waiting.pop()
        if node in steep and node not in seen and node.op in ("add", "mul", "dot"):
            seen.add(node)
            waiting += node.args
            if node.op == "add":
                a, b = (apply("abs", term) for term in node.args)
                # Bounded, so that a term that overflows still shows on which side it is.
                yield Gauge(1 - 2 / (1 + a / b), graph.const(0.5))
