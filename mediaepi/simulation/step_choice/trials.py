"""Runs a few paths at two steps on the same noise, and compares what the recorders would make of them."""

import dataclasses
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mediaepi.arguments import Floats, Integers, Mask
from mediaepi.compiler.schemes import ORDERS
from mediaepi.errors import NumericalError
from mediaepi.numerics.tolerances import SAME
from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.engine import Engine
from mediaepi.simulation.ensembles.job import HEALTH, Job, PathInputs, Task
from mediaepi.simulation.ensembles.request import Request
from mediaepi.simulation.ensembles.stages import run_job
from mediaepi.simulation.ensembles.worker import run_slice
from mediaepi.simulation.recorders.health import is_fault_of_the_step
from mediaepi.simulation.recorders.time_grid import clock_for
from mediaepi.simulation.step_choice.gaps import Gaps, gaps_of
from mediaepi.simulation.step_choice.sampling import Sampled, ends_of, subjects_of
from mediaepi_kernels.codegen.tape import LANES

SEED = 2023
"""Trials have a noise of their own, so that runs which differ in their seed alone get the same step."""

_FEW_TIMES, _MANY_TIMES, _MOST_TIMES = 64, 512, 2048  # the last without noise
_JUDGING_SHARE = 0.5  # of the time of the steps: what more times than those few may cost
_MOST_SAMPLES = 2**20  # of one run: 8 MB
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, and fall in step with no grid of values
_ENDS = "ends"
_BLOWN_UP = 100.0  # times a state at the other step, and the largest at the start
_FEWEST_SOUND = 0.25  # of the paths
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
        names: Of the entries of `gaps`, which is None if the states blew up.
        harms: Whether the longer step makes paths fail or go negative that the shorter does not. Without
            `gaps`, whether any do so at it.
        fails: Whether paths fail at the shorter step too.
    """

    dt: float
    names: Sequence[str] = ()
    gaps: Gaps | None = None
    orders: Orders = Orders(np.empty(0), 1, 2)
    harms: bool = False
    fails: bool = False


class Trials:
    """With `quick_end` they are as cheap as can be, and end then. Times of samples are squeezed to fit.

    Attributes:
        subjects: All that the recorders are judged by.
        switches: Times after which to sample more densely.
        most_paths: How many different paths there are: 1 without noise or `vary`.
        ratio: Of the two steps.
        spent: Roughly the nanoseconds that all trials so far have taken.
    """

    def __init__(self, request: Request, pools: Sequence[Pool], quick_end: float | None = None) -> None:
        self._request, self._pools, job = request, pools, request.outline
        self.subjects, self._is_quick = list(subjects_of(job)), bool(quick_end)
        self.switches: Sequence[float] = ()
        self.most_paths = math.inf if job.is_random else job.paths if job.varied else 1
        self.ratio = 2 if quick_end else 8 if self.most_paths == 1 else 4
        self.spent = self._step_cost = 0.0  # the second is known from the first trial on
        if quick_end and quick_end < job.clock.t_end:  # another time cannot stand in for a chosen one
            self.subjects = [each for each in self.subjects if each.judged.schedule.chosen is None]
            outline = dataclasses.replace(job, clock=clock_for(quick_end, job.clock.dt))
            self._request = request._replace(outline=outline)

    def run(self, dt: float, paths: int = LANES) -> Trial:
        paths = 1 if self.most_paths == 1 else paths
        job, inputs = self._job(dt, paths), self._inputs(paths)
        shared: dict[str, Any] = {"paths": paths, "seed": SEED, "recorders": job.recorders}
        try:
            fine = self._records(
                dataclasses.replace(self._request.at_step(dt / self.ratio), **shared), inputs
            )
            coarse = self._records(dataclasses.replace(job, noise_parts=self.ratio), inputs)
        except NumericalError as error:
            if not is_fault_of_the_step(error):
                raise
            return Trial(dt, harms=True)
        self.spent += self.cost(dt, paths)

        faults, fine_faults = coarse[HEALTH][:2], fine[HEALTH][:2]  # the failed and the negative
        is_sound, fails = np.ones(paths, bool), bool(len(fine_faults[0]))
        is_sound[faults[0]] = is_sound[fine_faults[0]] = False
        for run in (coarse, fine):  # memory that is only recorded fails no path
            is_sound &= np.isfinite(run[_ENDS].values).all(axis=0)
        least = np.abs(job.start).max() or 1.0
        ends, fine_ends = (
            np.abs(run[_ENDS].values[:, is_sound]).max(1, initial=least) for run in (coarse, fine)
        )
        fine_blows_up = bool(np.any(fine_ends / _BLOWN_UP > ends))
        if is_sound.mean() < _FEWEST_SOUND or fine_blows_up or np.any(ends / _BLOWN_UP > fine_ends):
            return Trial(dt, harms=any(map(len, faults)), fails=fails or fine_blows_up)

        harms, names, gaps, slow = any(map(_is_worse, faults, fine_faults)), [], [], []
        for subject, (key, sampled) in zip(self.subjects, job.recorders.items(), strict=False):
            pair = [run[key] if is_sound.all() else run[key][:, is_sound] for run in (coarse, fine)]
            if not all(np.isfinite(samples).all() for samples in pair):
                undefined = [~np.isfinite(samples) for samples in pair]
                harms |= _is_worse(*(np.flatnonzero(each.any(axis=(0, 2))) for each in undefined))
                pair = _filled(pair, undefined[0] | undefined[1])
            assert isinstance(sampled, Sampled)
            before = np.minimum(
                *(np.abs(x[..., : sampled.earlier]).max(axis=(1, 2), initial=0) for x in pair)
            )
            longer, shorter = (samples[..., sampled.earlier :] for samples in pair)
            own_names, own = gaps_of(subject.judged, longer, shorter, dt, subject.rounding + SAME * before)
            names += own_names
            gaps.append(own)
            slow += [0.5 if subject.is_rough else 1.0] * len(own_names)
        orders = Orders(np.array(slow), ORDERS[job.method], self.ratio)
        return Trial(dt, names, Gaps(*np.concatenate(gaps, axis=1)), orders, harms, fails)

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
        judged = [subject.judged for subject in self.subjects]
        return sum(len(each.values) * min(each.schedule.count, most_times) for each in judged)

    def _job(self, dt: float, paths: int) -> Job:
        """An unstable step may leave no trace in what is recorded, so the states at the end are kept too."""
        job, most = self._request.at_step(dt), self._most_times(dt)
        sampled = {
            str(n): each.sampled(job.clock, most, self.switches) for n, each in enumerate(self.subjects)
        }
        return dataclasses.replace(job, paths=paths, seed=SEED, recorders={**sampled, _ENDS: ends_of(job)})

    def _inputs(self, paths: int) -> PathInputs:
        """Spread over the values of `vary`, with their extremes. `select` would repeat a path's noise."""
        varied = self._request.inputs.varied
        if len(varied) <= paths:
            chosen = np.arange(paths) % len(varied)
        else:
            chosen = (np.arange(paths) * _GOLDEN % 1 * len(varied)).astype(np.int64)
            extremes = np.unique([varied.argmin(axis=0), varied.argmax(axis=0)])[: paths // 2]
            chosen[: len(extremes)] = extremes
        return PathInputs(varied[chosen], None, None, self._request.inputs.pasts.of_paths(chosen))

    def _records(self, job: Job, inputs: PathInputs) -> dict[str, Any]:
        """A single block is not worth handing to a worker."""
        if job.paths > LANES:
            return run_job(job, inputs, self._pools, None, False)
        engine = Engine(job)
        self._step_cost = engine.step_cost / LANES
        totals = run_slice(engine, Task(range(job.paths), inputs, None), math.inf).totals
        return {name: probe.record(totals[name]) for name, probe in engine.probes.items()}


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
