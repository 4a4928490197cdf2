"""Draws a sweep as lines or contours, and sensitivities as tornado plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats, Mask
from mediaepi.errors import invalid, listed, quoted
from mediaepi.numerics.tolerances import LAST_DIGITS, ROUNDING
from mediaepi.plotting import Axes, axes_or_new, plain_label

if TYPE_CHECKING:
    import xarray

Row = Mapping[str, float]

_SIGNIFICANT = 0.05
_MOST_LINES = 6
_UNFINISHED = "unfinished at t_end"
_ON_GRID = 1e-5  # of the value


def draw_sweep(
    ax: Axes | None, grid: Mapping[str, Floats], whole: xarray.DataArray, unfinished: Mask, at: Row
) -> Axes:
    if not isinstance(at, Mapping):
        raise invalid("at", "map axes to values on the grid", at)
    fixed = {name: 0 for name, axis in grid.items() if len(axis) == 1}
    fixed |= {name: _position(name, grid[name], value) for name, value in at.items()}
    free = [name for name in grid if name not in fixed]
    if len(free) not in (1, 2):
        raise ValueError(
            f"a plot needs one or two axes with several values, not {len(free)}; "
            f"`at` holds any of {listed(list(grid))} fixed"
        )
    values, flags = (array.isel(fixed).sortby(free) for array in (whole, whole.copy(data=unfinished)))
    ax = axes_or_new(ax)
    if len(free) == 2 and min(values.shape) > _MOST_LINES:
        _contours(ax, values, flags.values)
    else:
        order = sorted(free, key=lambda name: -values.sizes[name])
        _lines(ax, values.transpose(*order), flags.transpose(*order).values)
    ax.set_title(", ".join(f"{plain_label(name)} = {grid[name][i]:g}" for name, i in fixed.items()))
    return ax


def _position(name: str, axis: Floats, value: float) -> int:
    index = int(np.abs(axis - arguments.finite(f"at[{name!r}]", value)).argmin())
    if abs(axis[index] - value) > _ON_GRID * abs(value) + LAST_DIGITS * np.abs(axis).max():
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
    is_flat = top - heights.min() <= ROUNDING * abs(top)  # contours would draw the rounding
    band = [top - (abs(top) or 1), top + (abs(top) or 1)]
    filled = ax.contourf(x, y, heights, levels=band if is_flat else 14)
    ax.figure.colorbar(filled, ax=ax, label=plain_label(str(values.name)), ticks=[top] if is_flat else None)
    if flags.any():
        ax.contourf(x, y, flags.T.astype(float), levels=[0.5, 1.5], colors=[(1, 1, 1, 0.35)], hatches=["//"])
        ax.legend(handles=[Patch(facecolor="white", hatch="///", label=_UNFINISHED)])
    ax.set(xlabel=plain_label(across), ylabel=plain_label(up), xscale=_scale(x), yscale=_scale(y))


def _tornado(ax: Axes | None, lengths: Row, label: str) -> tuple[Axes, list[str]]:
    """Axes for a bar a parameter, and their order, with the longest on top."""
    ax, names = axes_or_new(ax), sorted(lengths, key=lambda name: abs(lengths[name]))
    ax.set_yticks(range(len(names)), list(map(plain_label, names)))
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.set_xlabel(label)
    return ax, names


def draw_correlations(ax: Axes | None, outcome: str, coefficients: Row, p_values: Row) -> Axes:
    from matplotlib.patches import Patch

    ax, names = _tornado(ax, coefficients, f"partial rank correlation with {plain_label(outcome)}")
    edges = ["C3" if coefficients[name] > 0 else "C0" for name in names]
    faces = [edge if p_values[n] <= _SIGNIFICANT else "none" for n, edge in zip(names, edges, strict=True)]
    ax.barh(range(len(names)), [coefficients[name] for name in names], color=faces, edgecolor=edges)
    if "none" in faces:
        hollow = Patch(facecolor="none", edgecolor="0.3", label=f"p > {_SIGNIFICANT}")
        ax.legend(handles=[hollow], loc="lower right")
    ax.set_xlim(-1.05, 1.05)
    return ax


def draw_shares(ax: Axes | None, outcome: str, total: tuple[Row, Row], first: tuple[Row, Row]) -> Axes:
    """`total` and `first` each hold the indices and their errors."""
    ax, names = _tornado(ax, total[0], f"share of the variance of {plain_label(outcome)}")
    for label, offset, rows in (("total", 0.2, total), ("first order", -0.2, first)):
        lengths, errors = ([row[name] for name in names] for row in rows)
        ax.barh(np.arange(len(names)) + offset, lengths, height=0.4, xerr=errors, label=label)
    ax.legend(loc="lower right")
    return ax
