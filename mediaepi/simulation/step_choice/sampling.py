"""What a trial keeps of each thing that a recorder is judged by: its samples at some of the times."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import TIME, ZERO
from mediaepi.numerics.tolerances import SAME
from mediaepi.simulation.ensembles.job import Job
from mediaepi.simulation.recorders.base import Judged, PathProbe, Probe, Recorder, Setting, Totals
from mediaepi.simulation.recorders.paths import Final
from mediaepi.simulation.recorders.time_grid import Schedule, nearest_steps, time_of
from mediaepi.simulation.trajectories.term_sizes import term_sizes
from mediaepi_kernels.ensemble.arguments import Clock

_EARLIER = np.array([0, *3.0 ** np.arange(-6, 0)])  # of the first time that is recorded
_CROWDING, _CROWDED_STRIDES = 1.5, 4
_MOST_SWITCHES = 8


class Subject(NamedTuple):
    """The thing at `position` among those that `recorder` is judged by.

    Attributes:
        rounding: For each value, a size that is nothing beside the terms that cancel in it.
        is_rough: Whether noise acts directly on what is watched, so that the steps miss peaks by sqrt(dt).
    """

    recorder: Recorder
    position: int
    judged: Judged
    rounding: Floats
    is_rough: bool

    def sampled(self, clock: Clock, most: int, switches: Sequence[float]) -> "Sampled":
        """At about `most` of its times. A shorter `clock` has them squeezed."""
        schedule = self.judged.schedule
        asked = schedule.asked(self._numbers(most, switches)) * (clock.t_end / schedule.clock.t_end)
        steps = np.unique(nearest_steps(clock, asked))
        earlier = np.unique((steps[0] * _EARLIER).astype(np.int64))[: len(_EARLIER) if steps[0] else 0]
        times = time_of(clock, np.concatenate([earlier, steps]))
        return Sampled(self.recorder, self.position, schedule.clock, times, len(earlier))

    def _numbers(self, most: int, switches: Sequence[float]) -> Integers:
        """Evenly spread, and crowded after the start and each switch, where a run is fastest."""
        schedule, count = self.judged.schedule, self.judged.schedule.count
        if count <= most:
            return np.arange(count)
        even = np.arange(1, most + 1) * (count - 1) // most
        if self.judged.kind == "pooled":
            return even
        starts = [0, *((t - schedule.start) / schedule.every for t in switches[:_MOST_SWITCHES])]
        offsets = _CROWDING ** np.arange(-1, math.log(_CROWDED_STRIDES * count / most, _CROWDING))
        return np.append(even, np.add.outer(starts, offsets).clip(0, count - 1).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Sampled(Recorder):
    """Its record is the samples. The `earlier` ones show only how large the values have been."""

    recorder: Recorder
    position: int
    clock: Clock  # of the run itself
    times: Floats
    earlier: int

    def _bind(self, setting: Setting, pilot: Any) -> Probe:
        return _SampledProbe(setting, self)


class _SampledProbe(PathProbe):
    def __init__(self, setting: Setting, sampled: Sampled) -> None:
        probe = sampled.recorder._bind(setting._replace(clock=sampled.clock), None)
        self.values, self.trackers = probe.judged()[sampled.position].values, probe.trackers
        self.schedule = Schedule(setting.clock, len(sampled.times), chosen=sampled.times)
        self.first = setting.paths

    def record(self, totals: Totals) -> Floats:
        return totals["values"]


@dataclass(frozen=True)
class _AllStates(Final):
    def _bind(self, setting: Setting, pilot: Any) -> Probe:
        probe: Any = super()._bind(setting, pilot)
        probe.names, probe.values = setting.system.state_names, setting.system.states
        return probe


def ends_of(job: Job) -> Recorder:
    """The hidden states too. Without any it is what most runs record, so it is compiled already."""
    return Final() if len(job.system.states) == len(job.system.shown_names) else _AllStates()


def subjects_of(job: Job) -> Iterator[Subject]:
    probes, conditions = job.probes(), [e.terms[0] for e in job.system.events if e.trigger == "when"]
    for name, recorder in job.recorders.items():
        for position, judged in enumerate(probes[name].judged()):
            leaves = graph.leaves([judged.watched or ZERO, *conditions])
            watched = [leaf.value for leaf in leaves if leaf.op == "state"]
            is_rough = any(job.system.diffusion[i][j] is not ZERO for i in watched for j in job.drawn)
            yield Subject(recorder, position, judged, _rounding(job, judged), is_rough)


@np.errstate(all="ignore")
def _rounding(job: Job, judged: Judged) -> Floats:
    """It is 0 unless the terms cancel at the start, as in S + I + R - N."""
    rounding, system = np.zeros(len(judged.values)), job.system
    start = dict(zip([*system.states, *system.parameters], [*job.start, *job.parameters], strict=True))
    start[TIME] = 0.0
    for index, value in enumerate(judged.values):
        if value.args and start.keys() >= set(graph.leaves([value])):
            result, terms = graph.evaluate([value, *term_sizes([value])], start)
            rounding[index] = SAME * terms if abs(result) < SAME * terms < math.inf else 0.0
    return rounding
