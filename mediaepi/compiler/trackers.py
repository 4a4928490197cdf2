"""Adds what recorders need to a stepper: trackers inside its loop, and programs that take samples."""

import math
from functools import lru_cache
from typing import NamedTuple

from mediaepi.compiler.stepper import Program, Stepper, recorded
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node
from mediaepi_kernels.codegen.tape import SAMPLES, WORKSPACE, Place


class Tracker(NamedTuple):
    """A number that each path carries: `start`, then `update` at t = 0 and after each step.

    `symbol` must determine `start` and `update`: recorders that ask for the same one share it.
    """

    symbol: Node
    start: float
    update: Node


def adjustable(value: float) -> Node:
    """A number in an `update` that is read from a row. Each value of a plain one would compile a new loop."""
    return graph.symbol("adjustable", value)


def _one_nan(value: Node) -> Node:
    """The sign of a NaN depends on the order that LLVM gives to operands, and so on the trackers."""
    return graph.apply("where", graph.apply("ne", value, value), math.nan, value)


class TrackedStepper:
    """
    Attributes:
        start: What the rows after the stepper's begin with.
        tracker_rows: Those of them that a path carries.
        steps: The loop, with the trackers in it.
        start_address: Of the code for t = 0, or 0 if there are neither trackers nor events.
        observers: For each list of `observed` values, the program that writes them as a sample.
    """

    def __init__(
        self, stepper: Stepper, trackers: tuple[Tracker, ...], observed: tuple[tuple[Node, ...], ...]
    ) -> None:
        leaves = graph.leaves(tracker.update for tracker in trackers)
        numbers = {
            leaf: leaf.value[1] for leaf in leaves if leaf.op == "symbol" and leaf.value[0] == "adjustable"
        }
        starts = {tracker.symbol: tracker.start for tracker in trackers} | numbers
        rows = enumerate(starts, stepper.rows)
        places = stepper.given | {node: Place(WORKSPACE, row, node in numbers) for row, node in rows}
        self.start = list(starts.values())
        self.tracker_rows = range(stepper.rows, stepper.rows + len(trackers))

        track = recorded(places, [(tracker.update, places[tracker.symbol]) for tracker in trackers])
        self._track = Program(track) if trackers and not stepper.loop.events else None
        self.steps = Program(stepper.loop._replace(track=track) if trackers else stepper.loop)
        self.start_address = (
            self.steps.start_address if stepper.loop.events else self._track.address if self._track else 0
        )
        self.observers = [
            Program(recorded(places, [(_one_nan(x), Place(SAMPLES, row)) for row, x in enumerate(values)]))
            for values in observed
        ]


tracked_stepper_for = lru_cache(maxsize=64)(TrackedStepper)
