"""States that only add up, such as all cases so far. They never rest, so the analyses set them aside.

A counter is set aside by giving it the equation 0. It is then a conserved total like any other, so nothing
that solves or continues equations need know of it. Only results leave its zero root out.
Memory that nothing reads is set aside in the same way.
"""

from functools import lru_cache

import numpy as np

from mediaepi.analysis.equilibria.conservation_laws import conserved
from mediaepi.analysis.equilibria.vector_field import field_of
from mediaepi.arguments import Floats, Mask
from mediaepi.model.expressions import graph
from mediaepi.model.system import System
from mediaepi.numerics.tolerances import SAME
from mediaepi.results import read_only


def counters_of(system: System, p: Floats, typical: Floats) -> Mask:
    """The states to set aside: those that may only add up, and all that follows from them.

    One stays if a conserved total ties it to the rest, as with the recovered of a closed population.
    """
    idle = _idle(system)
    system, counters = held(system, idle), idle.copy()
    kinds = {memory.states[0]: memory.kind for memory in system.memories}
    own = {i: later for i, later in system.accumulators.items() if not idle[i] and kinds.get(i) != "window"}
    if not own:
        return counters
    totals = conserved(field_of(untimed(system)), p, typical, ~_timed(system))
    tied = _alone_in_a_total(totals.weights * np.any(list(own.values()), axis=0))
    for state, following in own.items():
        if not tied[state] or state in kinds:
            counters |= following
    if counters.all():  # With nothing else to analyse, they are the model.
        return idle.copy()
    return counters | _idle(held(system, counters))


@lru_cache(maxsize=128)
def _idle(system: System) -> Mask:
    """The memory that the other states do not read, not even through their noise."""
    idle = np.zeros(len(system.states), dtype=bool)
    if system.memories:
        read = set(graph.leaves(system.steadied(system.equations[: system.memories[0].states[0]])))
        for memory in reversed(system.memories):
            if read.isdisjoint(map(graph.state, memory.states)):
                idle[memory.states] = True
            else:
                read.update(graph.leaves(system.steadied([system.equations[memory.states[0]]])))
    return read_only(idle)


def untimed(system: System) -> System:
    """With the counters held that depend on t, such as one that starts on some day."""
    system = held(system, _idle(system))
    return held(system, _timed(system))


@lru_cache(maxsize=128)
def _timed(system: System) -> Mask:
    timed = graph.dependents(system.drift, lambda node: node is graph.TIME)
    return np.array([rate in timed for rate in system.drift]) & system.adding_up


def _alone_in_a_total(weights: Floats) -> Mask:
    """For each state, whether some combination of the totals has weight on it and on no other."""
    for axis in (0, 1):
        sizes = np.abs(weights).max(axis=axis, keepdims=True, initial=0.0)
        weights = weights / np.where(sizes > 0, sizes, 1.0)
    return np.diag(np.linalg.pinv(weights, SAME) @ weights) > 1 - SAME


def held(system: System, states: Mask) -> System:
    """The same system, in which these states never move."""
    if not states.any():
        return system
    return system.changed(held=tuple(sorted({*system.structure.held, *np.flatnonzero(states).tolist()})))
