"""The least and greatest values of a pilot run, from which a histogram takes its range."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.numerics.tolerances import NEGLIGIBLE, UNDERFLOW
from mediaepi.simulation.recorders.base import Batch, Probe, Recorder, Setting, Shapes, Totals
from mediaepi.simulation.recorders.time_grid import Schedule


@dataclass(frozen=True)
class Extent(Recorder):
    """Its record is the ranges, shaped (1, quantities, 2), or (times, quantities, 2) with `at`."""

    of: tuple[str, ...]
    every: float | None
    after: float
    at: float | tuple[float, ...] | None

    def schedule(self, setting: Setting) -> Schedule:
        if self.at is None:
            return Schedule.regular(setting.clock, self.every, self.after)
        return Schedule.at(setting.clock, self.at)

    def _bind(self, setting: Setting, pilot: Any) -> Probe:
        return _ExtentProbe(setting, self)


class _ExtentProbe(Probe):
    def __init__(self, setting: Setting, recorder: Extent) -> None:
        self.values = list(map(setting.quantity, recorder.of))
        self.schedule, self.by_time = recorder.schedule(setting), recorder.at is not None
        # The fewer the pilot's values, the further the others reach beyond them. Those of one path may be
        # much alike, so they count for little.
        seen = setting.paths * (1 if self.by_time else min(self.schedule.count, 3))
        self.margin = float(np.clip(3.5 / np.sqrt(seen), 0.15, 0.6))

    def shapes(self, paths: range) -> Shapes:
        return {"extent": ((self.schedule.count if self.by_time else 1, len(self.values), 2), float)}

    def empty(self, paths: range) -> Totals:
        return {"extent": super().empty(paths)["extent"] * np.nan}

    def absorb(self, totals: Totals, batch: Batch) -> None:
        values = np.where(
            np.isfinite(batch.samples) & (batch.counted[:, None, None] > 0), batch.samples, np.nan
        )
        axes = (0, 3) if self.by_time else (0, 1, 3)
        extent = np.stack([np.fmin.reduce(values, axes), np.fmax.reduce(values, axes)], axis=-1)
        widen(totals["extent"][batch.sample_range if self.by_time else 0], extent)

    def merge(self, totals: Totals, part: Totals, paths: range) -> None:
        widen(totals["extent"], part["extent"])

    def record(self, totals: Totals) -> Floats:
        return _padded(totals["extent"], self.margin)


def widen(extent: Floats, other: Floats) -> None:
    np.fmin(extent[..., 0], other[..., 0], out=extent[..., 0])
    np.fmax(extent[..., 1], other[..., 1], out=extent[..., 1])


def _padded(extent: Floats, share: float) -> Floats:
    """Ranges with room for the paths that the pilot did not see. What stayed above 0 starts at 0 at most."""
    low, high = np.nan_to_num(extent).clip(-1e300, 1e300).transpose(2, 0, 1)
    size = np.maximum(np.abs(low), np.abs(high))
    margin = np.maximum(share * (high - low), np.where(size > UNDERFLOW, NEGLIGIBLE * size, 0.5))
    return np.stack([np.where(low >= 0, np.maximum(low - margin, 0), low - margin), high + margin], axis=-1)
