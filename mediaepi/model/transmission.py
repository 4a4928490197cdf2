"""Tells, term by term, what in the equations of the infected states is transmission.

`[infections]` gives the new infections. An equation may hold them again after a delay, as cases move on or
leave: I' = new - new(t - tau). Such a term follows the cases that were made, so it belongs with them in R0.
A delayed term such as gamma*I(t - tau) follows the cases that there were, and does not.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from mediaepi.model.expressions import graph, limits
from mediaepi.model.expressions.derivatives import jacobian
from mediaepi.model.expressions.graph import Node
from mediaepi.model.system import System


class _Term(NamedTuple):
    sign: int
    factors: tuple[Node, ...]
    divisors: tuple[Node, ...] = ()

    def times(self, other: "_Term") -> "_Term":
        return _Term(self.sign * other.sign, self.factors + other.factors, self.divisors + other.divisors)

    def node(self) -> Node:
        product = graph.const(self.sign)
        for factor in self.factors:
            product *= factor
        for divisor in self.divisors:
            product /= divisor
        return product


@lru_cache(maxsize=128)
def susceptibles(system: System) -> frozenset[int]:
    """The uninfected states that new infections read, and whose own rate of loss depends on the infected."""
    read = _states_in(system.infections.values()) - system.infections.keys()

    def is_used_up(state: int) -> bool:
        own = [system.states[state], *(lag.node for lag in system.lags if lag.state == state)]
        return not _states_in(jacobian([system.drift[state]], own)[0]).isdisjoint(system.infections)

    return frozenset(filter(is_used_up, read))


@lru_cache(maxsize=128)
def transmission(system: System) -> dict[int, Node]:
    """For each infected state, its new infections and all delayed copies of any, with their signs."""
    if not any(lag.state in system.infections for lag in system.lags):
        return system.infections
    terms = _Terms(system)
    return {state: terms.transmission(state) for state in system.infections}


class _Terms:
    def __init__(self, system: System) -> None:
        self.system, self._susceptibles = system, susceptibles(system)
        roots = [*system.infections.values(), *(system.drift[state] for state in system.infections)]
        order = graph.walk(roots)
        earlier = [lag.node for lag in system.lags if lag.state in system.infections]
        self._of_earlier_cases = _vanishing(order, earlier)
        self._of_cases = _vanishing(order, [*earlier, *(system.states[i] for i in system.infections)])
        self._sums: dict[Node, list[_Term]] = {}
        for node in order:
            self._sums[node] = self._expanded(node)
        # Each term is compared with many.
        self._cases, self._parts = cache(self._driving_cases), cache(self._timeless_factors)
        self._steadied = dict(zip(order, system.steadied(order), strict=True))
        self._states = cache(lambda node: _states_in([node]))
        self._declared: dict[int, list[_Term]] = defaultdict(list)  # by the cases that drive them
        for term in (term for inflow in system.infections.values() for term in self._sums[inflow]):
            for state in self._cases(term):
                self._declared[state].append(term)

    def _expanded(self, node: Node) -> list[_Term]:
        is_whole = node in self._of_cases and self._of_cases.isdisjoint(node.args)  # as is 1 - exp(-I)
        if is_whole or node.op not in ("add", "sub", "neg", "mul", "div"):
            return [_Term(1, (node,))]
        first, last = node.args[0], node.args[-1]
        if node.op == "div":
            return [term.times(_Term(1, (), (last,))) for term in self._as_factor(first)]
        if node.op == "mul":
            left, right = self._as_factor(first), self._as_factor(last)
            size = len(left) * len(right) * (len(left[0].factors) + len(right[0].factors))
            limits.check("factors in the equation of an infected state", size, limits.OPERATIONS)
            return [a.times(b) for a in left for b in right]
        sign = _Term(1 if node.op == "add" else -1, ())
        terms = [*(self._sums[first] if node.op != "neg" else []), *map(sign.times, self._sums[last])]
        limits.check("terms in the equation of an infected state", len(terms), limits.OPERATIONS)
        return terms

    def _as_factor(self, node: Node) -> list[_Term]:
        """Sums of cases or of susceptibles are multiplied out. Others, as 1 - I or S + I, stay whole."""
        terms = self._sums[node]
        if len(terms) == 1 or node in self._of_cases:
            return terms
        is_total = any(
            term == _Term(1, term.factors[:1]) and term.factors[0] in self._of_cases for term in terms
        )
        return terms if self._susceptibles & _states_in([node]) and not is_total else [_Term(1, (node,))]

    def transmission(self, state: int) -> Node:
        inflow, terms = self.system.infections[state], self._sums[self.system.drift[state]]
        delayed = [term for term in terms if self._is_delayed(term)]
        prompt = [term for term in terms if not self._is_delayed(term)]
        copies = [term for term in delayed if self._copies_any(term)]
        # Where a declared inflow has delayed copies, the equation decides how much of it arrives when.
        replaced = [own for own in self._sums[inflow] if any(self._is_copy(term, own) for term in copies)]
        at_once = [own for own in replaced if not self._is_delayed(own)]
        alike = [term for term in prompt if any(self._is_copy(term, own) for own in at_once)]
        exact = [term for term in alike if any(self._parts(own) <= self._parts(term) for own in at_once)]
        counts = Counter([*copies, *(exact or alike)])
        counts.subtract(replaced)
        return inflow + graph.total(count * term.node() for term, count in counts.items())

    def _is_delayed(self, term: _Term) -> bool:
        return not self._of_earlier_cases.isdisjoint(term.factors)

    def _copies_any(self, term: _Term) -> bool:
        return any(self._is_copy(term, own) for state in self._cases(term) for own in self._declared[state])

    def _is_copy(self, term: _Term, original: _Term) -> bool:
        """Whether the same cases drive both, through contact with the same susceptibles."""
        if self._cases(term).isdisjoint(self._cases(original)):
            return False
        own, parts = self._parts(original), self._parts(term)
        is_bare = len(own) == 1 and not original.factors[0].args
        if own == parts if is_bare else own <= parts:  # Only beta tells beta*I from gamma*I.
            return True
        # With another coefficient, the susceptibles must be those of the cases' own time.
        is_prompt = not self._is_delayed(term)
        return not self._contacts(original.factors).isdisjoint(
            self._contacts([factor for factor in term.factors if is_prompt or _reads_the_past(factor)])
        )

    def _contacts(self, factors: Iterable[Node]) -> set[frozenset[int]]:
        """The states in each factor that stands for susceptibles: by name, or else as 1 - I does."""
        groups = {factor: self._states(factor) for factor in factors}
        named = {group for group in groups.values() if group & self._susceptibles}
        return named or {group for factor, group in groups.items() if group and factor not in self._of_cases}

    def _timeless_factors(self, term: _Term) -> set[Node]:
        return {
            *map(self._steadied.__getitem__, term.factors),
            *(1 / self._steadied[x] for x in term.divisors),
        }

    def _driving_cases(self, term: _Term) -> frozenset[int]:
        return frozenset().union(*map(self._states, self._of_cases.intersection(term.factors)))


def _vanishing(order: list[Node], leaves: list[Node]) -> set[Node]:
    """The nodes of a walk that are zero if these leaves are: at a point with no relation among its values."""
    inputs = graph.leaves(order)
    point = dict(zip(inputs, np.random.default_rng(0).uniform(0.2, 0.9, len(inputs)), strict=True))
    values = graph.evaluate(order, point | dict.fromkeys(leaves, 0.0))
    return graph.following(order, leaves) & {node for node, x in zip(order, values, strict=True) if x == 0}


def _reads_the_past(node: Node) -> bool:
    return any(leaf.op == "lagged" for leaf in graph.leaves([node]))


def _states_in(nodes: Iterable[Node]) -> frozenset[int]:
    """Their positions, whether present or delayed."""
    leaves = [leaf for leaf in graph.leaves(nodes) if leaf.op in ("state", "lagged")]
    return frozenset(leaf.value if leaf.op == "state" else leaf.value[0] for leaf in leaves)
