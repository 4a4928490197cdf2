"""Finds the walls of a model: the amounts whose own noise vanishes like a root, so that they reach zero.

A wall is a population, such as I in sqrt(beta*S*I)*xi, or a difference that is linear in populations, such
as 1 - I in sqrt(I*(1 - I))*xi. A delayed state counts as the present one. A stage on the way to such a
population is a wall too, as E is where its only noise is sqrt(beta*S*I)*xi: below zero it would drain I.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import jacobian
from mediaepi.model.expressions.graph import ONE, TIME, ZERO, Node
from mediaepi.model.spelling import spelt
from mediaepi.model.system import System

_SUMS = ("add", "sub", "neg")
_GUARDS = ("max", "abs", "where")

Orders = Mapping[Node, float]
"""The power of an amount with which each node goes to 0: 0 if it does not, and infinite if it is 0."""


class Wall(NamedTuple):
    """`slopes` are the derivatives of `amount`, by position of the state."""

    name: str
    amount: Node
    slopes: Mapping[int, Node]


def roots_in(nodes: Sequence[Node]) -> list[Node]:
    """The square roots and powers of states, other than whole ones."""

    def is_root(node: Node) -> bool:
        power = node.args[-1]
        is_whole = power.op == "const" and power.value.is_integer()
        return node.op == "sqrt" or (node.op == "pow" and not is_whole)

    moving = graph.of_states(nodes)
    return [node for node in graph.walk(nodes) if node.args and node.args[0] in moving and is_root(node)]


@lru_cache(maxsize=128)
def _noise_roots(system: System) -> list[Node]:
    if not system.noises or not roots_in(system.equations):
        return []
    return roots_in(system.steadied([entry for row in system.diffusion for entry in row]))


@lru_cache(maxsize=128)
def possible_walls(system: System) -> tuple[Wall, ...]:
    """Those that stand under a root in the noise. The values of a run decide among them."""
    system = system.continuous
    inside = graph.walk(root.args[0] for root in _noise_roots(system))
    if not inside:
        return ()
    moving = graph.of_states(inside)
    differences = graph.following(inside, [node for node in moving if node.op in ("sub", "neg")])
    walls = [
        Wall(name, state, {state.value: ONE})
        for name, state in zip(system.state_names, system.states, strict=True)
        if state in moving or not moving.isdisjoint(_fed_by(system, state))
    ]
    for node in inside:
        if node in differences and node.op in ("add", "sub") and _is_linear(node):
            states = [leaf for leaf in graph.leaves([node]) if leaf.op == "state"]
            slopes = zip(states, jacobian([node], states)[0], strict=True)
            walls.append(Wall(spelt(system, node), node, {x.value: d for x, d in slopes if d is not ZERO}))
    return tuple(walls)


@lru_cache(maxsize=1024)
def _fed_by(system: System, source: Node) -> frozenset[Node]:
    """The states that people from this one enter in time, if its noise has a root and it is alone."""
    if not roots_in(system.diffusion[source.value]):
        return frozenset()
    found, waiting = set[Node](), [source]
    while waiting:
        new = _entered(system)[waiting.pop()] - found
        found |= new
        waiting += new
    return frozenset(found - {source})


@lru_cache(maxsize=128)
def _entered(system: System) -> dict[Node, set[Node]]:
    """For each state, those whose drift moves with it if it is alone."""
    drift = system.steadied(system.drift)
    order, entered = graph.walk(drift), {}
    empty = dict(zip(order, graph.substitute(order, dict.fromkeys(system.states, ZERO)), strict=True))
    for alone in system.states:
        new, changed = empty | {alone: alone}, {alone}
        for node in order:
            if not changed.isdisjoint(node.args):
                new[node] = graph.rebuild(node, [new[arg] for arg in node.args])
                changed.add(node)
        moved = graph.of_states(new[rate] for rate in drift)
        entered[alone] = {x for x, rate in zip(system.states, drift, strict=True) if new[rate] in moved}
    return entered


def _is_linear(amount: Node) -> bool:
    moving = graph.of_states([amount])

    def keeps_linear(node: Node) -> bool:
        if node.op in ("mul", "dot"):
            return not any(map(moving.issuperset, zip(*graph.halves(node.args), strict=True)))
        return node.op in ("state", *_SUMS) or (node.op == "div" and node.args[1] not in moving)

    return TIME not in graph.leaves([amount]) and all(map(keeps_linear, moving))


def walls_of(system: System, signed: tuple[str, ...], values: Mapping[Node, Any]) -> tuple[int, ...]:
    """Positions in `possible_walls`. `values` has a number for each parameter, or one for each path."""
    if not possible_walls(system := system.continuous):
        return ()
    powers = {root.args[1] for root in _noise_roots(system) if root.op == "pow"}
    fixed = [power for power in powers if all(leaf in values for leaf in graph.leaves([power]))]
    least = map(_least_positive, graph.evaluate(fixed, values))
    zeros = frozenset(leaf for leaf, value in values.items() if not np.any(value))
    return _chosen(system, signed, frozenset(zip(fixed, least, strict=True)), zeros)


def _least_positive(values: Any) -> float:
    positive = np.extract(np.greater(values, 0), values)
    return float(positive.min() if positive.size else np.max(values))


@lru_cache(maxsize=128)
def _chosen(
    system: System, signed: tuple[str, ...], powers: frozenset[tuple[Node, float]], zeros: frozenset[Node]
) -> tuple[int, ...]:
    populations = [system.names[name] for name in system.state_names if name not in signed]
    exponents = dict(powers)

    def orders_in(terms: Sequence[Node], amounts: Sequence[Node]) -> Orders:
        orders = dict.fromkeys([ZERO, *zeros], math.inf) | dict.fromkeys(amounts, 1.0)
        for node in graph.walk(terms, stop=amounts):
            if node not in orders:
                orders[node] = _order(node, orders, exponents)
        return orders

    def vanishes_with(terms: Sequence[Node], state: Node) -> bool:
        orders = orders_in(terms, [state])
        own = _own_orders(terms, orders, orders_in(terms, populations), exponents)
        return any(0 < orders[term] < 1 or 0 < own[term] < 1 for term in terms)

    def is_wall(wall: Wall) -> bool:
        if any(system.state_names[state] in signed for state in wall.slopes):
            return False
        entries = [entry for state in wall.slopes for entry in system.diffusion[state] if entry is not ZERO]
        terms = _terms(system.steadied(entries))
        if wall.amount.op == "state":
            fed = _fed_by(system, wall.amount).intersection(populations)
            return any(vanishes_with(terms, state) for state in (wall.amount, *fed))
        orders = orders_in(terms, [wall.amount])
        # Beyond a guarded difference the equations still hold, and other noise has a right to lead there.
        is_guarded = wall.amount in graph.walk(node for node in graph.walk(terms) if node.op in _GUARDS)
        found = [orders[term] for term in terms]
        return any(0 < order < 1 for order in found) and (min(found) > 0 or not is_guarded)

    return tuple(position for position, wall in enumerate(possible_walls(system)) if is_wall(wall))


def _terms(sums: Sequence[Node]) -> list[Node]:
    terms = {node for node in graph.walk(sums) if node.op not in _SUMS}
    return [node for node in graph.walk(sums, stop=terms) if node in terms]


def _own_orders(
    terms: Sequence[Node], orders: Orders, in_all: Orders, exponents: Mapping[Node, float]
) -> Orders:
    """As `orders`, but without what other populations add to a sum: E dies out with I in sqrt(E + I)."""
    own = dict(orders)
    for node in graph.walk(terms):
        if node.op in ("add", "dot"):
            both = zip(_of_terms(node, own), _of_terms(node, in_all), strict=True)
            own[node] = min((order for order, overall in both if order > 0 or overall <= 0), default=0.0)
        elif node.op == "div":
            own[node] = own[node.args[0]] - orders[node.args[1]]
        elif node.args:
            own[node] = _order(node, own, exponents)
    return own


def _of_terms(node: Node, orders: Orders) -> list[float]:
    of_args = [orders[arg] for arg in node.args]
    return list(map(operator.add, *graph.halves(of_args))) if node.op == "dot" else of_args


def _order(node: Node, orders: Orders, exponents: Mapping[Node, float]) -> float:
    of_args = [orders[arg] for arg in node.args]
    match node.op:
        case "mul" | "scale":
            return sum(of_args)
        case "dot":
            return min(_of_terms(node, orders))
        case "div":
            return of_args[0] - of_args[1]
        case "sqrt":
            return of_args[0] / 2
        case "pow":
            power = node.args[1]
            exponent = power.value if power.op == "const" else exponents.get(power, 0.0)
            return of_args[0] * exponent if exponent else 0.0
        case "sub" if node.args[0] is ONE and node.args[1].op == "exp":
            return max(orders[node.args[1].args[0]], 0.0)
        case "add" | "sub" | "max" | "neg" | "abs" | "sin" | "tanh" | "atan":
            return min(of_args)
        case "log1p" | "expm1" | "erf" | "floor" | "mod":
            return of_args[0]
        case "min":
            return max(of_args)
        case "where":
            return min(of_args[1:])
    return 0.0
