"""Draws densities, bands of quantiles and times of passage."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.results import axes_or_new, plain_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mediaepi.simulation.densities.smoothing import SmoothDensity
    from mediaepi.simulation.recorders.density_record import DensityRecord
    from mediaepi.simulation.recorders.density_series import DensitySeriesRecord
    from mediaepi.simulation.recorders.threshold import ThresholdRecord

COLOURS = "Blues"
DENSITY = "probability density"
_MOST_IN_LEGEND = 8


def _label(ax: Axes, names: Sequence[str]) -> Axes:
    labels = [*map(plain_label, names), DENSITY]
    ax.set(xlabel=labels[0], ylabel=labels[1])
    plain_ticks(ax, "x" if len(names) == 1 else "xy")
    return ax


def plain_ticks(ax: Axes, axes: str) -> None:
    """71666 rather than 6 with +7.166e4 in a corner."""
    from matplotlib.ticker import ScalarFormatter

    for name in axes:
        axis = getattr(ax, f"{name}axis")
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            axis.get_major_locator().set_params(nbins=5)


def _filled(record: DensityRecord, axis: int) -> tuple[float, float]:
    """The view along one axis, without the empty margins of an automatic range."""
    edges, bins = record.edges[axis], np.nonzero(record.counts)[axis]
    return edges[max(int(bins.min()) - 1, 0)], edges[min(int(bins.max()) + 2, len(edges) - 1)]


def histogram(ax: Axes | None, record: DensityRecord, marginals: bool) -> Axes:
    ax = axes_or_new(ax)
    if len(record.names) == 1:
        ax.stairs(record.density, record.edges[0], label="Monte Carlo")
        return _label(ax, record.names)
    mesh = ax.pcolormesh(*record.edges, record.density.T, cmap=COLOURS, vmin=0, rasterized=True)
    if marginals:
        top, side = (
            ax.inset_axes((0, 1.02, 1, 0.2), sharex=ax),
            ax.inset_axes((1.02, 0, 0.18, 1), sharey=ax),
        )
        x, y = map(record.marginal, record.names)
        top.stairs(x.density, x.edges[0], fill=True, alpha=0.6)
        side.stairs(y.density, y.edges[0], fill=True, alpha=0.6, orientation="horizontal")
        for panel in (top, side):
            panel.set_axis_off()
    if record._automatic_range and record.counts.any():
        ax.set(xlim=_filled(record, 0), ylim=_filled(record, 1))
    # A layout engine makes room for the marginals; without one, the gap to the bar must.
    is_managed = ax.figure.get_constrained_layout()
    ax.figure.colorbar(mesh, ax=ax, label=DENSITY, pad=0.17 if marginals and not is_managed else 0.03)
    return _label(ax, record.names)


def smooth(ax: Axes | None, estimate: SmoothDensity) -> Axes:
    ax, density = axes_or_new(ax), estimate.density
    if len(estimate.names) == 1:
        (line,) = ax.plot(*estimate.centres, density, label="Monte Carlo, smoothed")
        low, high = np.maximum(density - 2 * estimate.error, 0), density + 2 * estimate.error
        ax.fill_between(estimate.centres[0], low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    else:
        ax.figure.colorbar(ax.contourf(*estimate.centres, density.T, 12, cmap=COLOURS), ax=ax, label=DENSITY)
    return _label(ax, estimate.names)


def series(ax: Axes | None, record: DensitySeriesRecord) -> Axes:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    ax, scale = axes_or_new(ax), ScalarMappable(Normalize(record.t[0], record.t[-1]), colormaps["viridis"])
    is_short = len(record) <= _MOST_IN_LEGEND
    for index, (t, one) in enumerate(zip(record.t, record, strict=True)):
        colour = f"C{index}" if is_short else scale.to_rgba(t)
        if len(record.names) == 1:
            ax.stairs(one.density, one.edges[0], color=colour, label=f"t = {t:g}")
            continue
        ax.plot([], [], color=colour, label=f"t = {t:g}")
        if one.counts.any() and min(one.counts.shape) > 1:
            estimate = one.smooth()
            levels = _enclosing(estimate.density, [0.9, 0.5])
            ax.contour(*estimate.centres, estimate.density.T, levels, colors=[colour])
    if is_short:
        ax.legend()
    else:
        ax.figure.colorbar(scale, ax=ax, label="time")
    return _label(ax, record.names)


def _enclosing(density: Floats, shares: Sequence[float]) -> Floats:
    """The heights whose contours hold these shares of the mass."""
    falling = np.sort(density, axis=None)[::-1]
    return np.unique(np.interp(shares, falling.cumsum() / falling.sum(), falling))


def fan(ax: Axes | None, t: Floats, levels: Floats, values: Mapping[str, Floats]) -> Axes:
    ax, pairs = axes_or_new(ax), len(levels) // 2
    for name, rows in values.items():
        own = len(values) == 1
        middle = rows[pairs] if len(levels) % 2 else np.full(len(t), np.nan)
        label = plain_label(name) if not own else f"{100 * levels[pairs]:g}%" if len(levels) % 2 else None
        (line,) = ax.plot(t, middle, label=label)
        colour, bands = line.get_color(), []
        for low in range(pairs):
            ax.fill_between(t, rows[low], rows[-1 - low], color=colour, alpha=0.2, linewidth=0)
            bands.append((f"{100 * levels[low]:g}% to {100 * levels[-1 - low]:g}%", 1 - 0.8 ** (low + 1)))
        for label, shade in bands[::-1] if own else ():  # the bands overlap, so the legend needs its own
            ax.fill_between([], [], [], color=colour, alpha=shade, linewidth=0, label=label)
    ax.legend()
    ax.set(xlabel="time", ylabel=plain_label(next(iter(values))) if len(values) == 1 else "value")
    plain_ticks(ax, "y")
    return ax


def passage(ax: Axes | None, record: ThresholdRecord, t: Floats, shares: Floats, ends: Floats) -> Axes:
    ax = axes_or_new(ax)
    (line,) = ax.plot(t, shares)
    ax.fill_between(t, ends[0], ends[1], color=line.get_color(), alpha=0.25, linewidth=0)
    event = f"{plain_label(record.of)} has {'fallen' if record.below else 'risen'} to {record.level:g}"
    ax.set(xlabel="time", ylabel=f"probability that {event}", ylim=(0, None))
    return ax
