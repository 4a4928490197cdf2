"""Compiles a model and a method into the programs that the ensemble loop calls, and lays out their rows."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from mediaepi.compiler import binomial, jumps, schemes, tapes
from mediaepi.compiler.guards import building
from mediaepi.compiler.jumps import Jumps
from mediaepi.compiler.landing import Landing
from mediaepi.compiler.regroup import regroup
from mediaepi.compiler.schemes import END_TIME, NOISE_SCALE, STEP
from mediaepi.compiler.walls import possible_walls
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import TIME, Node
from mediaepi.model.system import Lag, System
from mediaepi_kernels.codegen.tape import ALARMS, LANES, NOISES, TAPS, WORKSPACE, Events, Loop, Place, Tape

LOWEST = graph.symbol("lowest")
"""The least value that any population of a path has had, or 0."""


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
        self.cost = sum(map(tapes.cost_of, [source] if isinstance(source, Tape) else source.each_step))
        self._library = tapes.load(source)
        self.address = self._library.address("kernel")

    @property
    def start_address(self) -> int:
        """Of what a loop with events does at t = 0."""
        return self._library.address("start")


class Tap(NamedTuple):
    """One that is `kept` stays in a row after the step, as the value of that delayed term."""

    target: Node
    state: int
    delay: int
    at_end: bool
    kept: Node | None = None


def _is_constant(leaf: Node) -> bool:
    return leaf.op == "parameter" or leaf in (STEP, NOISE_SCALE)


class Stepper:
    """
    Attributes:
        places: The row of the workspace for each value. The entries of a matrix may share rows.
        rows: How many rows those take. Recorders add theirs after them.
        marks: What else a path carries from step to step, with the values at the start.
        inherited: The states, and the marks on which a path's future depends. The others may begin as 0.
        handed_over: Those, and what else a path needs beside its ring to go on in another run.
        taps: The delayed values that a step reads.
        streams: Of the uniform numbers that it draws whole people with.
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
        advanced = _advanced(system, calculus, method, walls)
        events = Jumps(system, _regrouped) if system.events else None
        watched = [*events.watching.values(), *events.alarms] if events else []
        constants = [
            node for node in graph.constants_of([*advanced.values(), *watched], _is_constant) if node.args
        ]
        used = set(graph.leaves(advanced.values()))
        self.marks = dict.fromkeys([LOWEST, *list(advanced)[len(system.states) :]], 0.0)
        self.marks |= events.marks if events else {}
        taps = [Tap(lag.node, lag.state, lag.delay, False) for lag in system.lags]
        taps += [Tap(schemes.lag_at_end(lag), lag.state, lag.delay, True) for lag in system.lags]
        taps += [Tap(_lag_after(lag), lag.state, lag.delay, True, lag.node) for lag in system.sampled_lags]
        self.taps = [tap for tap in taps if tap.target in used]
        self.delayed_states = sorted({tap.state for tap in self.taps})

        self.inherited = list(system.states)
        self.inherited += [*(lag.node for lag in system.sampled_lags), *events.inherited] if events else []
        self.handed_over = [*self.inherited, *map(before, self.delayed_states)]

        clock = [TIME, END_TIME, STEP, NOISE_SCALE]  # in the order of the loop's first rows
        by_lane = [*system.states, *self.marks, *map(before, self.delayed_states)]
        by_lane += [jumps.PATH, *jumps.RUN] if events else []
        packed, varied = _packed(system, varied)
        given = [*clock, *by_lane, *(leaf for leaf in system.parameters if leaf not in packed)]
        lanewise = {*by_lane, *varied, *graph.dependents(constants, varied.__contains__)}
        self.places = {
            node: Place(WORKSPACE, row, uniform=node not in lanewise)
            for row, node in enumerate([*given, *constants])
        }
        self.delay_rows = range(len(self.places), len(self.places) + len(system.delays))
        for leaf, position in packed.items():
            self.places[leaf] = Place(
                WORKSPACE, self.delay_rows.stop + position // LANES, True, position % LANES
            )
        self.rows = self.delay_rows.stop + -(-len(packed) // LANES)
        self.given = {node: self.places[node] for node in (*given, *packed)}

        prepared = [(node, Place(WORKSPACE, self.places[node].slot)) for node in constants]
        prepared += [
            (delay, Place(WORKSPACE, row)) for delay, row in zip(system.delays, self.delay_rows, strict=True)
        ]
        self.prepare = Program(recorded(self.given, prepared))

        streams = binomial.streams_of(used)
        self.streams, random = tuple(streams.values()), [*system.noises, *streams]
        inputs = self.places | {leaf: Place(NOISES, index) for index, leaf in enumerate(random)}
        inputs |= {tap.target: Place(TAPS, index) for index, tap in enumerate(self.taps)}
        self.loop = Loop(
            step=recorded(inputs, self._stored(advanced)),
            track=None,
            delayed=self._slots(system.states[state] for state in self.delayed_states),
            taps=tuple(self.delayed_states.index(tap.state) for tap in self.taps),
            paces=_paces(system, self.delayed_states, self.taps),
            noises=len(random),
            populations=self._slots(system.states[state] for state in populations),
            lowest=self.places[LOWEST].slot,
            events=self._events(events) if events else None,
        )

    def _slots(self, nodes: Iterable[Node]) -> tuple[int, ...]:
        return tuple(self.places[node].slot for node in nodes)

    def _stored(self, values: Mapping[Node, Node]) -> list[tuple[Node, Place]]:
        return [(value, self.places[node]) for node, value in values.items()]

    def _events(self, events: Jumps) -> Events:
        alarms = [(alarm, Place(ALARMS, index)) for index, alarm in enumerate(events.alarms)]
        uniforms = {leaf: Place(NOISES, slot) for slot, leaf in enumerate(events.uniforms)}
        rounds, path, low, high = self._slots([jumps.ROUNDS, jumps.PATH, jumps.SEED_LOW, jumps.SEED_HIGH])
        return Events(
            watch=recorded(self.places, self._stored(events.watching) + alarms),
            fire=recorded(self.places | uniforms, self._stored(events.firing)),
            rounds=rounds,
            draws=self._slots(events.uniforms.values()),
            path=path,
            seed=(low, high),
        )


def _regrouped(nodes: Sequence[Node], leading: int | None = None) -> list[Node]:
    return regroup(nodes, _is_constant, (TIME, END_TIME), leading)


def _lag_after(lag: Lag) -> Node:
    return graph.symbol("lag after", lag.state, lag.delay)


def _advanced(system: System, calculus: str, method: str, walls: tuple[int, ...]) -> dict[Node, Node]:
    """The values after a step: of the states, the marks and the sampled delayed terms."""
    landing = Landing(system.continuous, [possible_walls(system)[wall] for wall in walls])
    people = system.people
    if people:
        ends, landed = binomial.step(system, people, calculus, landing)
    else:
        ends, landed = schemes.METHODS[method](system, calculus, landing)
    flags = list(map(has_landed, walls))
    raised = [graph.apply("where", now, 1, flag) for now, flag in zip(landed, flags, strict=True)]
    own, ordered = system.own_states, [*system.states, *flags]
    # What is only watched has no say in how the model's own states are rounded.
    values = _regrouped([*ends[:own], *raised, *ends[own:]], own + len(flags))
    found = dict(zip([*system.states[:own], *flags, *system.states[own:]], values, strict=True))
    advanced = {node: found[node] for node in ordered}
    for lag in system.sampled_lags:
        state = system.states[lag.state]
        advanced[lag.node] = _lag_after(lag) + schemes.within_step(system, lag) * (advanced[state] - state)
    return advanced | (binomial.overdrafts(system, people) if people else {})


def _packed(system: System, varied: frozenset[Node]) -> tuple[dict[Node, int], frozenset[Node]]:
    """The entries of the matrices that lie side by side, and the parameters that have a value for each lane.

    A matrix is one or the other as a whole, so that a loop can go through it.
    """
    packed: list[Node] = []
    for matrix in system.matrices:
        if varied.isdisjoint(matrix):
            packed += matrix
        else:
            varied = varied.union(matrix)
    return {leaf: position for position, leaf in enumerate(packed)}, varied


def _paces(system: System, delayed_states: Sequence[int], taps: Sequence[Tap]) -> tuple[int, ...]:
    """`Loop.paces`. States that have the same delays have rings of the same length."""
    rings = {
        state: frozenset(lag.delay for lag in system.lags if lag.state == state) for state in delayed_states
    }
    kinds = [*rings.values(), *((rings[tap.state], tap.delay, tap.at_end, not tap.kept) for tap in taps)]
    return tuple(map(kinds.index, kinds))


stepper_for = lru_cache(maxsize=64)(Stepper)
