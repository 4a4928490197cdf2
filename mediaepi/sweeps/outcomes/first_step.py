"""The longest fixed step worth trying, if any. Runs that all step over an event agree, but are wrong."""

from collections.abc import Sequence

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import PIECEWISE_CONSTANT, TIME, Node
from mediaepi.model.history import Histories, resolve_past
from mediaepi.model.model import Model, following, parameter_inputs, system_of, watching
from mediaepi.model.system import System
from mediaepi.simulation.step_choice.forcing import input_for, start_inputs
from mediaepi.simulation.trajectories.time_switches import time_switches
from mediaepi.sweeps.outcomes.columns import Points, count_of
from mediaepi.sweeps.outcomes.peak_refinement import switch_times, timed_terms

_STEPS, _STEPS_IF_FORCED = 2**6, 2**9
_SAMPLES = 100_004  # a prime number of intervals, so as not to fall in step with a period
_POINTS_TRIED = 5
_KINKS = ("min", "max", "abs")


def fewest_steps(model: Model, of: str, points: Points, t_end: float, history: Histories) -> float:
    """How many steps it takes to see all that happens to `of`. Infinity if anything may jump.

    The error at a jump is of order 1 and erratic: those at the two ends of a lockdown often cancel.
    """
    system = system_of(model := watching(model, [of]))
    if system.certain_events:
        return np.inf
    outcome = system.parse(of, "expression", delays=True)
    roots = [*system.drift, outcome]
    of_states = graph.of_states(roots)
    of_time = graph.dependents(roots, lambda node: node is TIME)
    changing = of_states | of_time
    past_may_jump = any(callable(value) or name in points for name, value in history.items())
    if (system.lags and past_may_jump) or any(_is_switch(node, changing) for node in changing):
        return np.inf
    if any(_has_corner(system, node) for node in changing.intersection(graph.walk([outcome]))):
        return np.inf  # a peak may sit on the corner
    timed = timed_terms(system, of)
    if not of_time and not any(time_switches(timed)):
        return _STEPS
    forcing = list(graph.dependents(timed, lambda node: node is TIME) - graph.of_states(timed))
    starts = Histories({name: x for name, x in history.items() if name not in points}, history.hidden)
    tried = _tried(model, forcing, points)
    return max(_STEPS_IF_FORCED, *(_steepness(forcing, each, of, t_end, starts) for each in tried))


def has_kinks(system: System) -> bool:
    """A delay counts: it carries the corner at t = 0 into the equations."""
    return bool(system.lags) or any(node.op in _KINKS for node in graph.walk(system.drift))


def _is_switch(node: Node, changing: set[Node]) -> bool:
    return (
        node.op in PIECEWISE_CONSTANT or node.op == "mod" or (node.op == "where" and node.args[0] in changing)
    )


def _has_corner(system: System, node: Node) -> bool:
    """A delayed state repeats its corner at t = 0. That of a window has none: it adds up its history too."""
    if node.op == "lagged":
        return not any(
            memory.kind == "window" and node.value[0] in memory.states for memory in system.memories
        )
    return node.op in _KINKS


def _tried(model: Model, forcing: Sequence[Node], points: Points) -> list[Model]:
    """The model at the extremes of the parameters that shape the forcing, and at a few points between."""
    leaves, names = graph.leaves(forcing), system_of(model).names
    moved = {**points, **following(model, points)}
    shaping = {name: values for name, values in moved.items() if input_for(names[name]) in leaves}
    if not shaping:
        return [model]
    positions = set(np.linspace(0, count_of(points) - 1, _POINTS_TRIED).astype(int))
    positions.update(end for values in shaping.values() for end in (values.argmin(), values.argmax()))
    return [model.replace({name: float(values[i]) for name, values in points.items()}) for i in positions]


def _steepness(forcing: Sequence[Node], model: Model, of: str, t_end: float, history: Histories) -> float:
    """The number of steps at which one step can cross the whole range of a term."""
    even, turns = np.linspace(0, t_end, _SAMPLES), switch_times(model, of, t_end, history)
    inputs = parameter_inputs(model) | start_inputs(resolve_past(model, history).start.tolist())

    def largest_change(term: Floats) -> float:
        """From one even sample to the next, or to a pulse that lies between them."""
        hidden = term[_SAMPLES:] - np.interp(turns, even, term[:_SAMPLES])
        return float(np.abs(np.append(np.diff(term[:_SAMPLES]), hidden)).max())

    with np.errstate(all="ignore"):
        terms = graph.evaluate(forcing, inputs | {TIME: np.append(even, turns)})
        steepest = np.max([largest_change(term) / np.ptp(term) for term in terms if np.ptp(term) != 0])
    return float(np.nan_to_num(steepest, nan=np.inf, posinf=np.inf)) * _SAMPLES
