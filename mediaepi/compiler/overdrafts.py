"""Cuts a delayed outflow short where it would take more than chance has left in a population.

The cases that leave after a delay were counted when they entered, and the noise may since have removed them.
"""

from collections.abc import Iterable, Sequence

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import jacobian
from mediaepi.model.expressions.graph import ZERO, Node, apply
from mediaepi.model.system import System

_MOST_STEPS = 2  # of its delayed outflows that a state may get back; a greater shortfall has another cause


def refunds_of(system: System, states: Iterable[int]) -> dict[int, list[Node]]:
    """For each of the states that has delayed outflows, the rates at which to undo them in all equations.

    A derivative of the drift keeps every total that the drift keeps, however the flows are written.
    What only a matrix reads is left alone, since to undo it would change every group.
    """
    refunds: dict[int, list[Node]] = {}
    dots = {node for node in graph.walk(system.drift) if node.op == "dot"}
    for state in states:
        lags = [node for node in graph.walk([system.drift[state]], stop=dots) if node.op == "lagged"]
        if not lags:
            continue
        for lag, column in zip(lags, zip(*jacobian(system.drift, lags), strict=True), strict=True):
            if graph.substitute([column[state]], {system.states[state]: ZERO})[0] is not ZERO:
                is_outflow = apply("lt", column[state] * lag, 0)
                undone = [apply("where", is_outflow, -(slope * lag), 0) for slope in column]
                refunds[state] = list(map(Node.__add__, refunds.get(state, [ZERO] * len(column)), undone))
    return refunds


def refunded(ends: Sequence[Node], state: int, noise: Node, refund: Sequence[Node]) -> list[Node]:
    """`ends`, such that the drift takes `state` no lower than zero. `refund` is that of a whole step."""
    shortfall = noise - ends[state]
    is_cut = apply("where", apply("lt", 0, shortfall), apply("le", shortfall, _MOST_STEPS * refund[state]), 0)
    share = shortfall / refund[state]
    cut = [end + apply("where", is_cut, share * back, 0) for end, back in zip(ends, refund, strict=True)]
    cut[state] = apply("where", is_cut, noise, ends[state])
    return cut
