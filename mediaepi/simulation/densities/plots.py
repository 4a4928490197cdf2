"""Draws densities. `grid` holds the edges of the bins for each of `names`, or their centres if smoothed."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.plotting import DENSITY_COLOURS, Axes, axes_or_new, plain_label, plain_ticks, shade

Grid = Sequence[Floats]
Layer = tuple[Grid, Floats]

DENSITY = "probability density"
_MOST_IN_LEGEND = 8
_FAINT = 1e-3  # of a density's peak: no contour is so low
_LEAST_FILLED = 0.5  # of an axis of a contour plot: if less holds anything, the view closes in


def _label(ax: Axes, names: Sequence[str]) -> Axes:
    labels = [*map(plain_label, names), DENSITY]
    ax.set(xlabel=labels[0], ylabel=labels[1])
    plain_ticks(ax, "x" if len(names) == 1 else "xy")
    return ax


def _filled(edges: Floats, bins: Integers) -> tuple[float, float]:
    return edges[max(int(bins.min()) - 1, 0)], edges[min(int(bins.max()) + 2, len(edges) - 1)]


def _close_in(ax: Axes, layers: Sequence[Layer]) -> None:
    seen = [(grid, np.nonzero(density > _FAINT * density.max())) for grid, density in layers]
    for axis, limits in enumerate(("xlim", "ylim")):
        ends = [_filled(grid[axis], bins[axis]) for grid, bins in seen if bins[axis].size]
        if ends and np.ptp(ends) < _LEAST_FILLED * np.ptp([grid[axis] for grid, _ in layers]):
            ax.set(**{limits: (np.min(ends), np.max(ends))})


def whole_ticks(ax: Axes, are_whole: Sequence[bool]) -> Axes:
    from matplotlib.ticker import MaxNLocator

    for axis in compress((ax.xaxis, ax.yaxis), are_whole):
        if isinstance(locator := axis.get_major_locator(), MaxNLocator):
            locator.set_params(integer=True, min_n_ticks=1)
    return ax


def histogram(
    ax: Axes | None, names: Sequence[str], grid: Grid, density: Floats, marginals: Grid, crop: bool
) -> Axes:
    """`crop` leaves the empty margins of a map out of view."""
    ax = axes_or_new(ax)
    if len(names) == 1:
        ax.stairs(density, grid[0], label="Monte Carlo")
        return _label(ax, names)
    mesh = ax.pcolormesh(*grid, density.T, cmap=DENSITY_COLOURS, vmin=0, rasterized=True)
    if marginals:
        top = ax.inset_axes((0, 1.02, 1, 0.2), sharex=ax)
        side = ax.inset_axes((1.02, 0, 0.18, 1), sharey=ax)
        top.stairs(marginals[0], grid[0], fill=True, alpha=0.6)
        side.stairs(marginals[1], grid[1], fill=True, alpha=0.6, orientation="horizontal")
        for panel in (top, side):
            panel.set_axis_off()
    if crop:
        across, up = map(_filled, grid, np.nonzero(density))
        ax.set(xlim=across, ylim=up)
    # A layout engine makes room for the marginals; without one, the gap to the bar must.
    is_managed = ax.figure.get_constrained_layout()
    ax.figure.colorbar(mesh, ax=ax, label=DENSITY, pad=0.17 if marginals and not is_managed else 0.03)
    return _label(ax, names)


def smooth(ax: Axes | None, names: Sequence[str], grid: Grid, density: Floats, error: Floats) -> Axes:
    ax = axes_or_new(ax)
    if len(names) == 1:
        (line,) = ax.plot(*grid, density, label="Monte Carlo, smoothed")
        shade(ax, grid[0], np.maximum(density - 2 * error, 0), density + 2 * error, line)
    else:
        ax.figure.colorbar(ax.contourf(*grid, density.T, 12, cmap=DENSITY_COLOURS), ax=ax, label=DENSITY)
        _close_in(ax, [(grid, density)])
    return _label(ax, names)


def series(ax: Axes | None, names: Sequence[str], times: Floats, layers: Sequence[Layer]) -> Axes:
    """Histograms of one name, or the contours of smooth densities of two."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    ax, scale = axes_or_new(ax), ScalarMappable(Normalize(times[0], times[-1]), "viridis")
    is_short = len(times) <= _MOST_IN_LEGEND
    for index, (t, (grid, density)) in enumerate(zip(times, layers, strict=True)):
        colour = f"C{index}" if is_short else scale.to_rgba(t)
        if len(names) == 1:
            ax.stairs(density, grid[0], color=colour, label=f"t = {t:g}")
            continue
        ax.plot([], [], color=colour, label=f"t = {t:g}")
        if np.any(density > 0) and min(density.shape) > 1:
            ax.contour(*grid, density.T, _enclosing(density, [0.9, 0.5]), colors=[colour])
    if len(names) > 1:
        _close_in(ax, layers)
    if is_short:
        ax.legend()
    else:
        ax.figure.colorbar(scale, ax=ax, label="time")
    return _label(ax, names)


def _enclosing(density: Floats, shares: Sequence[float]) -> Floats:
    """The heights whose contours hold these shares of the mass."""
    falling = np.sort(density, axis=None)[::-1]
    return np.unique(np.interp(shares, falling.cumsum() / falling.sum(), falling))
