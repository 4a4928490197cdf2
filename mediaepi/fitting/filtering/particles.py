"""The memory of a filter's particles, and the calls of the kernel that take them through the data."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.compiler.jit import bound_kernel, run_kernel
from mediaepi.compiler.jumps import SEED_HIGH, SEED_LOW
from mediaepi.compiler.stepper import before
from mediaepi.fitting.filtering.stops import Timetable
from mediaepi.fitting.filtering.weighing import Column, weights_for
from mediaepi.parallel.pool import Pool, cancelled
from mediaepi.parallel.resources import require_memory
from mediaepi.simulation.ensembles import engine
from mediaepi.simulation.ensembles.engine import Engine, aligned_rows, in_blocks
from mediaepi.simulation.ensembles.job import ROW_BYTES, Job, PathInputs
from mediaepi_kernels.codegen.tape import LANES, STEPS_PER_DRAW
from mediaepi_kernels.ensemble import arguments

# Roughly in nanoseconds: what a block costs at a stop beside its tapes, and the least work for a thread.
_STOP_COST, _WORTH_A_THREAD = 200, 2.5e5
_LEAST_FAMILY, _MOST_FAMILIES = 8, 256
_ROOM = 1.25  # a ring that proves too short grows by this much more


class Particles:
    """Serves one run at a time, of jobs that differ from the first in their values and their seed alone.

    Attributes:
        swarm: What the last run has found, and its particles as they ended.
    """

    def __init__(
        self,
        job: Job,
        timetable: Timetable,
        loss: str,
        columns: tuple[Column, ...],
        threads: int,
        averages: bool,
    ) -> None:
        self._timetable, self._blocks = timetable, math.ceil(job.paths / LANES)
        self.system, self._engine = job.system, Engine(job)
        self.stepper = stepper = self._engine.stepper
        self.weights = weights_for(job.system, stepper, loss, columns)
        weighing = self.weights.weighing
        self._weighing = weighing if averages else weighing._replace(averaged=weighing.averaged[:0])
        self._costs = np.diff(timetable.steps) * self._engine.step_cost + (self.weights.cost + _STOP_COST)
        worth = self._blocks * float(self._costs.mean()) / _WORTH_A_THREAD
        self.threads = max(min(threads, self._blocks, int(worth)), 1)
        self._is_brief = self.threads == 1 and self._blocks * self._costs.sum() <= engine.CALL_NANOSECONDS
        places = [stepper.places[leaf] for leaf in job.system.parameters]
        self._parameters = np.array([place.slot * LANES + place.offset for place in places], np.int64)
        self._before_rows = self._engine.rows_of(*map(before, stepper.delayed_states))
        self._calls: list[tuple[Integers, Callable[[], None]]] = []
        self._lay_out(job.ring_lengths)

    def _lay_out(self, lengths: Mapping[int, int]) -> None:
        """All but the memory itself, so that a run that would not fit can be refused."""
        steps, delayed = self._timetable.steps, self.stepper.delayed_states
        self._lengths, self._past_rows, self._depth = lengths, 0, 2
        chunks = np.empty((len(steps) - 1, len(delayed), 2), np.int64)
        for ring, state in enumerate(delayed):
            sizes = np.minimum(np.diff(steps), lengths[state] - 1)
            oldest = np.maximum(steps.searchsorted(steps - lengths[state] + 1, side="right") - 1, 0)
            places = self._past_rows + _places(sizes, oldest[:-1])
            chunks[:, ring] = np.column_stack([places, sizes])
            self._past_rows = int(np.max(places + sizes))
            self._depth = max(self._depth, int(np.max(np.arange(len(steps)) - oldest)))
        self._stops = arguments.Stops(steps, self._timetable.data, chunks)
        self._calls = []

    def needs(self) -> dict[str, float]:
        """In bytes. Beside the swarm's rows, there are those of the numbers, the flags and the sums."""
        rows = 2 * self.weights.swarm_rows + 6 + (self._depth + len(self._weighing.averaged)) / 2
        ring = self._blocks * float(self._past_rows) + 1.25 * self.threads * sum(self._lengths.values())
        return {
            "the particles, so take fewer": ROW_BYTES * self._blocks * rows,
            "the delay histories of the particles, so take fewer or a longer dt": ROW_BYTES * ring,
        }

    def _allocate(self, particles: int) -> None:
        require_memory(self.needs())
        blocks, weighing, rows = self._blocks, self._weighing, self.weights.swarm_rows
        columns = arguments.TALLIES + len(weighing.tallied) + 2 * len(weighing.averaged)
        groups = min(max(particles // _LEAST_FAMILY, min(particles, 2)), _MOST_FAMILIES)
        self.swarm = arguments.Swarm(
            particles=particles,
            seed=np.zeros(1, np.uint64),
            counted=(np.arange(blocks * LANES) < particles).reshape(blocks, LANES).astype(float),
            rows=aligned_rows(2 * blocks * rows).reshape(2, blocks, rows, LANES),
            weights=aligned_rows(blocks),
            past=aligned_rows(blocks * self._past_rows),
            parents=np.zeros((self._depth, blocks * LANES + 2), np.uint32),
            sums=np.empty((blocks, columns)),
            cumulative=np.empty(blocks * LANES + 1),
            families=np.tile(np.arange(groups + 1) * particles // groups, (3, 1)),
            variance=np.zeros(3),
            found=np.empty((len(self._stops.data), columns)),
            done=np.zeros(1, np.int64),
        )

    def _scratch(self) -> tuple[arguments.Workspace, arguments.Share]:
        work, ring = self._engine.workspace(), len(self._engine.delays.history)
        lanes = np.empty(LANES, np.uint32)
        marks, plan = np.empty(ring, np.int64), np.empty((ring, arguments.RUN_FIELDS), np.int64)
        share = arguments.Share(np.empty(5, np.int64), marks, plan, lanes, aligned_rows(STEPS_PER_DRAW))
        return work._replace(rows=aligned_rows(self.weights.rows)), share

    def _bind(self, job: Job) -> None:
        """For the first run, one with longer delays, and one whose start is drawn by lot."""
        if not self._calls:
            self._allocate(job.paths)
        if job is not self._engine.job or job.ring_lengths != self._lengths:
            self._engine = Engine(dataclasses.replace(job, ring_lengths=self._lengths, histories={}))
        own = self._engine
        blocks = own.blocks(PathInputs(np.empty((job.paths, 0)), None, np.arange(job.paths)))
        self._start = np.zeros((self.weights.first_rows, LANES))
        self._start[: len(blocks.start)] = blocks.start
        # The loop takes its last step apart, in case it is shorter. Ours is not.
        clock = job.clock._replace(last_dt=job.clock.dt, steps=job.clock.steps + 2)
        self._calls = []
        for work, share in (self._scratch() for _ in range(self.threads)):
            loop = own.programs, clock, own.delays, work, blocks._replace(start=self._start), own.noise()
            more = np.empty(0, arguments.EVENT), self._weighing, self._stops, self.swarm, share
            self._calls.append((share.order, bound_kernel("filtering.advance", *loop, *more)))

    def _load(self, job: Job) -> None:
        if any(length > self._lengths[state] for state, length in job.ring_lengths.items()):
            longer = {state: math.ceil(_ROOM * length) for state, length in job.ring_lengths.items()}
            self._lay_out({state: max(length, longer[state]) for state, length in self._lengths.items()})
        if not self._calls or job.dealt or self._engine.job.dealt:
            self._bind(job)
        own, start, delayed = self._engine, self._start, self.stepper.delayed_states
        start.flat[self._parameters] = job.parameters
        start[own.state_rows] = job.start[:, None]
        if delayed:
            start[self._before_rows] = job.before[delayed, None]
            own.delays.history[:] = np.nan
        for state, (_, _, first, length) in zip(delayed, own.delays.rings.tolist(), strict=True):
            if (table := job.histories.get(state)) is not None:
                own.delays.history[first + length - len(table) : first + length] = table[::-1]
        if job.system.events:
            start[own.rows_of(SEED_LOW, SEED_HIGH)] = np.array([[job.seed % 2**32], [job.seed >> 32]])
        self.swarm.seed[0], self.swarm.done[0] = job.seed, 0

    def run(self, job: Job, show: Callable[[int], None] | None = None) -> bool:
        """Whether some particles came through all the stops. `show` is told how many have been passed."""
        self._load(job)
        stops, (order, call) = len(self._costs), self._calls[0]
        if self._is_brief:
            order[:] = 0, stops, 0, self._blocks, True
            call()
        elif self.threads == 1:
            self._run_in_parts(None, show)
        else:
            with Pool(self.threads - 1, is_part=True) as pool:
                self._run_in_parts(pool, show)
        return bool(self.swarm.done[0] == stops)

    def _run_in_parts(self, pool: Pool | None, show: Callable[[int], None] | None) -> None:
        stop, (order, call), spent = 0, self._calls[0], np.append(0, self._blocks * self._costs.cumsum())
        while stop < len(self._costs) and self.swarm.done[0] == stop:
            last = 0 if pool else int(spent.searchsorted(spent[stop] + engine.CALL_NANOSECONDS)) - 1
            if last > stop:
                order[:] = stop, last, 0, self._blocks, True
            else:
                others = [pool.submit(self._move, stop, n) for n in range(1, self.threads)] if pool else []
                self._move(stop, 0)
                for other in others:
                    other.result()
                order[:] = stop, (last := stop + 1), 0, 0, True
            if cancelled():
                raise CancelledError
            call()
            stop = last
            if show:
                show(stop)

    def _move(self, stop: int, thread: int) -> None:
        order, call = self._calls[thread]
        first, end = (self._blocks * n // self.threads for n in (thread, thread + 1))
        size = math.ceil(engine.CALL_NANOSECONDS / self._costs[stop])
        for block in range(first, end, size):
            if not cancelled():
                order[:] = stop, stop + 1, block, min(block + size, end), False
                call()

    def values(self, stop: int, row: int) -> Floats:
        """One row of the swarm for each particle, at the last stop that was reached."""
        return self.swarm.rows[(stop + 1) % 2, :, row].ravel()[: self.swarm.particles]

    def handed_over(self, chosen: Integers, job: Job) -> tuple[Floats, Floats]:
        """The rows that so many of the last generation inherit, and their rings as a forecast lays them out.

        The first are those of `Stepper.handed_over`, and then the slots.
        """
        own, swarm, stops = self._engine, self.swarm, len(self._costs)
        parents = swarm.parents[stops % self._depth, chosen].astype(np.int64)
        count, now = len(self.stepper.inherited), int(self._stops.steps[-1])
        rows = swarm.rows[stops % 2][parents // LANES, : self.weights.inherited_rows, parents % LANES]
        befores = np.broadcast_to(self._start[self._before_rows, 0], (len(rows), len(self._before_rows)))
        inherited = np.hstack([rows[:, :count], befores, rows[:, count:]])
        if not self._before_rows:
            return inherited, np.empty((len(rows), 0))
        (work, share), blocks = self._scratch(), in_blocks(parents)
        work.rows[: len(self._start)] = self._start
        rings = aligned_rows(len(blocks) * len(work.ring))
        run_kernel("lineage.copy_rings", own.delays, work, self._stops, swarm, share, blocks, rings)
        rings, parts = np.hstack(list(rings.reshape(len(blocks), -1, LANES))).T[: len(rows)], []
        for state, ring in zip(self.stepper.delayed_states, own.delays.rings, strict=True):
            first, length = ring["first"], ring["length"]
            rings[:, first + now % length] = rows[:, state]
            ages = (now - np.arange(job.ring_lengths[state])) % job.ring_lengths[state]
            parts.append(rings[:, first + (now - ages) % length])
        return inherited, np.hstack(parts)


def _places(sizes: Integers, oldest: Integers) -> Integers:
    """Where each stop's chunk of a ring goes. It spares those from its `oldest` on, which are still read."""
    ends = np.append(0, sizes.cumsum())
    lap, places = int(np.max(ends[1:] - ends[oldest])), [0]
    for size in sizes[:-1].tolist():
        places.append(places[-1] + size if places[-1] + size < lap else 0)
    return np.array(places)
