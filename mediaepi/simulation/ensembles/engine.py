"""A job compiled: builds the arguments of the ensemble loop, and hands its samples to the probes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.compiler.jit import address_of, run_kernel
from mediaepi.compiler.jumps import PATH, RUN
from mediaepi.compiler.stepper import Program, before, stepper_for
from mediaepi.compiler.tapes import generator
from mediaepi.compiler.trackers import tracked_stepper_for
from mediaepi.model.expressions.graph import Node
from mediaepi.simulation.ensembles.job import Job, PathInputs, Progress, Task
from mediaepi.simulation.ensembles.whole_start import dealt_out
from mediaepi.simulation.recorders.base import Batch
from mediaepi_kernels.codegen.tape import LANES, STEPS_PER_DRAW
from mediaepi_kernels.ensemble import arguments

# A call of the loop ends after about this long, or once it has this many rows of samples (8 MB).
CALL_NANOSECONDS = 8e7
_CALL_ROWS = 2**15
_NOISE_ROWS = 64  # drawn at a time: they must stay in the first-level cache


def aligned_rows(count: int) -> Floats:
    """Rows that start on a cache line, since a vector that straddles two costs double."""
    memory = np.empty(count * LANES + 8)
    skip = -address_of(memory) % 64 // 8
    return memory[skip : skip + count * LANES].reshape(count, LANES)


def in_blocks(values: np.ndarray) -> np.ndarray:
    """From (paths, ...) to (blocks, ..., LANES). The last path fills the spare lanes."""
    blocks = -(-len(values) // LANES)
    if len(values) % LANES:
        values = values[np.minimum(np.arange(blocks * LANES), len(values) - 1)]
    return values.reshape(blocks, LANES, *values.shape[1:]).transpose(0, *range(2, values.ndim + 1), 1).copy()


class Engine:
    """It holds no state of a run, so threads can share one."""

    def __init__(self, job: Job) -> None:
        self.job, self.probes, system = job, job.probes(), job.system
        counted = system.people.states if system.people else ()  # which cannot go negative
        populations = tuple(
            index
            for index, name in enumerate(system.state_names)
            if name not in job.signed and index not in counted
        )
        varied = frozenset(system.names[name] for name in job.varied).difference(system.states)
        self.stepper = stepper_for(system, job.calculus, job.method, varied, populations, job.walls)
        trackers = tuple({t.symbol: t for probe in self.probes.values() for t in probe.trackers}.values())
        observed = tuple(tuple(probe.values) for probe in self.probes.values())
        self.tracked = tracked = tracked_stepper_for(self.stepper, trackers, observed)
        self._generator = generator()  # keeps the code loaded
        self.programs = arguments.Programs(
            normals=self._generator.address("normals"),
            uniforms=self._generator.address("uniforms"),
            prepare=self.stepper.prepare.address,
            steps=tracked.steps.address,
            track=tracked.start_address,
        )
        # Roughly nanoseconds for one step of a block.
        self.step_cost = tracked.steps.cost + 30 * (1 + len(job.drawn) + len(self.stepper.taps))
        self.delays = self._lay_out_delays()

        self.state_rows, self._start = self.rows_of(*system.states), self._first_rows()
        self._carried_rows = [*self.state_rows, *self.rows_of(*self.stepper.marks), *tracked.tracker_rows]

        sources = {system.names[name]: column for column, name in enumerate(job.varied)}
        sources |= {before(system.names[name].value): job.varied.index(name) for name in job.varied_history}
        sources = {node: column for node, column in sources.items() if node in self.stepper.places}
        self._varied_rows = np.array(self.rows_of(*sources), np.int64)
        self._varied_columns = np.array(list(sources.values()), np.int64)

    def rows_of(self, *nodes: Node) -> list[int]:
        return [self.stepper.places[node].slot for node in nodes]

    def _first_rows(self) -> Floats:
        job, stepper = self.job, self.stepper
        values = stepper.marks | dict(zip(job.system.states, job.start.tolist(), strict=True))
        values |= {before(state): job.before[state] for state in stepper.delayed_states}
        if job.system.events:
            values.update(
                zip(RUN, (job.clock.dt, job.clock.t_end, job.seed % 2**32, job.seed >> 32), strict=True)
            )
        values.update(zip(job.system.parameters, job.parameters.tolist(), strict=True))
        rows = np.zeros((stepper.rows + len(self.tracked.start), LANES))
        rows[stepper.rows :] = np.reshape(self.tracked.start, (-1, 1))
        for node, value in values.items():
            place = stepper.places[node]
            rows[place.slot, place.offset if place.uniform else slice(None)] = value
        return rows

    def blocks(self, inputs: PathInputs) -> arguments.Blocks:
        assert inputs.numbers is not None
        places, pasts = self.stepper.places, inputs.pasts
        columns: dict[Node, Any] = {self.job.system.states[state]: x for state, x in pasts.start.items()}
        columns |= {before(state): x for state, x in pasts.before.items()} | {PATH: inputs.numbers}
        numbers = in_blocks(inputs.numbers)
        if self.job.dealt:
            columns |= dealt_out(self.job, inputs, numbers, self.programs.uniforms)
        if inputs.inherited is not None:
            columns.update(zip(self.stepper.handed_over, inputs.inherited.T, strict=True))
        columns = {node: column for node, column in columns.items() if node in places}
        rows, varied = self._varied_rows, inputs.varied.take(self._varied_columns, axis=1)
        if columns:
            rows, varied = (
                np.append(rows, self.rows_of(*columns)),
                np.column_stack([varied, *columns.values()]),
            )
        past_rows, tables = np.empty(0, np.int64), np.empty((len(varied), 0))
        for state, ring in zip(self.stepper.delayed_states, self.delays.rings, strict=True):
            if state in pasts.functions:
                back = np.arange(1, ring["length"])
                past_rows = np.append(past_rows, ring["first"] + ring["length"] - back)
                tables = np.hstack([tables, pasts.functions[state].many(-self.job.clock.dt * back)])
        if inputs.rings is not None:
            past_rows, tables = np.arange(len(self.delays.history)), inputs.rings
        return arguments.Blocks(numbers, self._start, rows, in_blocks(varied), past_rows, in_blocks(tables))

    def _lay_out_delays(self) -> arguments.Delays:
        stepper, job = self.stepper, self.job
        rings, tables, first = [], [np.empty(0)], 0
        for state in stepper.delayed_states:
            length = job.ring_lengths[state]
            rings.append((*self.rows_of(job.system.states[state], before(state)), first, length))
            tables.append(np.full(length, np.nan))
            if state in job.histories:
                tables[-1][1:] = job.histories[state][::-1]
            first += length
        taps = [
            (
                ring,
                stepper.delay_rows[tap.delay],
                tap.at_end,
                stepper.places[tap.kept].slot if tap.kept else -1,
            )
            for ring, tap in zip(stepper.loop.taps, stepper.taps, strict=True)
        ]
        return arguments.Delays(
            np.array(rings, arguments.RING), np.array(taps, arguments.TAP), np.concatenate(tables)
        )

    def workspace(self) -> arguments.Workspace:
        noises, taps = self.stepper.loop.noises, len(self.delays.taps)
        stretch = max(_NOISE_ROWS // (noises or 1) // STEPS_PER_DRAW, 1) * STEPS_PER_DRAW
        noise = aligned_rows(stretch * noises).reshape(stretch, noises, LANES)
        noise[:] = 0
        return arguments.Workspace(
            rows=aligned_rows(len(self._start)),
            ring=aligned_rows(len(self.delays.history)),
            noise=noise,
            parts=aligned_rows(stretch * self.job.noise_parts),
            times=np.empty(stretch + 1),
            cursors=np.empty(len(self.delays.rings) + taps, arguments.CURSOR),
            gathered=aligned_rows(taps * (stretch + 1)).reshape(taps, stretch + 1, LANES),
            least_lags=np.empty(taps, np.int64),
            lags=np.zeros((taps, LANES), np.int64),
            fractions=aligned_rows(taps),
            jumps=np.zeros((taps, LANES), np.int64),
        )

    def noise(self) -> arguments.Noise:
        job = self.job
        drawn, streams = np.array(job.drawn, np.int64), np.array(self.stepper.streams, np.int64)
        return arguments.Noise(
            np.uint64(job.seed), job.noise_parts, drawn, streams, np.empty((0, 0, 0, LANES))
        )

    def pause(self, work: arguments.Workspace, progress: Progress) -> None:
        """Moves the block under way from `work` into `progress`."""
        kept = slice(None if progress.step else 0)
        progress.carried, progress.ring = work.rows[self._carried_rows[kept]], work.ring[kept].copy()

    def resume(self, task: Task, progress: Progress) -> arguments.Workspace:
        work = self.workspace()
        if progress.step:
            span = self._span(task, progress, 1)
            blocks = self.blocks(task.inputs.select(range(span.start, span.stop)))
            work.rows[:], work.rows[blocks.varied_rows] = self._start, blocks.varied[0]
            work.rows[self._carried_rows], work.ring[:] = progress.carried, progress.ring
        return work

    @staticmethod
    def _span(task: Task, progress: Progress, blocks: int) -> slice:
        return slice(progress.block * LANES, min((progress.block + blocks) * LANES, len(task.paths)))

    @property
    def is_brief(self) -> bool:
        """Whether the whole job takes no longer than a call of the loop may."""
        return -(-self.job.paths // LANES) * self.job.clock.steps_taken * self.step_cost <= CALL_NANOSECONDS

    def _call_size(self, task: Task, progress: Progress, observers: Mapping[str, Program]) -> tuple[int, int]:
        """Blocks and steps: several whole blocks, or a part of one."""
        job, steps, cost = self.job, self.job.clock.steps_taken, self.step_cost
        rows = float(len(job.system.noises) if task.inputs.increments is not None else 0)
        rows_once = (
            len(self._varied_rows) + 1 + sum(job.ring_lengths.get(i, 0) for i in task.inputs.pasts.functions)
        )
        rows_once += sum(map(len, job.dealt))
        rows_once += len(self.stepper.handed_over) + len(self.delays.history) if job.clock.first else 0
        for name, observer in observers.items():
            schedule, values = self.probes[name].schedule, len(self.probes[name].values)
            cost += math.ceil(observer.cost * job.clock.dt / schedule.every)
            rows += values * job.clock.dt / schedule.every
            rows_once += values * (1 if schedule.chosen is None else schedule.count)
        affordable = int(min(CALL_NANOSECONDS / cost, _CALL_ROWS / rows if rows else math.inf))
        if progress.step or affordable < steps:
            return 1, min(max(affordable, 1), job.clock.steps - (progress.step or job.clock.first))
        by_time = CALL_NANOSECONDS / (cost * steps + 10 * (len(self._start) + len(self.delays.history)))
        return max(int(min(by_time, _CALL_ROWS / (rows * steps + rows_once))), 1), steps

    def advance(
        self, task: Task, progress: Progress, work: arguments.Workspace, most_steps: int | None = None
    ) -> None:
        """Makes one call of the loop, and updates `progress`. With `most_steps`, it stays in one block."""
        first_path = task.paths.start + progress.block * LANES
        observers = {
            name: observer
            for (name, probe), observer in zip(self.probes.items(), self.tracked.observers, strict=True)
            if probe.wants(first_path)
        }
        count, steps = self._call_size(task, progress, observers)
        if most_steps is not None:
            count, steps = 1, min(steps, most_steps)
        span, first = self._span(task, progress, count), progress.step or self.job.clock.first
        last = first + steps
        inputs = task.inputs.select(range(span.start, span.stop))
        blocks = self.blocks(inputs)
        noise = self.noise()
        if inputs.increments is not None:
            noise = noise._replace(given=in_blocks(inputs.increments[:, first:last]))
        count = len(blocks.paths)
        events, samples, shares = self._plan_samples(observers, count, first, last)
        setup = self.programs, self.job.clock, self.delays
        run_kernel("loop.advance", *setup, work, blocks, noise, events, samples, first, last)

        counted = np.zeros((count, LANES))
        counted.flat[: span.stop - span.start] = ~progress.excluded[span]
        counted_before = span.start - int(np.count_nonzero(progress.excluded[: span.start]))
        for name, (first_sample, share) in shares.items():
            batch = Batch(share, first_sample, span.start, span.stop - span.start, counted, counted_before)
            self.probes[name].absorb(progress.totals[name], batch)
        progress.step = last % self.job.clock.steps
        progress.block += 0 if progress.step else count

    def _plan_samples(
        self, observers: Mapping[str, Program], blocks: int, first: int, last: int
    ) -> tuple[np.ndarray, Floats, dict[str, tuple[int, Floats]]]:
        """The events of a call, the memory that they write, and each probe's first sample and share of it."""
        first += first > self.job.clock.first  # whose samples the call before has taken
        due = {name: self.probes[name].schedule.due(first, last) for name in observers}
        due = {name: (sample, steps) for name, (sample, steps) in due.items() if len(steps)}
        sizes = {name: len(steps) * len(self.probes[name].values) for name, (_, steps) in due.items()}
        samples = aligned_rows(blocks * sum(sizes.values()))
        events = np.empty(sum(len(steps) for _, steps in due.values()), arguments.EVENT)
        shares, row, event = {}, 0, 0
        for name, (sample, steps) in due.items():
            own, values = events[event : event + len(steps)], len(self.probes[name].values)
            own["step"], own["program"], own["stride"] = steps, observers[name].address, sizes[name]
            own["sample_row"] = row + values * np.arange(len(steps))
            share = samples[row : row + blocks * sizes[name]]
            shares[name] = sample, share.reshape(blocks, -1, values, LANES)
            row, event = row + blocks * sizes[name], event + len(steps)
        return events[events["step"].argsort(kind="stable")], samples, shares
