"""A model read in whole people: what is counted, what moves it, and what stays continuous beside it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate, pairwise

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional
from mediaepi.model.expressions.graph import ONE, ZERO, Node, apply
from mediaepi.model.language.flows import Flow, per_capita
from mediaepi.model.language.memory import Memories

# 0.07*100 is not 7. So near a whole number, in people and relative to itself, a value is that number.
_NEAR, _NEAR_IN_SIZE = 1e-9, 1e-14
_KEEP_WHOLE = ("add", "sub", "mul", "neg", "abs", "min", "max", "mod", "dot")


def nearest_whole(value: Node) -> Node:
    return apply("floor", value + 0.5)


def is_no_count(value: Node) -> Node:
    """Whether it is negative or fractional. NaN is neither: it fails its path."""
    slack = _NEAR * apply("min", value, 1) + _NEAR_IN_SIZE * value
    return apply("lt", slack, apply("abs", value - nearest_whole(value)))


def lot(state: int) -> Node:
    """The uniform number that decides which stages of a state get the people who do not divide among them."""
    return graph.symbol("lot", state)


def apportioned(shares: Sequence[Node], whole: Node, uniform: Node) -> list[Node]:
    """Whole numbers that add up to `whole`, as the shares do: each is near its share, which is its mean."""
    sums = [(x, apply("floor", x)) for x in accumulate(shares[:-1])]
    rounded = [apply("min", floor + apply("lt", uniform, x - floor), whole) for x, floor in sums]
    return [b - a for a, b in pairwise([ZERO, *rounded, whole])]


def moved(flow: Node) -> Node:
    """The people who take a `graph.flow` within a step."""
    return graph.symbol("moved", flow)


def gamma_factor(name: str) -> Node:
    """What its noise makes of a flow's rate within a step: a gamma number with mean 1."""
    return graph.symbol("gamma factor", name)


class People:
    """
    Attributes:
        states: The positions of the counted states.
        flows: Between them, with rates and hazards that may hold noise.
        noises: For each flow that has some, by name: the slope of its rate by each, relative to the rate.
        equations: Of all states, with 0 for the counted ones. A flow's noise is its `gamma_factor` here,
            and in memory a `graph.flow` stands for the people who moved, per unit of time.
        tallies: For each memory that adds up flows, its exact change within a step, in terms of `moved`.
        pasts: For each delayed `graph.flow`, the delayed state that has added it up.
    """

    def __init__(
        self, states: Iterable[int], flows: Sequence[Flow], equations: Sequence[Node], memories: Memories
    ) -> None:
        self.states, self.flows, self.pasts = frozenset(states), tuple(flows), memories.pasts
        self.noises: dict[str, dict[Node, Node]] = {}
        realised = {}
        for name, rate in memories.rates.items() if memories.noises else ():
            if noises := [leaf for leaf in graph.leaves([rate]) if leaf.op == "noise"]:
                quiet = dict.fromkeys(noises, ZERO)
                slopes = graph.substitute([_relative_slope(rate, noise) for noise in noises], quiet)
                self.noises[name] = dict(zip(noises, slopes, strict=True))
                realised[rate] = graph.substitute([rate], quiet)[0] * gamma_factor(name)
        own = [ZERO if state in self.states else rate for state, rate in enumerate(equations)]
        self.equations = tuple(graph.substitute(own, realised))
        self.tallies: dict[int, Node] = {}
        for state in (memory.states[0] for memory in memories.found if memory.kind != "erlang"):
            rate = self.equations[state]
            counts = {leaf: moved(leaf) for leaf in graph.leaves([rate]) if leaf.op == "flow"}
            if counts and (change := per_capita(rate, counts | {ZERO: ZERO})):
                self.tallies[state] = change

    def counts(self, expressions: Sequence[Node], whole_parameters: Collection[Node]) -> list[bool]:
        """Which are whole people. A history, or a delay between two steps, may yet bring a fraction."""
        known = {*whole_parameters, *map(graph.state, self.states)}
        for state, change in self.tallies.items():  # each comes after those that it reads
            if change in _whole_nodes([change], known):
                known.add(graph.state(state))
        found = _whole_nodes(expressions, known) & graph.of_states(expressions)
        return [expression in found for expression in expressions]


def _whole_nodes(roots: Sequence[Node], known: Collection[Node]) -> set[Node]:
    whole: set[Node] = set()
    for node in graph.walk(roots):
        if node.op == "const":
            holds = node.value.is_integer()
        elif node.op in (*_KEEP_WHOLE, "where"):
            holds = whole.issuperset(node.args[node.op == "where" :])
        elif node.op == "lagged":
            holds = graph.state(node.value[0]) in known
        else:
            is_moved = node.op == "symbol" and node.value[0] == "moved"
            holds = is_moved or node in known or node.op in (*graph.COMPARISONS, "floor")
        if holds:
            whole.add(node)
    return whole


def _relative_slope(rate: Node, noise: Node) -> Node:
    """Factors without the noise drop out, so that of (b + s*xi)*S*I is the constant s/b."""
    order = graph.walk([rate])
    noisy = graph.following(order, [noise])
    order = [node for node in order if node in noisy]
    found: dict[Node, Node] = defaultdict(lambda: ZERO)
    for node, slope in zip(order, directional(order, {noise: ONE}), strict=True):
        if node.op in ("mul", "scale", "div"):
            found[node] = apply("sub" if node.op == "div" else "add", *(found[arg] for arg in node.args))
        elif node.op == "where" and node.args[2] is ZERO:
            found[node] = found[node.args[1]]
        else:
            found[node] = apply("scale", slope, 1 / node)
    return found[rate]
