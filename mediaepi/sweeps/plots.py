"""Draws a sweep as lines or contours."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.errors import listed, quoted
from mediaepi.results import axes_or_new, plain_label

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from mediaepi.sweeps.sweep import Sweep

_MOST_LINES = 6
_UNFINISHED = "unfinished at t_end"


def draw_sweep(sweep: Sweep, ax: Axes | None, of: str, at: Mapping[str, float]) -> Axes:
    if not isinstance(at, Mapping):
        raise ValueError(f"at must map axes to values on the grid, not {quoted(at)}")
    fixed = {name: 0 for name, axis in list(sweep.grid.items()) if len(axis) == 1}
    fixed |= {name: _position(name, sweep.grid[name], value) for name, value in at.items()}
    free = [name for name in sweep.grid if name not in fixed]
    if len(free) not in (1, 2):
        raise ValueError(
            f"a plot needs one or two axes with several values, not {len(free)}; "
            f"`at` holds any of {listed(list(sweep.grid))} fixed"
        )
    whole = sweep[of]
    values, flags = (
        array.isel(fixed).sortby(free) for array in (whole, whole.copy(data=sweep.unfinished[of]))
    )
    ax = axes_or_new(ax)
    if len(free) == 2 and min(values.shape) > _MOST_LINES:
        _contours(ax, values, flags.values)
    else:
        order = sorted(free, key=lambda name: -values.sizes[name])
        _lines(ax, values.transpose(*order), flags.transpose(*order).values)
    ax.set_title(", ".join(f"{plain_label(name)} = {sweep.grid[name][i]:g}" for name, i in fixed.items()))
    return ax


def _position(name: str, axis: Floats, value: float) -> int:
    index = int(np.abs(axis - arguments.finite(f"at[{name!r}]", value)).argmin())
    if abs(axis[index] - value) > 1e-5 * abs(value) + 1e-14 * np.abs(axis).max():
        raise ValueError(f"{name} = {value:g} is not on the grid; the nearest value is {axis[index]:g}")
    return index


def _scale(axis: Floats) -> str:
    """Logarithmic for values that were spaced so."""
    if len(axis) < 3 or axis[0] <= 0 or axis[-1] < 20 * axis[0]:
        return "linear"
    return "log" if np.diff(np.log(axis)).std() < 0.3 * np.diff(np.log(axis)).mean() else "linear"


def _lines(ax: Axes, values: xarray.DataArray, flags: np.ndarray) -> None:
    along, *family = map(str, values.dims)
    x = values[along].values
    table = np.where(np.isfinite(values), values, np.nan).reshape(len(x), -1)
    for index, y in enumerate(table.T):
        label = f"{plain_label(family[0])} = {values[family[0]].values[index]:g}" if family else None
        ax.plot(x, y, marker="." if len(x) <= 30 else None, label=label)
    rows, columns = np.nonzero(flags.reshape(table.shape))
    if len(rows):
        ax.plot(x[rows], table[rows, columns], "x", color="0.2", markersize=5, label=_UNFINISHED)
    if family or len(rows):
        ax.legend()
    ax.set(xlabel=plain_label(along), ylabel=plain_label(str(values.name)), xscale=_scale(x))


def _contours(ax: Axes, values: xarray.DataArray, flags: np.ndarray) -> None:
    from matplotlib.patches import Patch

    (across, x), (up, y) = ((str(name), values[name].values) for name in values.dims)
    heights = np.ma.masked_invalid(values.values.T)
    if not heights.count():
        raise ValueError(f"{quoted(values.name)} is finite nowhere on this grid")
    top = float(heights.max())
    is_flat = top - heights.min() <= 1e-12 * abs(top)  # contours would draw the rounding
    band = [top - (abs(top) or 1), top + (abs(top) or 1)]
    filled = ax.contourf(x, y, heights, levels=band if is_flat else 14)
    ax.figure.colorbar(filled, ax=ax, label=plain_label(str(values.name)), ticks=[top] if is_flat else None)
    if flags.any():
        ax.contourf(x, y, flags.T.astype(float), levels=[0.5, 1.5], colors=[(1, 1, 1, 0.35)], hatches=["//"])
        ax.legend(handles=[Patch(facecolor="white", hatch="///", label=_UNFINISHED)])
    ax.set(xlabel=plain_label(across), ylabel=plain_label(up), xscale=_scale(x), yscale=_scale(y))
