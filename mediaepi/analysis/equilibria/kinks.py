"""Finds where abs, min, max, clip, where, floor, mod or a table switches exactly at a steady state."""

from functools import lru_cache

import numpy as np

from mediaepi.analysis.equilibria.vector_field import VectorField, gross
from mediaepi.arguments import Floats
from mediaepi.compiler.function import Function
from mediaepi.errors import ModelError
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import jacobian
from mediaepi.model.expressions.graph import ONE, ZERO, Node, apply
from mediaepi.numerics.tolerances import JUST_ABOVE_ZERO

_JUMPS = {"steps": "interp or steps", "floor": "floor", "mod": "mod"}
_NAMES = {"abs": "abs", "min": "min, clip or interp", "max": "max, clip or interp", **_JUMPS}
_SAME_RATE = 1e-8  # of the sizes of its terms
_SAME_SLOPE, _NO_SLOPE = 1e-8, 1e-60  # of the slope; and absolute, for what `JUST_ABOVE_ZERO` leaves


@lru_cache(maxsize=128)
def _switches(field: VectorField) -> tuple[list[tuple[Node, Node, Node]], Function | None]:
    """Each switch with its two sides, and a function for their distances from switching and the sizes."""
    system = field.system
    moving = graph.of_states(system.drift)
    sides, gaps = [], []
    for node in graph.walk(system.drift):
        if node not in moving:
            continue
        if node.op == "abs":
            sides.append((node, node.args[0], -node.args[0]))
            gaps.append(node.args[0])
        elif node.op in ("min", "max") or node.op in graph.COMPARISONS:
            first, second = node.args if node.op in ("min", "max") else (ZERO, ONE)
            sides.append((node, first, second))
            gaps.append(node.args[0] - node.args[1])
        elif node.op == "steps":
            edges, levels = node.value
            sides += [(node, graph.const(levels[i]), graph.const(levels[i + 1])) for i in range(len(edges))]
            gaps += [node.args[0] - edge for edge in edges]
        elif node.op == "floor":
            nearest = apply("floor", node.args[0] + 0.5)
            sides.append((node, nearest - 1, nearest))
            gaps.append(node.args[0] - nearest)
        elif node.op == "mod":
            a, b = node.args
            gaps.append(a - b * apply("floor", a / b + 0.5))
            sides.append((node, gaps[-1] + b, gaps[-1]))
    outputs = field.system.steadied([*gaps, *gross(gaps)])
    return sides, Function([system.states, system.parameters], outputs) if sides else None


def switching(
    field: VectorField, x: Floats, p: Floats, within: float = 1e-10
) -> list[tuple[Node, Node, Node]]:
    """The switches that x lies on, each with its two sides."""
    sides, function = _switches(field)
    if function is None:
        return []
    gaps, sizes = np.split(function(x, p), 2)
    return [sides[i] for i in np.flatnonzero(np.abs(gaps) <= within * sizes)]


def describe(field: VectorField, switch: Node) -> str:
    system = field.system
    row = next(i for i, rate in enumerate(system.drift) if switch in graph.walk([rate]))
    kind = _NAMES.get(switch.op, "where or a comparison")
    return f"the equation for {system.state_names[row]} has a kink ({kind})"


def smooth_side(field: VectorField, x: Floats, p: Floats, signed: np.ndarray) -> Floats:
    """The point at which to differentiate: x, or just inside if max(0, I) or the like switches at I = 0.

    Raises:
        ModelError: If the derivatives or the rates differ between the sides of a kink at x.
    """
    if not switching(field, x, p):
        return x
    x = np.where((x == 0) & ~signed, JUST_ABOVE_ZERO, x)
    inputs, leaves = field.leaf_values(x, p), [*field.system.states, *field.lag_nodes]
    switches = switching(field, x, p)
    for switch, *sides in switches:
        slopes = []
        for side in sides:
            rows = jacobian(graph.substitute(field.system.drift, {switch: side}), leaves)
            slopes.append(graph.evaluate([node for row in rows for node in row], inputs))
        is_smooth = np.allclose(slopes[0], slopes[1], rtol=_SAME_SLOPE, atol=_NO_SLOPE)
        if is_smooth and switch.op in _JUMPS:  # together, since the parts of an interp jump and it does not
            alike = [each for each in switches if each[0].op in _JUMPS and each[0].args == switch.args]
            rates = [
                graph.substitute(field.system.drift, {each[0]: each[i] for each in alike}) for i in (1, 2)
            ]
            below, above, size = (np.array(graph.evaluate(r, inputs)) for r in (*rates, gross(rates[1])))
            is_smooth = bool((np.abs(above - below) <= _SAME_RATE * size + _NO_SLOPE).all())
        if not is_smooth:
            raise ModelError(
                f"{describe(field, switch)} exactly at the equilibrium, so there is no linearisation; "
                "use a smooth function in its place"
            )
    return x
