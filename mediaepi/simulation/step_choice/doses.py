"""The true integral of a forcing over each step near its switches, beside what a method makes of it."""

from collections.abc import Mapping, Sequence
from operator import sub, truediv
from typing import Any, NamedTuple

import numpy as np

from mediaepi.arguments import Floats, Integers, Mask
from mediaepi.compiler.schemes import END_TIME, STAGE_TIMES
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional
from mediaepi.model.expressions.graph import ONE, PIECEWISE_CONSTANT, TIME, Column, Node
from mediaepi.model.system import System
from mediaepi.simulation.recorders.time_grid import time_of
from mediaepi.simulation.step_choice.forcing import Forcing, clocks, start_of
from mediaepi.simulation.trajectories.time_switches import END, START
from mediaepi_kernels.ensemble.arguments import Clock

WINDOW = 12
"""Switches are found to within this many steps, and the steps are measured for as many to either side."""

_PARTS, _ROUNDS = 8, 10  # so a switch is placed to a billionth of a step
_MOST_PLACES_OF_A_SWITCH, _MOST_PLACES, _MOST_SPLIT = 512, 4096, 2**15
_MOST_ADDED_STEPS, _MOST_CUTS = 2**22, 2**20
_CHUNK = 2**13
_GAUSS_POINTS = 0.5 + np.array([-1, 0, 1]) * 0.15**0.5
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18


class Doses(NamedTuple):
    """A row for each run of 3 * WINDOW steps. Steps after the end of the ensemble are as if it went on.

    Attributes:
        steps, start, length: The number of each step, and its time.
        mean, least, most: Of the term over the step.
        deviation: Its mean distance from that mean.
        taken: What the method takes for the mean.
    """

    steps: Integers
    start: Floats
    length: Floats
    mean: Floats
    least: Floats
    most: Floats
    deviation: Floats
    taken: Floats


def _straight_tables(term: Node) -> list[tuple[Node, Column]]:
    """The argument and edges of each table that t runs through at a fixed pace: those need no search."""
    order = graph.walk([term])
    of_time = graph.following(order, [TIME])
    tables = dict.fromkeys((n.args[0], n.value[0]) for n in order if n.op == "steps" and n in of_time)

    def is_straight(argument: Node) -> bool:
        parts = {node.op for node in graph.walk([argument]) if node in of_time}
        return "steps" not in parts and TIME not in graph.leaves(directional([argument], {TIME: ONE}))

    bent = {edges for argument, edges in tables if not is_straight(argument)}
    return [(argument, edges) for argument, edges in tables if edges not in bent]


class Survey:
    """`inputs` has a number for each leaf but t, or an array with one for each of the `paths`.

    Surveys are equal if they must find the same.
    """

    def __init__(self, system: System, forcing: Forcing, inputs: Mapping[Node, Any], paths: int) -> None:
        self.forcing, self._paths = forcing, paths
        self._clock_rates = {
            state: (clocks(system)[state], rate)
            for state, rate in zip(system.states, system.equations, strict=True)
            if state in clocks(system)
        }
        self._inputs = {leaf: inputs[leaf] for leaf in graph.leaves([forcing.term]) if leaf is not TIME}
        numbers = (np.asarray(value, float).tobytes() for value in self._inputs.values())
        self._key = system, forcing.name, forcing.term, paths, *numbers
        self._tables = _straight_tables(forcing.term)
        cut = {edges for _, edges in self._tables}
        pairs = zip(forcing.switches[::2], forcing.switches[1::2], strict=True)
        self._sought = [
            end for pair in pairs if pair[0].op != "steps" or pair[0].value[0] not in cut for end in pair
        ]

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Survey) and self._key == other._key

    def doses(self, clock: Clock, method: str) -> Doses | None:
        """None if nothing switches during the run."""
        paths, firsts = self._places(clock)
        if not len(paths):
            return None
        steps = np.maximum(firsts - WINDOW, 0)[:, None] + np.arange(3 * WINDOW)
        stride = clock.steps + 3 * WINDOW
        distinct, back = np.unique(paths[:, None] * stride + steps, return_inverse=True)
        paths, numbers = np.divmod(distinct, stride)
        start, end = time_of(clock, numbers), time_of(clock, numbers + 1)
        taken = self._taken(clock, method, paths, numbers)
        columns = [start, end - start, *self._measured(paths, start, end - start), taken]
        return Doses(steps, *(column[back.reshape(steps.shape)] for column in columns))

    @np.errstate(all="ignore")
    def switch_times(self) -> list[float]:
        """Where something jumps, if it is linear in t and the same on all the paths.

        Of what recurs, one period is enough: a step that divides those times divides them all.
        """
        times: list[float] = []
        probes = {TIME: np.arange(3.0)}  # times between which a node is linear, if it is so anywhere
        for node in graph.walk([self.forcing.term]):
            if (probe := next((probes[arg] for arg in node.args if arg in probes), None)) is None:
                continue
            probes[node] = probe
            if node.op not in PIECEWISE_CONSTANT and node.op != "mod":
                continue
            side = node.args[0] if len(node.args) == 1 else (truediv if node.op == "mod" else sub)(*node.args)
            values = graph.evaluate([side], self._inputs | {TIME: probe[:, None]})[0]
            if np.shape(values) != (3, 1) or not np.isclose(*np.diff(values[:, 0])):
                continue
            first, slope = values[0, 0], (values[1, 0] - values[0, 0]) / (probe[1] - probe[0])
            edges = node.value[0] if node.op == "steps" else [0]
            if node.op in ("floor", "mod"):
                edges = np.floor(first) + (np.array([1, 2]) if slope > 0 else np.array([0, -1]))
            found = probe[0] + (np.array(edges) - first) / slope
            times += found.tolist()
            if node.op == "mod":
                probes[node] = np.linspace(found[0], found[1], 5)[1:-1]
        return [float(f"{t:.12g}") for t in times]  # without the rounding of that slope

    def _evaluate(self, roots: Sequence[Node], paths: Integers, moving: Mapping[Node, Floats]) -> Floats:
        values = np.empty((len(roots), len(paths)))
        for first in range(0, len(paths), _CHUNK):
            part = slice(first, first + _CHUNK)
            inputs = {leaf: x[paths[part]] if np.ndim(x) else x for leaf, x in self._inputs.items()}
            inputs |= {node: x[part] for node, x in moving.items()}
            for row, value in zip(values, graph.evaluate(roots, inputs), strict=True):
                row[part] = value
        return values

    def _may_switch(self, switches: Sequence[Node], paths: Integers, start: Floats, length: Floats) -> Mask:
        """By switch and interval. The margin catches a smooth pulse whose middle is just outside."""
        margin = length / _PARTS
        interval = {START: np.maximum(start - margin, 0), END: start + length + margin}
        ends = self._evaluate(switches, paths, interval)
        return ends[::2] != ends[1::2]

    def _places(self, clock: Clock) -> tuple[Integers, Integers]:
        """The path and first step of each window with a switch, or a sample where one recurs very often."""
        size, rng = WINDOW * _PARTS, np.random.default_rng(0)
        while size < clock.steps:
            size *= _PARTS

        def sample(positions: Integers, most: int) -> Integers:
            return positions if len(positions) <= most else rng.choice(positions, most, replace=False)

        paths, firsts = np.arange(self._paths), np.zeros(self._paths, np.int64)
        while size > WINDOW and len(paths):
            size //= _PARTS
            paths, firsts = paths.repeat(_PARTS), (firsts[:, None] + size * np.arange(_PARTS)).ravel()
            paths, firsts = paths[firsts < clock.steps], firsts[firsts < clock.steps]
            spans = time_of(clock, firsts), np.full(len(paths), size * clock.dt)
            switching = self._may_switch(self.forcing.switches, paths, *spans)
            kept = [sample(np.flatnonzero(row), _MOST_PLACES_OF_A_SWITCH) for row in switching]
            chosen = sample(np.unique(np.concatenate(kept)), _MOST_PLACES)
            paths, firsts = paths[chosen], firsts[chosen]
        return paths, firsts

    def _pieces(self, paths: Integers, start: Floats, length: Floats) -> list[np.ndarray]:
        """The steps, cut ever finer towards each switch: the step, start and length of each piece."""
        step, smooth = np.arange(len(paths)), []
        for _ in range(_ROUNDS):
            split = self._may_switch(self._sought, paths[step], start, length).any(axis=0)
            smooth.append((step[~split], start[~split], length[~split]))
            step, start, length = step[split], start[split], length[split]
            if not 0 < len(step) <= _MOST_SPLIT:
                break
            step, length = step.repeat(_PARTS), length.repeat(_PARTS) / _PARTS
            start = start.repeat(_PARTS) + length * (np.arange(len(step)) % _PARTS)
        pieces = [np.concatenate(parts) for parts in zip(*smooth, strict=True)]
        for argument, edges in self._tables:
            pieces = self._cut(argument, edges.array, paths, *pieces)
        return [np.concatenate(parts) for parts in zip(pieces, (step, start, length), strict=True)]

    def _cut(
        self, argument: Node, edges: Floats, paths: Integers, step: Integers, start: Floats, length: Floats
    ) -> list[np.ndarray]:
        """The pieces, cut where `argument`, which is linear in each of them, passes the `edges`."""
        a, b = (self._evaluate([argument], paths[step], {TIME: t})[0] for t in (start, start + length))
        low, high = np.minimum(a, b), np.maximum(a, b)
        first = edges.searchsorted(low, side="right")
        counts = np.maximum(edges.searchsorted(high) - first, 0) + 1
        if not len(step) < counts.sum() <= len(step) + _MOST_CUTS:
            return [step, start, length]
        old, stops = np.arange(len(step)).repeat(counts), counts.cumsum()
        passed = edges.take((first - stops + counts)[old] + np.arange(len(old)), mode="clip")
        ends = (passed - low[old]) / (high - low)[old]  # as shares of the old piece, from its low end
        ends[stops - 1] = 1
        begins = np.roll(ends, 1)
        begins[stops - counts] = 0
        earlier = np.where((b < a)[old], 1 - ends, begins)
        return [step[old], start[old] + length[old] * earlier, length[old] * (ends - begins)]

    def _measured(self, paths: Integers, start: Floats, length: Floats) -> list[Floats]:
        """The mean, least, most and deviation of each step, by Gauss's rule on its pieces."""
        step, begins, lengths = self._pieces(paths, start, length)
        times = (begins[:, None] + lengths[:, None] * _GAUSS_POINTS).ravel()
        weights = np.outer(lengths / length[step], _GAUSS_WEIGHTS).ravel()
        step = step.repeat(len(_GAUSS_POINTS))
        (values,) = self._evaluate([self.forcing.term], paths[step], {TIME: times})
        mean = np.bincount(step, weights * values).astype(float)
        least, most = mean.copy(), mean.copy()
        np.minimum.at(least, step, values)
        np.maximum.at(most, step, values)
        return [mean, least, most, np.bincount(step, weights * np.abs(values - mean[step])).astype(float)]

    def _taken(self, clock: Clock, method: str, paths: Integers, steps: Integers) -> Floats:
        ends = {TIME: time_of(clock, steps), END_TIME: time_of(clock, steps + 1)}
        readings, stages = self._clock_readings(clock), []
        for stage, time in enumerate(graph.evaluate(STAGE_TIMES[method], ends)):
            moving = {TIME: time} | {node: values[steps + stage] for node, values in readings.items()}
            stages.append(self._evaluate([self.forcing.term], paths, moving)[0])
        return np.mean(stages, axis=0)

    def _clock_readings(self, clock: Clock) -> dict[Node, Floats]:
        """A clock state adds up its steps, and that rounding decides on which side of a switch it is."""
        readings, parts = {}, set(graph.walk([self.forcing.term]))
        for state, (reading, rate) in self._clock_rates.items():
            if reading.args and reading in parts and clock.steps <= _MOST_ADDED_STEPS:
                start, speed = graph.evaluate([start_of(state.value), rate], self._inputs)
                if np.ndim(start) == np.ndim(speed) == 0:
                    gains = np.full(clock.steps + 3 * WINDOW + 1, clock.dt * speed)
                    gains[0], gains[clock.steps] = start, clock.last_dt * speed
                    readings[reading] = gains.cumsum()
        return readings
