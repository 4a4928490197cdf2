"""How the bias of each statistic falls with the step, as far as the trials so far can tell.

It is taken as the sum of a slow power of the step and a fast one. The fast one is the method's order without
noise. The slow one is what noise, jumps and delays off the grid lower that to. All of a gap counts as slow
until a longer step shows that it is not.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.numerics.tolerances import TINY
from mediaepi.simulation.step_choice.trials import Orders, Trial

SATURATED = 0.5
"""A larger gap says nothing of other steps."""

_MOST_OCTAVES, _STEPS_IN_AN_OCTAVE = 64, 16


class ErrorLaw(NamedTuple):
    """The gap of a trial at `dt` is `slow + fast`, of which `least` is beyond doubt."""

    names: Sequence[str]
    orders: Orders
    dt: float
    slow: Floats
    fast: Floats
    least: Floats

    def _gaps(self, dt: float) -> tuple[Floats, Floats]:
        return self.slow * (dt / self.dt) ** self.orders.slow, self.fast * (dt / self.dt) ** self.orders.fast

    def biases(self, dt: float) -> Floats:
        """A gap leaves out the bias of the trial's shorter step."""
        (slow, fast), (low, high, ratio) = self._gaps(dt), self.orders
        return slow / (1 - ratio**-low) + fast / (1 - ratio**-high)

    def error(self, dt: float) -> float:
        return float(self.biases(dt).max())

    def step_for(self, error: float) -> float:
        """The longest with no more than this error, up to `dt`."""
        steps = self.dt * 2 ** -np.arange(0, _MOST_OCTAVES, 1 / _STEPS_IN_AN_OCTAVE)
        return float(steps[bisect_left(steps[:-1], True, key=lambda dt: self.error(dt) <= error)])


@np.errstate(all="ignore")
def fitted(trial: Trial, earlier: ErrorLaw | None) -> ErrorLaw:
    """With a trial after those at longer steps. What they foretold stands, unless this one refutes it."""
    dt, gaps, orders = trial.dt, trial.gaps, trial.orders
    assert gaps
    if earlier is None or earlier.names != trial.names:  # a long step may take too few samples for some
        return ErrorLaw(trial.names, orders, dt, gaps.likely, np.zeros_like(gaps.likely), gaps.least)
    slow, fast = earlier._gaps(dt)
    stands = (gaps.least <= slow + fast) & (earlier.slow + earlier.fast < SATURATED)
    gap = np.where(stands, np.minimum(slow + fast, np.maximum(gaps.most, gaps.likely)), gaps.likely)
    kept = np.where(stands, fast * gap / (slow + fast + TINY), 0)
    growth = earlier.dt / dt
    shown = (earlier.least - gap * growth**orders.slow) / (growth**orders.fast - growth**orders.slow)
    fast = np.clip(np.where(orders.slow < orders.fast, np.maximum(shown, kept), 0), 0, gap)
    return ErrorLaw(trial.names, orders, dt, gap - fast, fast, gaps.least)
