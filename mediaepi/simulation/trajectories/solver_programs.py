"""Compiles what the adaptive solver calls, once for each system of equations."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from mediaepi.compiler.function import Function, drift_function
from mediaepi.model import graph
from mediaepi.model.derivatives import directional
from mediaepi.model.graph import COMPARISONS, ONE, TIME, ZERO, Node, apply
from mediaepi.model.system import System
from mediaepi.simulation.trajectories.state_switches import guard_rates, hold_switches
from mediaepi.simulation.trajectories.time_switches import END, START, time_switches
from mediaepi_kernels.adaptive.program import Program


class Compiled(NamedTuple):
    """The program's addresses are valid while `functions` lives."""

    program: Program
    functions: dict[str, Function]


@lru_cache(maxsize=128)
def compiled_for(system: System) -> Compiled:
    held = hold_switches(system.drift)
    sharp, smooth = time_switches(system.drift)
    inputs: list[Node | Sequence[Node]] = [
        TIME,
        system.states,
        system.lag_nodes,
        [*system.parameters, *held.modes],
    ]
    functions = {
        "held": Function(inputs, held.equations),
        "rounding": Function(inputs, term_sizes(held.equations)),
    }
    if held.modes:
        slopes = [graph.symbol("slope", index) for index in range(len(system.states))]
        functions["unheld"] = drift_function(system)
        functions["guards"] = Function(inputs, [*held.guards, *term_sizes(held.guards)])
        functions["guard_rates"] = Function([*inputs, slopes], guard_rates(held, system.states, slopes))
    if sharp or smooth:
        ends = [end for pair in (*sharp, *smooth) for end in pair]
        functions["enclosure"] = Function([START, END, system.parameters], ends)
    program = Program(
        lags=tuple((lag.state, lag.delay) for lag in system.lags),
        operations=len(graph.walk(system.drift)),
        modes=len(held.modes),
        switches=len(sharp) + len(smooth),
        sharp_switches=len(sharp),
        **{name: function.address for name, function in functions.items()},
    )
    return Compiled(program, functions)


def term_sizes(roots: Sequence[Node]) -> list[Node]:
    """How far each root moves, to first order, if t, the states and each sum are all off by their own size.

    Times the machine's precision, this is the noise in the root. It is far above the root where terms cancel.
    """
    sizes: dict[Node, Node] = {}
    for node in graph.walk(roots):
        if node.op in ("time", "state", "lagged"):
            sizes[node] = apply("abs", node)
        elif node.op != "steps" and node.op not in COMPARISONS and any(arg in sizes for arg in node.args):
            sizes[node] = _size(node, [sizes.get(arg, ZERO) for arg in node.args])
    return [sizes.get(root, apply("abs", root)) for root in roots]


def _size(node: Node, sizes: Sequence[Node]) -> Node:
    if node.op == "where":
        return apply("where", node.args[0], *sizes[1:])
    if node.op in ("add", "sub", "neg"):
        terms = zip(node.args, sizes, strict=True)
        return graph.total(apply("abs", arg) if size is ZERO else size for arg, size in terms)
    stand_ins = [graph.symbol("argument", index) for index in range(len(sizes))]
    alone = apply(node.op, *stand_ins)
    partials = [directional([alone], {stand_in: ONE})[0] for stand_in in stand_ins]
    partials = graph.substitute(partials, dict(zip(stand_ins, node.args, strict=True)))
    passed_on = graph.total(
        apply("scale", size, apply("abs", partial)) for size, partial in zip(sizes, partials, strict=True)
    )
    return passed_on if node.op in ("mul", "div") else passed_on + apply("abs", node)
