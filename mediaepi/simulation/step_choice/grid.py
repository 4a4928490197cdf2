"""The steps that suit a run: they divide its intervals where they can, and resolve its pulses."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from mediaepi.numerics.tolerances import LAST_DIGIT, ROUNDING
from mediaepi.simulation.ensembles.request import Request
from mediaepi.simulation.recorders.time_grid import Schedule
from mediaepi.simulation.step_choice.event_times import EventTimes, briefest_spell
from mediaepi.simulation.step_choice.pulses import Pulses

FEWEST_STEPS = 16
_FEWEST_DEFAULT_SAMPLES = 100  # or a plot would show the steps
_MOST_DENOMINATOR = 10**6
_MOST_MARKS = 64
_CLOSEST = 1e-5  # of t_end: chosen times that lie closer may share a step
_HISTORY_SAMPLES, _PULSE = 1024, 1 / 8  # a pulse lasts less than this share of the history
# How many times shorter a step may become, in order to divide such an interval.
_FOR_SAMPLES, _FOR_SWITCHES, _FOR_OTHERS = 2.5, 2.5, 1.5


class Grid:
    """
    Attributes:
        switches: The times at which the equations jump.
    """

    def __init__(self, request: Request, schedules: Sequence[Schedule]) -> None:
        t_end, regular = request.outline.clock.t_end, [each for each in schedules if each.chosen is None]
        self._pulses = Pulses(request.outline, request.inputs)
        events = EventTimes(request.outline, request.inputs)
        self.switches = sorted({*self._pulses.switch_times(), *events.shared()})[:_MOST_MARKS]
        intervals = sorted(each.every for each in regular if not each.is_default)
        spans = [max(t_end - each.start, t_end / 10) for each in regular if each.is_default]
        chosen = [each.chosen for each in schedules if each.chosen is not None]
        gaps = [max(gap, t_end * _CLOSEST) for times in chosen for gap in np.diff(times, prepend=0) if gap]
        limits = [
            t_end / FEWEST_STEPS,
            *intervals,
            *(span / _FEWEST_DEFAULT_SAMPLES for span in spans),
            *gaps,
            max(events.closest()[0], t_end * _CLOSEST),
        ]
        self._request, self._longest = request, float(min(*limits, *_pulses_in_the_history(request), t_end))
        marks = [each.start for each in regular]
        marks += [t for times in chosen for t in times[:_MOST_MARKS].tolist()]
        wishes = [
            (_FOR_SAMPLES, intervals),
            (_FOR_SAMPLES, [t for t in marks if t < t_end]),
            (_FOR_SWITCHES, self.switches),
            (_FOR_OTHERS, [*request.fixed_delays, t_end]),
        ]
        self._wishes = [(as_fraction(x), price) for price, times in wishes for x in times if x > 0]

    @cached_property
    def longest(self) -> float:
        """No longer step can take the samples, or is sure to notice all of the history and the conditions.

        The last takes a run of the adaptive solver, which a step that was given does not need.
        """
        shortest = self._request.outline.clock.t_end * _CLOSEST
        return min(self._longest, max(briefest_spell(self._request) / 2, shortest))

    def below(self, dt: float) -> float:
        """The longest step up to `dt` that suits."""
        step = self._dividing(dt)
        while duration := self._pulses.missed_by(step):
            step = self._dividing(min(step / 2, duration))
        return step

    def _dividing(self, dt: float) -> float:
        unit, step = Fraction(0), dt
        for interval, price in self._wishes:
            common = common_divisor(unit, interval)
            if (shorter := float(common / math.ceil(common / dt * (1 - ROUNDING)))) * price >= dt:
                unit, step = common, shorter
        return step


def _pulses_in_the_history(request: Request) -> Iterator[float]:
    """Half the duration of each. Both steps of a trial might pass over it, and agree."""
    for state in request.past.functions.keys() & request.delays.keys():
        delay = request.delays[state]
        past = np.array(
            [request.past.at(state, t) for t in np.linspace(-delay, 0, _HISTORY_SAMPLES).tolist()]
        )
        unusual = np.abs(past - np.median(past))
        if delay and 0 < unusual.mean() < _PULSE * unusual.max():
            yield delay * unusual.mean() / unusual.max() / 2


def as_fraction(x: float, rounding: float = LAST_DIGIT) -> Fraction:
    """The fraction that was meant, as 3/10 by 0.1 * 3."""
    simple = Fraction(x).limit_denominator(_MOST_DENOMINATOR)
    return simple if abs(simple - x) <= rounding * x else Fraction(x)


def common_divisor(a: Fraction, b: Fraction) -> Fraction:
    """The longest interval that divides both."""
    return Fraction(
        math.gcd(a.numerator * b.denominator, b.numerator * a.denominator), a.denominator * b.denominator
    )
