"""Compiles what a filter finds at a stop: the particles' weights, their health, and what they hand on."""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from mediaepi.arguments import Integers
from mediaepi.compiler.jumps import SEED_HIGH
from mediaepi.compiler.stepper import LOWEST, Program, Stepper, recorded
from mediaepi.fitting.filtering.log_densities import log_density
from mediaepi.fitting.filtering.stops import FIELDS, fields_of
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import TIME, ZERO, Node, apply
from mediaepi.model.system import System
from mediaepi.simulation.recorders.base import is_sound
from mediaepi.simulation.recorders.health import faults_of
from mediaepi_kernels.codegen.tape import LANES, WORKSPACE, Place
from mediaepi_kernels.ensemble import arguments

FAULTS, FAILED, NEGATIVE, NEGATIVE_MEANS = range(4)
"""The tallies of a stop. A fault, such as an event that fires without end, ends the filter."""

_DUST = 1e-9  # a mean count that is less negative is the rounding of a difference


class Column(NamedTuple):
    """`node` is the present value, or else the total of the flow. Without a `spread`, the data have it."""

    node: Node
    spread: Node | None
    slots: int


class Weights:
    """
    Attributes:
        weighing: For the kernel. It averages the states that users see, and then the predictions.
        inherited_rows, swarm_rows: How many a particle hands on, and how many it has in the swarm.
        row_of: The row there of each prediction and each mark of a fault, for messages.
        predictions: By column.
        first_rows, rows: How many rows of the workspace a block starts with, and how many there are.
    """

    def __init__(self, system: System, stepper: Stepper, loss: str, columns: tuple[Column, ...]) -> None:
        data = [graph.symbol("datum", index) for index in range(1 + len(FIELDS) * len(columns))]
        inherited: dict[Node, Node] = {node: node for node in stepper.inherited}
        self.predictions: list[Node] = []
        total, negative_means = ZERO, ZERO
        for index, column in enumerate(columns):
            slots = [graph.symbol("slot", index, slot) for slot in range(column.slots)]
            is_seen, y, log_factorial, spread, offset, read, write = data[fields_of(index)]
            value, spread = graph.substitute([column.node, column.spread or spread], {TIME: data[0]})
            mean = offset + (value - _chosen(slots, read)) if slots else value
            inherited |= {x: apply("where", apply("eq", write, n), value, x) for n, x in enumerate(slots)}
            total += apply("where", is_seen, log_density(loss, y, log_factorial, mean, spread), 0)
            if loss != "squares":
                negative_means = apply("max", negative_means, is_seen * apply("lt", mean, -_DUST))
            self.predictions.append(mean)
        is_fit = is_sound(system) * apply("lt", total, math.inf)
        weight = apply("where", is_fit, total, -math.inf)
        faults = list(faults_of(system))
        tallied = [graph.total(faults), 1 - is_fit, apply("lt", LOWEST, 0), negative_means]
        averaged = [*map(system.names.__getitem__, system.shown_names), *self.predictions]
        trouble = graph.total(tallied)

        # After the stepper's rows come the slots, the data, what follows from those, and the results.
        own = [node for node in inherited if node not in stepper.places]
        places = stepper.given | {node: Place(WORKSPACE, row) for row, node in enumerate(own, stepper.rows)}
        self.first_rows = data_row = stepper.rows + len(own)
        for index, node in enumerate(data):
            places[node] = Place(WORKSPACE, data_row + index // LANES, True, index % LANES)
        free_rows = count(data_row + math.ceil(len(data) / LANES))
        results = dict.fromkeys([*self.predictions, weight, trouble, *tallied, *averaged])
        shared = graph.constants_of([*results, *inherited.values()], {*data, *system.parameters}.__contains__)
        constants = {node: next(free_rows) for node in shared if node.args}
        self._prepare = Program(
            recorded(places, [(x, Place(WORKSPACE, row)) for x, row in constants.items()])
        )
        places |= {node: Place(WORKSPACE, row, True) for node, row in constants.items()}
        # A slot is no result: it is about to change.
        rows = {x: places[x].slot if x in stepper.inherited else next(free_rows) for x in results}
        stores = [(x, Place(WORKSPACE, row)) for x, row in rows.items() if x not in stepper.inherited]
        self._weigh = Program(recorded(places, stores + [(inherited[x], places[x]) for x in own]))
        self.rows, self.cost = next(free_rows), self._weigh.cost

        handed = [places[node].slot for node in inherited]
        told = {x: rows[x] for x in self.predictions} | {x: places[x].slot for x in faults}
        self.inherited_rows, self.swarm_rows = len(handed), len(handed) + len(told)
        self.row_of = {node: row for row, node in enumerate(told, len(handed))}
        events = stepper.loop.events
        self.weighing = arguments.Weighing(
            prepare=self._prepare.address,
            weigh=self._weigh.address,
            data_row=data_row,
            inherited=_runs(handed),
            kept=_runs([*handed, *told.values()]),
            cleared=_integers(places[node].slot for node in stepper.marks if node not in inherited),
            seed_row=places[SEED_HIGH].slot if events and events.draws else -1,
            weight=rows[weight],
            trouble=rows[trouble],
            tallied=_integers(map(rows.__getitem__, tallied)),
            averaged=_integers(map(rows.__getitem__, averaged)),
        )


def _runs(rows: list[int]) -> Integers:
    """The first and the count of each run of consecutive rows."""
    return np.array([(run[0], len(run)) for run in np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)])


def _integers(numbers: Iterable[int]) -> Integers:
    return np.fromiter(numbers, np.int64)


def _chosen(slots: list[Node], which: Node) -> Node:
    value = slots[0]
    for slot, node in enumerate(slots[1:], 1):
        value = apply("where", apply("eq", which, slot), node, value)
    return value


weights_for = lru_cache(maxsize=64)(Weights)
