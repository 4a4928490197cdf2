"""Runs a few paths at two steps on the same noise, and compares what the recorders would make of them."""

import dataclasses
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mediaepi.arguments import Floats, Integers, Mask
from mediaepi.compiler.schemes import ORDERS
from mediaepi.model import graph
from mediaepi.model.graph import TIME, ZERO
from mediaepi.numerics.tolerances import SAME
from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import HEALTH, Job, PathInputs, Task
from mediaepi.simulation.ensembles.request import Request
from mediaepi.simulation.ensembles.stages import run_job
from mediaepi.simulation.ensembles.worker import run_slice
from mediaepi.simulation.recorders.base import Judged, PathProbe, Probe, Recorder, Setting, Totals
from mediaepi.simulation.recorders.time_grid import Schedule, clock_for, nearest_steps
from mediaepi.simulation.step_choice.gaps import Gaps, Sizes, gaps_of
from mediaepi.simulation.trajectories.term_sizes import term_sizes
from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.arguments import Clock

SEED = 2023
"""Trials have a noise of their own, so that runs which differ in their seed alone get the same step."""

_FEW_TIMES, _MANY_TIMES, _MOST_TIMES = 64, 512, 2048  # the last without noise
_JUDGING_SHARE = 0.5  # of the time of the steps: what more times than those few may cost
_MOST_SAMPLES = 2**20  # of one run: 8 MB
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, and fall in step with no grid of values
_TIMED_STEPS = 2**15
# Roughly, in nanoseconds.
_DRAW_COST, _RECORDING_COST, _JUDGING_COST = 2.0, 1.5, 20.0


class Orders(NamedTuple):
    """The slowest that each bias may fall, and the fastest. `ratio` is that of a trial's two steps."""

    slow: Floats
    fast: int
    ratio: int


class Trial(NamedTuple):
    """
    Attributes:
        dt: The longer step.
        names: Of the entries of `gaps`, which is None if nearly all the paths failed.
        harms: Whether the longer step makes paths fail or go negative that the shorter does not. Without
            `gaps`, whether any fail at it.
        fails: Whether paths fail at the shorter step too.
    """

    dt: float
    paths: int
    names: Sequence[str] = ()
    gaps: Gaps | None = None
    orders: Orders = Orders(np.empty(0), 1, 2)
    harms: bool = False
    fails: bool = False


@dataclass(frozen=True)
class _Sampled(Recorder):
    """One of the things that are judged of a recorder, at chosen times. Its record is the samples."""

    recorder: Recorder
    part: int
    times: Floats
    clock: Clock  # of the run itself

    def _bind(self, setting: Setting, pilot: Any) -> Probe:
        return _SampledProbe(setting, self)


class _SampledProbe(PathProbe):
    def __init__(self, setting: Setting, sampled: _Sampled) -> None:
        probe = sampled.recorder._bind(setting._replace(clock=sampled.clock), None)
        self.values, self.trackers = probe.judged()[sampled.part].values, probe.trackers
        self.schedule = Schedule(setting.clock, len(sampled.times), chosen=sampled.times)
        self.first = setting.paths

    def record(self, totals: Totals) -> Floats:
        return totals["values"]


class Trials:
    """With `quick_end` they are as cheap as can be, and their samples are squeezed into the time until then.

    Attributes:
        judged: All that the recorders are judged by.
        most_paths: How many different paths there are: 1 without noise or `vary`.
        ratio: Of the two steps.
        spent: Roughly the nanoseconds that all trials so far have taken.
    """

    def __init__(self, request: Request, pools: Sequence[Pool], quick_end: float | None = None) -> None:
        self._request, self._pools, job = request, pools, request.outline
        probes = job.probes()
        parts = [(name, *part) for name in job.recorders for part in enumerate(probes[name].judged())]
        self._sources = [(job.recorders[name], part) for name, part, _ in parts]
        self.judged = [judged for *_, judged in parts]
        start = float(np.abs(job.start).max()) or 1.0
        self._sizes = [Sizes(_rounding(job, judged), start) for judged in self.judged]
        self.most_paths = math.inf if job.drawn else job.paths if job.varied else 1
        self.ratio = 2 if quick_end else 8 if self.most_paths == 1 else 4
        self._is_quick = bool(quick_end)
        if quick_end:
            outline = dataclasses.replace(job, clock=clock_for(quick_end, job.clock.dt))
            self._request = request._replace(outline=outline)
        self.spent = self._step_cost = 0.0  # the second is known from the first trial on

    def run(self, dt: float, paths: int = LANES) -> Trial:
        paths = 1 if self.most_paths == 1 else paths
        coarse, inputs = self._job(dt, paths), self._inputs(paths)
        fine = dataclasses.replace(self._request.at_step(dt / self.ratio), **_of_a_trial(coarse))
        *finer, fine_health = self._records(fine, inputs)
        self.spent += self.cost(dt, paths)
        *coarser, health = self._records(dataclasses.replace(coarse, noise_parts=self.ratio), inputs)
        fails, failed = bool(len(fine_health.failed)), np.union1d(health.failed, fine_health.failed)
        if paths - len(failed) < paths / 4:
            return Trial(dt, paths, harms=bool(len(health.failed)), fails=fails)
        harms = any(map(_is_worse, health[:2], fine_health[:2]))  # the failed and the negative
        names, gaps, slow = [], [], []
        for judged, sizes, *pair in zip(self.judged, self._sizes, coarser, finer, strict=True):
            pair = [np.delete(samples, failed, axis=1) for samples in pair] if len(failed) else pair
            if not all(np.isfinite(samples).all() for samples in pair):
                undefined = [~np.isfinite(samples) for samples in pair]
                harms |= _is_worse(*(np.flatnonzero(each.any(axis=(0, 2))) for each in undefined))
                pair = _filled(pair, undefined[0] | undefined[1])
            own_names, own = gaps_of(judged, pair[0], pair[1], dt, sizes)
            names += own_names
            gaps.append(own)
            slow += [0.5 if _is_rough(coarse, judged) else 1.0] * len(own_names)
        orders = Orders(np.array(slow), ORDERS[coarse.method], self.ratio)
        return Trial(dt, paths, names, Gaps(*np.concatenate(gaps, axis=1)), orders, harms, fails)

    def cost(self, dt: float, paths: int) -> float:
        """Of a trial, roughly in nanoseconds. It is never timed, since the step depends on it."""
        job = self._request.outline
        steps = job.clock.t_end / dt
        of_a_step = (self.ratio + 1) * self._step_cost + (self.ratio - 1) * _DRAW_COST * len(job.drawn)
        samples = self._samples(self._most_times(dt))
        return max(paths, LANES) * steps * of_a_step + paths * samples * _JUDGING_COST

    def cost_of_a_path(self, dt: float) -> float:
        """In the run itself."""
        steps = self._request.outline.clock.t_end / dt
        return steps * self._step_cost + self._samples(steps) * _RECORDING_COST

    def fitting_paths(self, dt: float) -> float:
        """The most that a trial can have."""
        return min(self.most_paths, _MOST_SAMPLES / self._samples(self._most_times(dt)))

    def seconds(self, dt: float) -> float:
        """What the run itself would take at this step on one thread, from the time of one block."""
        job = self._request.outline
        engine, inputs = Engine(self._job(job.clock.t_end / _TIMED_STEPS, LANES)), self._inputs(LANES)
        began = time.perf_counter()
        run_slice(engine, Task(range(LANES), inputs, None), math.inf)
        blocks = -(-job.paths // LANES)
        return (time.perf_counter() - began) / _TIMED_STEPS * job.clock.t_end / dt * blocks

    def _most_times(self, dt: float) -> int:
        steps, quantities = self._request.outline.clock.t_end / dt, self._samples(1)
        most = min(_MOST_TIMES, _MOST_SAMPLES / quantities / min(self.most_paths, LANES))
        if self.most_paths > 1:
            cheap = _JUDGING_SHARE * steps * self.ratio * self._step_cost / _JUDGING_COST / quantities
            most = min(most, _FEW_TIMES if self._is_quick else np.clip(cheap, _FEW_TIMES, _MANY_TIMES))
        return math.ceil(min(steps, most))

    def _samples(self, most_times: float) -> float:
        return sum(len(judged.values) * min(judged.schedule.count, most_times) for judged in self.judged)

    def _job(self, dt: float, paths: int) -> Job:
        job, most = self._request.at_step(dt), self._most_times(dt)
        recorders = {
            str(index): _Sampled(recorder, part, _times(judged, job.clock, most), judged.schedule.clock)
            for index, ((recorder, part), judged) in enumerate(zip(self._sources, self.judged, strict=True))
        }
        return dataclasses.replace(job, paths=paths, seed=SEED, recorders=recorders)

    def _inputs(self, paths: int) -> PathInputs:
        """Spread over the values of `vary`, with their extremes."""
        varied = self._request.inputs.varied
        if len(varied) <= paths:
            return PathInputs(varied[np.arange(paths) % len(varied)], None)
        chosen = (np.arange(paths) * _GOLDEN % 1 * len(varied)).astype(np.int64)
        extremes = np.unique([varied.argmin(axis=0), varied.argmax(axis=0)])[: paths // 2]
        chosen[: len(extremes)] = extremes
        return PathInputs(varied[chosen], None)

    def _records(self, job: Job, inputs: PathInputs) -> list[Any]:
        """The samples, and then the health. A single block is not worth handing to a worker."""
        if job.paths > LANES:
            records = run_job(job, inputs, self._pools, None, False)
        else:
            engine = Engine(job)
            self._step_cost = engine.step_cost / LANES
            totals = run_slice(engine, Task(range(job.paths), inputs, None), math.inf).totals
            records = {name: probe.record(totals[name]) for name, probe in engine.probes.items()}
        return [records[name] for name in (*job.recorders, HEALTH)]


def _of_a_trial(job: Job) -> dict[str, Any]:
    return {"paths": job.paths, "seed": job.seed, "recorders": job.recorders}


def _times(judged: Judged, clock: Clock, most: int) -> Floats:
    """Some times of samples, moved onto the steps. They crowd at the start, where a run is fastest."""
    count = judged.schedule.count
    numbers = np.arange(count) if count <= most else np.arange(1, most + 1) * (count - 1) // most
    if count > most and judged.kind != "pooled":
        early = 1.5 ** np.arange(math.ceil(math.log(count / most, 1.5)) + 3)
        numbers = np.concatenate([[0], early.astype(np.int64), numbers])
    steps = np.unique(
        nearest_steps(clock, judged.schedule.asked(numbers) * (clock.t_end / judged.schedule.clock.t_end))
    )
    return np.where(steps == clock.steps, clock.t_end, steps * clock.dt)


def _rounding(job: Job, judged: Judged) -> Floats:
    """Where the terms of an expression cancel, as in S + I + R - N, a size that is nothing beside them."""
    floor, system = np.zeros(len(judged.values)), job.system
    start = dict(zip([*system.states, *system.parameters], [*job.start, *job.parameters], strict=True))
    start[TIME] = 0.0
    for index, value in enumerate(judged.values):
        if value.args and start.keys() >= set(graph.leaves([value])):
            with np.errstate(all="ignore"):
                result, terms = graph.evaluate([value, *term_sizes([value])], start)
            floor[index] = SAME * terms if abs(result) < SAME * terms < math.inf else 0.0
    return floor


def _is_worse(coarse: Integers, fine: Integers) -> bool:
    """Whether more paths have a fault at the longer step than chance explains, or only there."""
    if not len(fine):
        return bool(len(coarse))
    return len(coarse) - len(fine) > 3 * math.sqrt(len(np.setxor1d(coarse, fine)))


def _filled(pair: Sequence[Floats], undefined: Mask) -> list[Floats]:
    """A value that is undefined at either step becomes the mean of the others at both, and adds no gap."""
    defined = np.where(undefined, 0.0, pair[1])
    mean = defined.sum(axis=1, keepdims=True) / np.maximum((~undefined).sum(axis=1, keepdims=True), 1)
    return [np.where(undefined, mean, samples) for samples in pair]


def _is_rough(job: Job, judged: Judged) -> bool:
    """Whether noise acts directly on what is watched, so that the steps miss peaks by sqrt(dt)."""
    states = [leaf.value for leaf in graph.leaves([judged.watched or ZERO]) if leaf.op == "state"]
    return any(job.system.diffusion[state][noise] is not ZERO for state in states for noise in job.drawn)
