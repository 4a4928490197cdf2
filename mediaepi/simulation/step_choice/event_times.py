"""The times of a run's events. Steps should end on them, and must tell them apart."""

import math
from itertools import combinations

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import Message, NumericalError, remedy
from mediaepi.model.expressions import graph
from mediaepi.model.language.structure import WrittenEvent
from mediaepi.model.model import with_system
from mediaepi.numerics.tolerances import ROUNDING
from mediaepi.simulation.ensembles.job import Job, PathInputs
from mediaepi.simulation.ensembles.request import Request
from mediaepi.simulation.step_choice.pulses import round_below
from mediaepi.simulation.trajectories.integration import firings_of, solve

_PERIODS, _PATHS, _MOST_PAIRS = 64, 64, 2000  # that are looked at
_RTOL, _INSTANT = 1e-6, 1e-9  # of each state; and of t_end: a spell that its own event ends


class EventTimes:
    def __init__(self, job: Job, inputs: PathInputs) -> None:
        self._clock, system = job.clock, job.system
        self._events = [event for event in system.events if event.is_timed]
        self._times: list[Floats] = []  # of each, shaped (paths or 1, times)
        if not self._events:
            return
        values = job.values_for(inputs.varied[:: 1 + len(inputs.varied) // _PATHS])
        for event in self._events:
            terms = np.stack(
                np.broadcast_arrays(np.zeros(1), *graph.evaluate(event.terms, values))[1:], axis=1
            )
            times = terms if event.trigger == "at" else terms[:, 1:] + terms[:, :1] * np.arange(_PERIODS)
            self._times.append(np.where(times <= job.clock.t_end, times, np.nan))

    def shared(self) -> list[float]:
        """Those during the run that all the paths have."""
        return [
            t
            for times in self._times
            if len(times) == 1
            for t in times[0].tolist()
            if 0 < t < self._clock.t_end
        ]

    def closest(self) -> tuple[float, str]:
        """The least time for which one event's value stands before another replaces it, and the two."""
        found, pairs = [(math.inf, "")], combinations(zip(self._events, self._times, strict=True), 2)
        rivals = [pair for pair in pairs if pair[0][0].sets.keys() & pair[1][0].sets.keys()]
        for (first, ours), (second, theirs) in rivals[:_MOST_PAIRS]:
            both = [np.broadcast_to(x, (max(len(ours), len(theirs)), x.shape[1])) for x in (ours, theirs)]
            times = np.hstack(both)
            order = times.argsort(axis=1)
            gaps = np.diff(np.take_along_axis(times, order, axis=1))[np.diff(order < ours.shape[1])]
            gap = gaps[gaps > ROUNDING * self._clock.t_end].min(initial=math.inf)
            found.append((float(gap), f"{first.name} and {second.name}"))
        return min(found)

    def warnings(self) -> list[str]:
        gap, names = self.closest()
        if gap >= self._clock.dt * (1 - ROUNDING):
            return []
        return [
            Message(
                f"the events {names} set the same state {gap:.2g} apart, which steps of {self._clock.dt:g} "
                "do not resolve: each fires at the nearest step. ",
                remedy("Try {dt}.", dt=round_below(gap * (1 + ROUNDING))),
            )
        ]


def briefest_spell(request: Request) -> float:
    """The least time for which a condition holds, or fails, with the noise off.

    Both steps of a trial might pass over it, and agree.
    """
    system, t_end = request.outline.system, request.outline.clock.t_end
    conditions = [event for event in system.structure.events if event.trigger == "when"]
    if not conditions:
        return math.inf
    ends = [WrittenEvent(f"{x.name} ends", "when", (f"(({x.texts[0]}) != 0) < 1",), ()) for x in conditions]
    system = system.changed(events=(*system.structure.events, *ends))
    try:
        solver = solve(with_system(request.model, system), request.past, np.array([t_end]), _RTOL, None)[1]
    except NumericalError:  # the trials will tell whether fixed steps fail too
        return math.inf
    fired, times = firings_of(solver).T
    turns = [index for index, event in enumerate(system.certain_events) if event.trigger == "when"]
    pairs = zip(*graph.halves(turns), strict=True)  # each condition's start, and its end
    spells = np.concatenate([np.diff(np.unique(times[np.isin(fired, pair) & (times > 0)])) for pair in pairs])
    return float(spells[spells > _INSTANT * t_end].min(initial=math.inf))
