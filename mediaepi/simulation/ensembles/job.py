"""What an ensemble is to compute, and its division into tasks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mediaepi.arguments import Floats, Integers, Mask
from mediaepi.errors import Message
from mediaepi.model.expressions.graph import Node
from mediaepi.model.history import PathPasts
from mediaepi.model.system import System
from mediaepi.simulation.recorders.base import Probe, Recorder, Setting, Totals
from mediaepi.simulation.recorders.health import HealthProbe
from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.arguments import Clock

HEALTH = ""
"""The key of the health probe. No recorder of the user's can have it."""

ROW_BYTES = 8 * LANES
RING = "the delay ring, which a longer dt or fewer threads make smaller"

_LEAST_TASK_STEPS = 2**18
_MOST_TASK_PATHS = 2**16


@dataclass(frozen=True, eq=False)
class Job:
    """A call with its model resolved: all that a worker needs, apart from what differs by path.

    Attributes:
        start, before: Each state at t = 0, and the limit of its history there.
        ring_lengths: The rows of the ring for each delayed state, by position.
        histories: For a history that is a function, its values at -dt, -2 dt, ... to fill that ring.
        varied: The parameters and states that differ by path.
        varied_history: The varied states whose history differs with them.
        drawn: The noises that need random numbers.
        walls: Where paths land, as positions in `possible_walls`.
        pilots: What the pilot run found, by recorder.
        noise_parts: The paths have the noise of a run whose step is so many times shorter.
        dealt: The stages of each counted state whose people do not divide among them. Paths draw lots.
    """

    system: System
    calculus: str
    signed: tuple[str, ...]
    parameters: Floats
    clock: Clock
    paths: int
    method: str
    seed: int
    start: Floats
    before: Floats
    ring_lengths: Mapping[int, int]
    histories: Mapping[int, Floats]
    varied: tuple[str, ...]
    varied_history: tuple[str, ...]
    drawn: tuple[int, ...]
    walls: tuple[int, ...]
    recorders: Mapping[str, Recorder]
    pilots: Mapping[str, Any] = field(default_factory=dict)
    noise_parts: int = 1
    dealt: tuple[tuple[int, ...], ...] = ()

    def probes(self) -> dict[str, Probe]:
        system, whole = self.system, set[Node]()
        if system.people:
            whole = {system.parameters[index] for index in np.flatnonzero(self.parameters % 1 == 0)}
        varied = (system.names[name] for name in self.varied)
        setting = Setting(system, self.clock, self.paths, frozenset(whole.difference(varied)))
        probes: dict[str, Probe] = {HEALTH: HealthProbe(setting, self.walls)}
        for name, recorder in self.recorders.items():
            try:
                probes[name] = recorder._bind(setting, self.pilots.get(name))
            except ValueError as error:
                raise type(error)(Message(f"record {name!r}: ", error)) from None
        return probes

    def values_for(self, varied: Floats) -> dict[Node, Any]:
        """The parameters and what is varied, for `graph.evaluate`. `varied` has a row for each path."""
        values: dict[Node, Any] = dict(zip(self.system.parameters, self.parameters, strict=True))
        return values | dict(zip((self.system.names[name] for name in self.varied), varied.T, strict=True))

    @property
    def is_random(self) -> bool:
        return bool(self.drawn) or self.system.has_random_events or bool(self.system.people)

    @property
    def ring_bytes(self) -> int:
        return ROW_BYTES * sum(self.ring_lengths.values())

    def task_size(self) -> int:
        """Paths in a task. The order of all sums follows from it, so it depends on paths and steps alone.

        The number of tasks and their length both grow as the square root of the work: a small run has
        few tasks to pay for, and a large one has enough for a cluster, each long enough to send.
        """
        blocks = -(-self.paths // LANES)
        tasks = math.isqrt(self.paths * self.clock.steps_taken // _LEAST_TASK_STEPS) + 1
        return min(LANES * -(-blocks // tasks), _MOST_TASK_PATHS)


@dataclass(frozen=True, eq=False)
class PathInputs:
    """What differs by path, along axis 0. `numbers` key the noise; None means 0, 1, 2, ...

    The paths of a forecast go on from particles: `inherited` has the values of `Stepper.handed_over`, and
    `rings` the rows of the ring.
    """

    varied: Floats  # (paths, varied names)
    increments: Floats | None  # (paths, steps, noises)
    numbers: Integers | None = None
    pasts: PathPasts = field(default_factory=lambda: PathPasts({}, {}, {}))
    inherited: Floats | None = None
    rings: Floats | None = None

    def select(self, paths: range | Integers) -> PathInputs:
        index = slice(paths.start, paths.stop) if isinstance(paths, range) else paths
        numbers = np.arange(paths.start, paths.stop) if isinstance(paths, range) else paths
        return PathInputs(
            self.varied[index],
            None if self.increments is None else self.increments[index],
            numbers if self.numbers is None else self.numbers[index],
            self.pasts.of_paths(index),
            None if self.inherited is None else self.inherited[index],
            None if self.rings is None else self.rings[index],
        )


@dataclass(eq=False)
class Progress:
    """How far a task has come: all that is needed to go on from there.

    Attributes:
        block, step: The block of the task that is under way, and the steps that it has taken.
        excluded: The paths that are known to fail, and are not counted.
        carried, ring: The memory of that block; empty between blocks.
    """

    totals: dict[str, Totals]
    excluded: Mask
    block: int = 0
    step: int = 0
    carried: Floats = field(default_factory=lambda: np.empty((0, LANES)))
    ring: Floats = field(default_factory=lambda: np.empty((0, LANES)))

    @property
    def finished(self) -> bool:
        return self.block * LANES >= len(self.excluded)

    def path_steps(self, clock: Clock) -> int:
        done, begun = min(self.block * LANES, len(self.excluded)), max(self.step - clock.first, 0)
        return done * clock.steps_taken + min(LANES, len(self.excluded) - done) * begun


@dataclass(frozen=True, eq=False)
class Task:
    paths: range
    inputs: PathInputs
    progress: Progress | None
