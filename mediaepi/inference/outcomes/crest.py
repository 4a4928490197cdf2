"""A peak placed between the steps. Its error, unlike that of the highest step, is regular enough to extrapolate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.model.graph import TIME, apply, symbol
from mediaepi.simulation.grid import Schedule
from mediaepi.simulation.recorders.base import PathProbe, Probe, Recorder, Setting, Totals, Tracker
from mediaepi.simulation.recorders.paths import FinalRecord

_ROUNDING = 1e-10


@dataclass(frozen=True)
class Crest(Recorder):
    """Its record holds "size", "time" and "rising". The step must divide the run."""

    of: str

    def _bind(self, setting: Setting, pilot: Any) -> Probe:
        return _CrestProbe(setting, self.of)


class _CrestProbe(PathProbe):
    def __init__(self, setting: Setting, of: str) -> None:
        value = setting.quantities([of])[of]
        top, time, left, right, last, fresh = (
            symbol("crest", role, value) for role in ("top", "time", "left", "right", "last", "fresh")
        )
        higher = apply("lt", top, value)
        self.trackers = (
            Tracker(top, -np.inf, apply("max", value, top)),
            Tracker(time, 0.0, apply("where", higher, TIME, time)),
            Tracker(left, 0.0, apply("where", higher, last, left)),
            Tracker(right, 0.0, apply("where", fresh, value, right)),
            Tracker(last, 0.0, value),
            Tracker(fresh, 0.0, higher),
        )
        self.values, self.first, self.clock = (top, time, left, right, last), setting.paths, setting.clock
        self.schedule = Schedule.at(self.clock, [2 * self.clock.dt, self.clock.t_end])

    def record(self, totals: Totals) -> FinalRecord:
        top, time, left, right, last = totals["values"][:, :, 1]
        third = totals["values"][-1, :, 0]
        with np.errstate(all="ignore"):
            # No step lies left of t = 0, so the parabola through the first three supplies one.
            left = np.where(time == 0, 3 * (top - right) + third, left)
            gain, shift = _vertex(left, top, right)
            rising = (time > 0) & (last >= top - _ROUNDING * np.abs(top))
            inside = ~rising & ((time > 0) | (shift > 0))
            size = top + np.where(inside, gain, 0)
            time = np.where(rising, self.clock.t_end, time + np.where(inside, shift, 0) * self.clock.dt)
        time[~np.isfinite(size)] = np.nan
        return FinalRecord(("size", "time", "rising"), np.stack([size, time, rising]))


def _vertex(left: Floats, middle: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The top of the parabola through three steps: how far above the middle one, and how many steps later."""
    slope, bend = (right - left) / 2, (middle - left) + (middle - right)
    shift = np.where(bend > 0, slope / bend, 0.0)
    return slope * shift / 2, shift
