"""The fixed steps of an ensemble, and the steps at which a recorder looks."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mediaepi import arguments
from mediaepi.arguments import Floats, Integers
from mediaepi.errors import invalid
from mediaepi_kernels.ensemble.arguments import Clock

MOST_STEPS = 2**46
_DEFAULT_SAMPLES = 1000
_SLACK = 1e-12  # relative rounding that a quotient of times may carry
_TIE = 2e-15  # a time midway between two steps takes the later, however it was rounded


def clock_for(t_end: object, dt: object) -> Clock:
    """If `dt` does not divide `t_end`, the last step is shorter."""
    end, step = arguments.positive("t_end", t_end), arguments.positive("dt", dt)
    ratio = end / step
    if ratio > MOST_STEPS:
        raise ValueError(f"t_end / dt is {ratio:.3g} steps, more than the limit of {MOST_STEPS:.3g}")
    if ratio < 1 - _SLACK:
        raise ValueError(f"dt = {step:.13g} is longer than t_end = {end:.13g}")
    if abs(ratio - round(ratio)) <= min(_SLACK * ratio, 0.01):
        return Clock(step, step, end, round(ratio))
    steps = math.ceil(ratio)
    return Clock(step, end - (steps - 1) * step, end, steps)


def time_of(clock: Clock, steps: Integers) -> Floats:
    """When so many steps are done. Those after the end are as if the run went on."""
    return np.where(steps < clock.steps, steps * clock.dt, clock.t_end + (steps - clock.steps) * clock.dt)


def nearest_steps(clock: Clock, times: Floats) -> Integers:
    times = times * (1 + _TIE)
    steps = np.minimum(np.floor(times / clock.dt + 0.5), clock.steps - 1).astype(np.int64)
    return np.where(times >= clock.t_end - clock.last_dt / 2, clock.steps, steps)


@dataclass(frozen=True)
class Schedule:
    """`count` samples: at `chosen` times, or from `start` at intervals of `every`.

    Each is taken at the nearest step. Values between steps would understate the noise.
    With `is_default`, the user has left `every` to us.
    """

    clock: Clock
    count: int
    start: float = 0.0
    every: float = math.inf
    chosen: Floats | None = None
    is_default: bool = False

    @staticmethod
    def regular(clock: Clock, every: float | None, after: float = 0.0) -> "Schedule":
        if after > clock.t_end * (1 + _SLACK):
            raise ValueError(f"after = {after:.13g} is later than t_end = {clock.t_end:.13g}")
        after = max(after, clock.t_start)
        span = max(clock.t_end - after, 0.0)
        is_default = every is None
        if every is None:
            every = max(clock.dt, span / _DEFAULT_SAMPLES)
        if every < clock.dt * (1 - _SLACK):
            raise ValueError(f"every = {every:.13g} is shorter than the step dt = {clock.dt:.13g}")
        count = math.floor((span + _SLACK * clock.t_end) / every) + 1
        return Schedule(clock, count, after, every, is_default=is_default)

    @staticmethod
    def at(clock: Clock, times: ArrayLike) -> "Schedule":
        chosen = np.atleast_1d(arguments.finite_array("at", times))
        if chosen.ndim > 1 or not chosen.size or np.any(np.diff(chosen) <= 0):
            raise invalid("at", "be one time, or a list of times that increase")
        if chosen[0] < clock.t_start * (1 - _SLACK) or chosen[-1] > clock.t_end * (1 + _SLACK):
            raise invalid("at", f"lie between {clock.t_start:.13g} and t_end = {clock.t_end:.13g}")
        return Schedule(clock, len(chosen), chosen=chosen)

    @staticmethod
    @lru_cache(maxsize=16)
    def at_end(clock: Clock) -> "Schedule":
        return Schedule.at(clock, clock.t_end)

    @cached_property
    def _all_steps(self) -> Integers:
        return nearest_steps(self.clock, self._asked(0, self.count))

    def _asked(self, first: int, stop: int) -> Floats:
        return self.asked(np.arange(first, stop))

    def asked(self, samples: Integers) -> Floats:
        """The times that were asked for, of the samples with these numbers."""
        return self.start + samples * self.every if self.chosen is None else self.chosen[samples]

    def times(self) -> Floats:
        """When the samples are really taken."""
        return self._taken(self._asked(0, self.count))

    def window(self) -> tuple[float, float]:
        """The first and the last of `times`, which may be too many to list."""
        first, last = (float(self._taken(self._asked(n, n + 1))[0]) for n in (0, self.count - 1))
        return first, last

    def _taken(self, asked: Floats) -> Floats:
        taken = time_of(self.clock, nearest_steps(self.clock, asked))
        return np.where(np.abs(taken - asked) <= _SLACK * taken, np.minimum(asked, self.clock.t_end), taken)

    def due(self, first: int, last: int) -> tuple[int, Integers]:
        """The samples from step `first` to step `last`: the number of the first, and the step of each."""
        if self.chosen is None:
            dt, count = self.clock.dt, self.count
            low = min(max(math.floor(((first - 1) * dt - self.start) / self.every), 0), count)
            high = min(max(math.ceil(((last + 1) * dt - self.start) / self.every) + 1, low), count)
            steps = nearest_steps(self.clock, self._asked(low, high))
        else:
            low, steps = 0, self._all_steps
        begin, end = steps.searchsorted(first), steps.searchsorted(last, side="right")
        return low + int(begin), steps[begin:end]
