"""The steps that suit a run: they divide its intervals where they can, and resolve its pulses."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from mediaepi.numerics.tolerances import LAST_DIGIT, ROUNDING
from mediaepi.simulation.ensembles.request import Request
from mediaepi.simulation.recorders.base import Judged
from mediaepi.simulation.step_choice.pulses import Pulses

FEWEST_STEPS = 16
_FEWEST_DEFAULT_SAMPLES = 100  # or a plot would show the steps
_MOST_DENOMINATOR = 10**6
_MOST_MARKS = 64
# How many times shorter a step may become, in order to divide such an interval.
_FOR_SAMPLES, _FOR_SWITCHES, _FOR_OTHERS = 2.5, 2.5, 1.5


class Grid:
    """
    Attributes:
        longest: No longer step can take the samples.
    """

    def __init__(self, request: Request, judged: Sequence[Judged]) -> None:
        job, schedules = request.outline, [each.schedule for each in judged]
        t_end, regular = job.clock.t_end, [each for each in schedules if each.chosen is None]
        self._pulses = Pulses(job, request.inputs)
        intervals = sorted(each.every for each in regular if not each.is_default)
        spans = [(t_end - each.start) / _FEWEST_DEFAULT_SAMPLES for each in regular if each.is_default]
        gaps = [
            gap for each in schedules if each.chosen is not None for gap in np.diff(each.chosen, prepend=0)
        ]
        self.longest = float(
            min(x for x in (t_end / FEWEST_STEPS, *intervals, *spans, *gaps) if x > ROUNDING * t_end)
        )
        marks = [each.start for each in regular]
        marks += [
            t for each in schedules if each.chosen is not None for t in each.chosen[:_MOST_MARKS].tolist()
        ]
        wishes = [
            (_FOR_SAMPLES, intervals),
            (_FOR_SAMPLES, [t for t in marks if t < t_end]),
            (_FOR_SWITCHES, self._pulses.switch_times()[:_MOST_MARKS]),
            (_FOR_OTHERS, [*request.fixed_delays, t_end]),
        ]
        self._wishes = [(_exact(x), price) for price, times in wishes for x in times if x > 0]

    def below(self, dt: float) -> float:
        """The longest step up to `dt` that suits."""
        step = self._dividing(dt)
        while duration := self._pulses.missed_by(step):
            step = self._dividing(min(step / 2, duration))
        return step

    def _dividing(self, dt: float) -> float:
        unit, step = Fraction(0), dt
        for interval, price in self._wishes:
            common = _common(unit, interval)
            if (shorter := float(common / math.ceil(common / dt * (1 - ROUNDING)))) * price >= dt:
                unit, step = common, shorter
        return step


def _exact(x: float) -> Fraction:
    """The fraction that was meant, as 3/10 by 0.1 * 3."""
    simple = Fraction(x).limit_denominator(_MOST_DENOMINATOR)
    return simple if abs(simple - x) <= LAST_DIGIT * x else Fraction(x)


def _common(a: Fraction, b: Fraction) -> Fraction:
    """The longest interval that divides both."""
    return Fraction(
        math.gcd(a.numerator * b.denominator, b.numerator * a.denominator), a.denominator * b.denominator
    )
