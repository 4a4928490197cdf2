"""A peak placed between the steps, so that its error is regular enough to extrapolate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.compiler.trackers import Tracker
from mediaepi.model.expressions.graph import TIME, apply, symbol
from mediaepi.simulation.recorders.base import PathProbe, Probe, Recorder, Setting, Totals
from mediaepi.simulation.recorders.paths import FinalRecord
from mediaepi.simulation.recorders.time_grid import Schedule

PLATEAU = 1e-10  # of a peak: values this near it are level with it
_NEWTON_STEPS = 3


@dataclass(frozen=True)
class InterpolatedPeak(Recorder):
    """The step must divide the run.

    Its record holds "size", "time", "rising" (at the end), "last" (the value there), "curvature", "lead"
    (over the next crest) and "sag" (how far a step may lie below a crest like this one).
    """

    of: str

    def _bind(self, setting: Setting, pilot: Any) -> Probe:
        return _InterpolatedPeakProbe(setting, self.of)


class _InterpolatedPeakProbe(PathProbe):
    def __init__(self, setting: Setting, of: str) -> None:
        _, (value,) = setting.quantities([of])
        roles = ("top", "time", "left", "right", "last", "fresh", "rival")
        top, time, left, right, last, fresh, rival = (symbol("crest", role, value) for role in roles)
        outer_roles = ("far left", "far right", "before last", "was fresh")
        far_left, far_right, before_last, was_fresh = (symbol("crest", role, value) for role in outer_roles)
        higher = apply("lt", top, value)
        # Another crest is an old top that is overtaken after a dip, or a rise that stays below the top.
        other = apply("where", higher, apply("where", fresh, rival, top), value)
        rivalled = apply("where", apply("lt", last, value), apply("lt", rival, other), 0)
        self.trackers = (
            Tracker(top, -np.inf, apply("max", value, top)),
            Tracker(time, 0.0, apply("where", higher, TIME, time)),
            Tracker(left, 0.0, apply("where", higher, last, left)),
            Tracker(right, 0.0, apply("where", fresh, value, right)),
            Tracker(last, np.inf, value),
            Tracker(fresh, 0.0, higher),
            Tracker(rival, -np.inf, apply("where", rivalled, other, rival)),
            Tracker(far_left, 0.0, apply("where", higher, before_last, far_left)),
            Tracker(far_right, 0.0, apply("where", was_fresh, value, far_right)),
            Tracker(before_last, np.inf, last),
            Tracker(was_fresh, 0.0, fresh),
        )
        self.values = (far_left, left, top, right, far_right, time, rival, last)
        self.first, self.clock = setting.paths, setting.clock
        self.schedule = Schedule.at(self.clock, [2 * self.clock.dt, self.clock.t_end])

    def record(self, totals: Totals) -> FinalRecord:
        far_left, left, top, right, far_right, time, rival, last = totals["values"][:, :, 1]
        third = totals["values"][-1, :, 0]
        with np.errstate(all="ignore"):
            # No step lies left of t = 0, so the parabola through the first three supplies one.
            left = np.where(time == 0, 3 * (top - right) + third, left)
            ends_on_top = time > self.clock.t_end - self.clock.dt / 2
            right = np.where(ends_on_top, 3 * (top - left) + far_left, right)
            near_an_end = np.minimum(time, self.clock.t_end - time) < 1.5 * self.clock.dt
            steps = np.stack([np.where(near_an_end, np.nan, far_left), left, right, far_right])
            gain, shift = _vertex(*(steps - top))
            rounding = PLATEAU * np.abs(top)
            turns_in_last_step = ends_on_top & (shift < 0) & (gain > rounding)
            rising = (time > 0) & (last >= top - rounding) & ~turns_in_last_step
            inside = ~rising & ((time > 0) | (shift > 0))
            size = top + np.where(inside, gain, 0)
            time = np.where(rising, self.clock.t_end, time + np.where(inside, shift, 0) * self.clock.dt)
            curvature = np.where(inside, (2 * top - left - right) / self.clock.dt**2, 0)
            lead = np.minimum(size - rival, np.abs(size))
        time[~np.isfinite(size)] = np.nan
        found = {"size": size, "time": time, "rising": rising, "last": last}
        found |= {"curvature": curvature, "lead": lead, "sag": curvature * self.clock.dt**2 / 4}
        return FinalRecord(tuple(found), np.stack(list(found.values())))


def _vertex(far_left: Floats, left: Floats, right: Floats, far_right: Floats) -> tuple[Floats, Floats]:
    """The top of the quartic through five steps, of which the middle one is at 0: its height and place.

    A parabola would misplace it by as much as the scheme does, but erratically. It is the fallback.
    """
    slope, bend = (right - left) / 2, left + right
    rough = np.where(bend < 0, -slope / bend, 0.0)
    third, fourth = (far_right - far_left) / 2 - 2 * slope, far_left + far_right - 4 * bend
    first, second, x = slope - third / 6, bend - fourth / 12, rough  # derivatives at the middle step
    for _ in range(_NEWTON_STEPS):
        x = x - (first + x * (second + x * (third / 2 + x * fourth / 6))) / (
            second + x * (third + x * fourth / 2)
        )
    height = x * (first + x * (second / 2 + x * (third / 6 + x * fourth / 24)))
    smooth = (np.abs(x - rough) < 0.25) & (height >= 0)
    return np.where(smooth, height, slope * rough / 2), np.where(smooth, x, rough)
