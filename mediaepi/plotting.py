"""What all pictures share: axes, labels, colours, ticks and scales."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from mediaepi.arguments import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = type("Axes", (), {})  # for annotations alone: Matplotlib is slow to import, so it waits for a plot

STABLE, UNSTABLE, DENSITY_COLOURS = "tab:blue", "tab:red", "Blues"
# Beyond this ratio between the peaks of two curves, a linear axis flattens the smaller.
_WIDEST_LINEAR_RATIO = 100
_DECADES_BELOW_LOWEST_PEAK = 6
_NEGATIVE = 1e-6  # of a curve's peak


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def plain_label(text: str) -> str:
    """A user's text for a figure, where Matplotlib would take $...$ as markup and hide _names."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def shade(ax: Axes, x: Floats, low: Floats, high: Floats, line: Any, alpha: float = 0.25) -> None:
    """A band in the colour of its line."""
    ax.fill_between(x, low, high, color=line.get_color(), alpha=alpha, linewidth=0)


def legend_without_repeats(ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if once := dict(zip(labels, handles, strict=True)):
        ax.legend(once.values(), once.keys())


def stretches(stable: Iterable[bool]) -> Iterator[tuple[bool, slice]]:
    """Each run of segments of a curve that are alike in stability, with the slice of its points."""
    start = 0
    for is_stable, run in groupby(stable):
        end = start + len(list(run))
        yield is_stable, slice(start, end + 1)
        start = end


def cell_edges(centres: Floats) -> Floats:
    padded = np.concatenate([[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]])
    return (padded[1:] + padded[:-1]) / 2


def plain_ticks(ax: Axes, axes: str) -> None:
    """71666 rather than 6 with +7.166e4 in a corner."""
    from matplotlib.ticker import ScalarFormatter

    for name in axes:
        axis = getattr(ax, f"{name}axis")
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            axis.get_major_locator().set_params(nbins=5)


def on_the_calendar(days: Floats, start: np.datetime64 | None) -> Any:
    """As dates, if t = 0 has one."""
    return days if start is None else start + (days * 86400).round().astype("timedelta64[s]")


def time_axis(ax: Axes, start: np.datetime64 | None) -> None:
    import matplotlib.dates as mdates

    if start is None:
        ax.set_xlabel("t")
    else:
        locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))


def choose_scale(ax: Axes, curves: Floats) -> None:
    """Makes the axis logarithmic if that is the only way to see all the curves."""
    peaks = curves.max(axis=1)
    if not (np.isfinite(curves).all() and (curves.min(axis=1) >= -_NEGATIVE * peaks).all() and peaks.any()):
        return
    lowest = peaks[peaks > 0].min()
    if peaks.max() > _WIDEST_LINEAR_RATIO * lowest:
        ax.set_yscale("log")
        bottom = max(curves[curves > 0].min() / 2, lowest * 10.0**-_DECADES_BELOW_LOWEST_PEAK)
        ax.set_ylim(bottom, 2 * peaks.max())
