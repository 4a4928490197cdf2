"""Compiles a model and a method into the programs that the ensemble loop calls, and lays out their rows."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from mediaepi.compiler import schemes, tapes
from mediaepi.compiler.guards import building
from mediaepi.compiler.landing import Landing
from mediaepi.compiler.regroup import regroup
from mediaepi.compiler.schemes import END_TIME, NOISE_SCALE, STEP
from mediaepi.compiler.walls import possible_walls
from mediaepi.model import graph
from mediaepi.model.graph import TIME, Node
from mediaepi.model.system import System
from mediaepi_kernels.codegen.tape import NOISES, TAPS, WORKSPACE, Loop, Place, Tape

LOWEST = graph.symbol("lowest")
"""The least value that any population of a path has had, or 0."""

_COSTLY = {
    "exp": 20,
    "log": 25,
    "pow": 70,
    "sin": 30,
    "cos": 30,
    "tanh": 25,
    "atan": 25,
    "div": 8,
    "sqrt": 12,
}


def before(state: int) -> Node:
    """The limit of a state's history at t = 0."""
    return graph.symbol("before", state)


def has_landed(wall: int) -> Node:
    """1 once a path has landed on the wall at this position of `possible_walls`, and 0 before."""
    return graph.symbol("has landed", wall)


def recorded(inputs: Mapping[Node, Place], outputs: Sequence[tuple[Node, Place]]) -> Tape:
    """A lane-wise tape, whose bank 0 is the workspace."""
    return tapes.record(inputs, outputs, banks=2, lanewise=True)


class Program:
    """A compiled tape or loop. `cost` is roughly nanoseconds a call or a step."""

    @building()
    def __init__(self, source: Tape | Loop) -> None:
        parts = [source] if isinstance(source, Tape) else source.tapes
        self.cost = sum(_COSTLY.get(step.op, 1) for tape in parts for step in tape.instructions)
        self._library = tapes.load(source)
        self.address = self._library.address("kernel")


class Tap(NamedTuple):
    target: Node
    state: int
    delay: int
    at_end: bool


def _is_constant(leaf: Node) -> bool:
    return leaf.op == "parameter" or leaf in (STEP, NOISE_SCALE)


class Stepper:
    """
    Attributes:
        places: The row of the workspace for each value.
        rows: How many rows those take. Recorders add theirs after them.
        marks: What a step keeps of a path's past, for the health probe.
        taps: The delayed values that a step reads.
        delay_rows: The rows to which `prepare` writes the system's delays.
        prepare: Computes all that follows from the parameters and the step size.
        loop: The steps, as yet without trackers.
    """

    @building()
    def __init__(
        self,
        system: System,
        calculus: str,
        method: str,
        varied: frozenset[Node],
        populations: tuple[int, ...],
        walls: tuple[int, ...],
    ) -> None:
        landing = Landing(system, [possible_walls(system)[wall] for wall in walls])
        ends, landed = schemes.METHODS[method](system, calculus, landing)
        flags = list(map(has_landed, walls))
        raised = [graph.apply("where", now, 1, flag) for now, flag in zip(landed, flags, strict=True)]
        advanced = regroup([*ends, *raised], _is_constant, (TIME, END_TIME))
        constants = [node for node in graph.constants_of(advanced, _is_constant) if node.args]
        used = set(graph.leaves(advanced))
        self.marks = [LOWEST, *flags]
        taps = [Tap(lag.node, lag.state, lag.delay, False) for lag in system.lags]
        taps += [Tap(schemes.lag_at_end(lag), lag.state, lag.delay, True) for lag in system.lags]
        self.taps = [tap for tap in taps if tap.target in used]
        self.delayed_states = sorted({tap.state for tap in self.taps})

        clock = [TIME, END_TIME, STEP, NOISE_SCALE]  # in the order of the loop's first rows
        by_lane = [*system.states, *self.marks, *map(before, self.delayed_states)]
        given = [*clock, *by_lane, *system.parameters]
        lanewise = {*by_lane, *varied, *graph.dependents(constants, varied.__contains__)}
        self.places = {
            node: Place(WORKSPACE, row, uniform=node not in lanewise)
            for row, node in enumerate([*given, *constants])
        }
        self.delay_rows = range(len(self.places), len(self.places) + len(system.delays))
        self.rows = self.delay_rows.stop
        self.given = {node: self.places[node] for node in given}

        prepared = [(node, Place(WORKSPACE, self.places[node].slot)) for node in constants]
        prepared += [
            (delay, Place(WORKSPACE, row)) for delay, row in zip(system.delays, self.delay_rows, strict=True)
        ]
        self.prepare = Program(recorded(self.given, prepared))

        inputs = self.places | {leaf: Place(NOISES, index) for index, leaf in enumerate(system.noises)}
        inputs |= {tap.target: Place(TAPS, index) for index, tap in enumerate(self.taps)}
        updated = [self.places[node] for node in (*system.states, *flags)]
        self.loop = Loop(
            step=recorded(inputs, list(zip(advanced, updated, strict=True))),
            track=None,
            delayed=tuple(updated[state].slot for state in self.delayed_states),
            taps=tuple(self.delayed_states.index(tap.state) for tap in self.taps),
            paces=_paces(system, self.delayed_states, self.taps),
            noises=len(system.noises),
            populations=tuple(updated[state].slot for state in populations),
            lowest=self.places[LOWEST].slot,
        )


def _paces(system: System, delayed_states: Sequence[int], taps: Sequence[Tap]) -> tuple[int, ...]:
    """`Loop.paces`. States that have the same delays have rings of the same length."""
    rings = {
        state: frozenset(lag.delay for lag in system.lags if lag.state == state) for state in delayed_states
    }
    kinds = [*rings.values(), *((rings[tap.state], tap.delay, tap.at_end) for tap in taps)]
    return tuple(map(kinds.index, kinds))


stepper_for = lru_cache(maxsize=64)(Stepper)
