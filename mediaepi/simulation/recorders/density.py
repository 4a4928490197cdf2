"""`Density`: a histogram of one or two expressions, pooled over the paths and a window of time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.compiler.jit import run_kernel
from mediaepi.errors import quoted
from mediaepi.results import axes_or_new, plain_label
from mediaepi.simulation.recorders import base
from mediaepi.simulation.recorders.base import Batch, Probe, Record, Recorder, Setting, Shapes, Totals
from mediaepi.simulation.recorders.extent import Extent, padded
from mediaepi_kernels.layout import Integers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GROUPS = 16
"""Path n is counted in group n % GROUPS. The groups are independent, so their spread gives standard errors."""


@dataclass(frozen=True, init=False)
class Density(Recorder):
    """Records a histogram of one or two expressions, pooled over the paths and the samples.

    Args:
        *of: One or two expressions of states.
        bins: The number of bins, or one number for each expression.
        after: The time of the first sample.
        every: The time between samples. By default there are 1000, or one a step if that is fewer.
        range: `(low, high)` for each expression. By default a pilot run of some of the paths finds it.
    """

    of: tuple[str, ...]
    bins: tuple[int, ...]
    after: float
    every: float | None
    range: tuple[tuple[float, float], ...] | None

    def __init__(
        self,
        *of: str,
        bins: int | Sequence[int] = 64,
        after: float = 0.0,
        every: float | None = None,
        range: Sequence[float] | Sequence[Sequence[float]] | None = None,
    ) -> None:
        if len(base.expressions("Density's first argument", of) or ()) != len(of) or len(of) > 2:
            raise ValueError(f"Density takes one expression or two different ones, not {quoted(of)}")
        counts = list(bins) if isinstance(bins, list | tuple) else [bins] * len(of)
        if len(counts) != len(of):
            raise ValueError(f"bins must be one number, or one for each expression, not {quoted(bins)}")
        self._set(
            of=of,
            bins=tuple(arguments.whole("bins", count) for count in counts),
            range=None if range is None else _ranges(range, len(of)),
            **base.sampling(every, after),
        )

    def _extent(self) -> Extent:
        return Extent(self.of, self.every, self.after)

    def _pilot(self) -> Recorder | None:
        return self._extent() if self.range is None else None

    def _bind(self, setting: Setting, pilot: Any) -> Probe:
        return _DensityProbe(setting, self, pilot)


def _ranges(given: object, count: int) -> tuple[tuple[float, float], ...]:
    pairs = np.atleast_2d(arguments.finite_array("range", given))
    if len(pairs) != count:
        raise ValueError(f"range needs (low, high) for each of the {count} expressions, not {quoted(given)}")
    return tuple(arguments.interval("range", pair.tolist()) for pair in pairs)


class _DensityProbe(Probe):
    """The two halves of the window are counted apart."""

    def __init__(self, setting: Setting, recorder: Density, pilot: Floats | None) -> None:
        self.recorder = recorder
        self.values = tuple(setting.quantities(recorder.of).values())
        self.schedule = recorder._extent().schedule(setting)
        self.ranges = np.empty((2, len(self.values), 2))
        self.ranges[:] = recorder.range if pilot is None else padded(pilot)

    def shapes(self, paths: range) -> Shapes:
        narrow = len(paths) * self.schedule.count < 2**32
        return {"counts": ((2, GROUPS, math.prod(self.recorder.bins) + 1), np.uint32 if narrow else np.int64)}

    def absorb(self, totals: Totals, batch: Batch) -> None:
        from mediaepi_kernels.accumulate import add_to_bins

        halves = np.arange(batch.sample_range.start, batch.sample_range.stop) * 2 // self.schedule.count
        bins, counts = np.array(self.recorder.bins), totals["counts"]
        run_kernel(
            add_to_bins, batch.samples, batch.counted, halves, self.ranges, bins, counts, variant=counts.dtype
        )

    def merge(self, totals: Totals, part: Totals, paths: range) -> None:
        totals["counts"] += part["counts"]

    def record(self, totals: Totals) -> DensityRecord:
        counts = totals["counts"].astype(np.int64)
        inside = counts[..., :-1].reshape(2, GROUPS, *self.recorder.bins)
        return DensityRecord(
            self.recorder.of, tuple(map(tuple, self.ranges[0].tolist())), inside, counts[..., -1]
        )


@dataclass(frozen=True, eq=False, repr=False)
class DensityRecord(Record, kind="density"):
    """A histogram. Axis 0 of its arrays belongs to the first expression.

    Attributes:
        names: The expressions.
        range: `(low, high)` for each.
    """

    names: tuple[str, ...]
    range: tuple[tuple[float, float], ...]
    _group_counts: Integers
    _group_outside: Integers

    @property
    def edges(self) -> tuple[Floats, ...]:
        """The edges of the bins: one array for each expression."""
        return tuple(
            np.linspace(*ends, bins + 1) for ends, bins in zip(self.range, self.counts.shape, strict=True)
        )

    @property
    def counts(self) -> Integers:
        """The samples in each bin."""
        return self._group_counts.sum(axis=(0, 1))

    @property
    def outside(self) -> int:
        """The number of samples that fell outside the range."""
        return int(self._group_outside.sum())

    @property
    def density(self) -> Floats:
        """The probability density. It integrates to the share of the samples that lie inside the range."""
        counts = self.counts
        area = math.prod(high - low for low, high in self.range) / counts.size
        return counts / ((counts.sum() + self.outside or np.nan) * area)

    def _dimensions(self) -> Mapping[str, tuple[str, ...]]:
        return {
            "_group_counts": ("half", "group", *"xy"[: len(self.names)]),
            "_group_outside": ("half", "group"),
        }

    def _coordinates(self) -> Mapping[str, Any]:
        return {axis: (edges[1:] + edges[:-1]) / 2 for axis, edges in zip("xy", self.edges, strict=False)}

    def _derived(self) -> Mapping[str, tuple[tuple[str, ...], NDArray[Any]]]:
        axes = tuple("xy"[: len(self.names)])
        return {"counts": (axes, self.counts), "density": (axes, self.density)}

    def __repr__(self) -> str:
        return (
            f"<Density of {', '.join(self.names)}: {self.counts.sum():,} samples, {self.outside:,} outside>"
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The density as a curve, or as a map for two expressions."""
        ax = axes_or_new(ax)
        if len(self.names) == 1:
            ax.stairs(self.density, self.edges[0])
        else:
            ax.figure.colorbar(ax.pcolormesh(*self.edges, self.density.T), ax=ax, label="probability density")
        labels = [*map(plain_label, self.names), "probability density"]
        ax.set(xlabel=labels[0], ylabel=labels[1])
        return ax
