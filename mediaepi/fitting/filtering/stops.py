"""The steps at which a filter stops, and the numbers that it weighs its particles with there."""

from typing import NamedTuple

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.fitting.filtering.log_densities import log_factorials
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.filtering.steps import are_on_steps, needed_times

FIELDS = ("is seen", "value", "log factorial", "spread", "offset", "slot to read", "slot to write")
"""What a stop holds for each series, after its time. A slot keeps the total of a flow as a period began."""

_LONGEST_GAP = 2**14  # steps: a kernel returns to Python only at a stop


class Timetable(NamedTuple):
    """
    Attributes:
        steps: 0, and then the step of each stop.
        data: For each stop its time, and then the `FIELDS` of each series.
        slots: How many each series needs: one, unless its periods overlap, or none for a present value.
        of_rows: The stops that are rows of the table.
        of_series: The stop of each value of each series.
    """

    steps: Integers
    data: Floats
    slots: tuple[int, ...]
    of_rows: Integers
    of_series: list[Integers]

    @property
    def t(self) -> Floats:
        return self.data[:, 0]


def fields_of(series: int) -> slice:
    return slice(1 + len(FIELDS) * series, 1 + len(FIELDS) * (series + 1))


def timetable_of(problem: Problem, dt: float) -> Timetable:
    """A row without values that lies between two steps is left out."""

    def steps_to(times: Floats) -> Integers:
        return np.rint(times / dt).astype(np.int64)

    rows = problem.rows.t.ravel()
    rows = rows[(rows >= 0) & are_on_steps(rows, dt, problem.t_end)]
    times = np.concatenate([needed_times(problem), rows])
    steps = np.unique(steps_to(times))
    gaps = zip([0, *steps.tolist()], steps.tolist(), strict=False)
    if pauses := [n for first, last in gaps for n in range(first + _LONGEST_GAP, last, _LONGEST_GAP)]:
        steps = np.union1d(steps, pauses)

    def stops_at(times: Floats) -> Integers:
        return steps.searchsorted(steps_to(times))

    data = np.zeros((len(steps), 1 + len(FIELDS) * len(problem.series)))
    data[:, 0] = steps * dt
    data[stops_at(times), 0] = times  # as the table has them, for an expression of t
    slots, of_series = [], [stops_at(one.t) for one in problem.series]
    for index, (one, own) in enumerate(zip(problem.series, of_series, strict=True)):
        is_seen, y, log_factorial, spread, offset, read, write = data.T[fields_of(index)]
        values = one.y if problem.loss == "squares" else one.y.round()
        is_seen[own], y[own], log_factorial[own] = 1, values, log_factorials(problem.loss, values)
        spread[:] = 1 if isinstance(given := problem.spreads[index], str) else given
        offset[:], write[:] = one.offset, -1
        if one.since is not None:
            read[own] = write[stops_at(one.since)] = _slots(stops_at(one.since), own)
        slots.append(int(write.max()) + 1)
    return Timetable(np.append(0, steps), data, tuple(slots), np.unique(stops_at(rows)), of_series)


def _slots(beginnings: Integers, ends: Integers) -> list[int]:
    """For each period the first slot that is free. Periods that begin together share one."""
    last_uses = dict(zip(beginnings.tolist(), ends.tolist(), strict=True))
    slots, taken_until = {}, list[int]()
    for beginning, end in sorted(last_uses.items()):
        slot = next((slot for slot, until in enumerate(taken_until) if until <= beginning), len(taken_until))
        slots[beginning], taken_until[slot : slot + 1] = slot, [end]
    return [slots[beginning] for beginning in beginnings.tolist()]
