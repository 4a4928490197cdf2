"""Pictures of roots, Hopf points, branches and stability charts."""

from __future__ import annotations

from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch

from mediaepi.arguments import Floats
from mediaepi.results import axes_or_new, plain_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mediaepi.analysis.bifurcations.branches import Branch
    from mediaepi.analysis.bifurcations.critical_delays import StabilityChart
    from mediaepi.analysis.bifurcations.hopf_curves import HopfCurve
    from mediaepi.analysis.bifurcations.hopf_search import HopfPoints

_STABLE, _UNSTABLE = "tab:blue", "tab:red"
_HOPF_MARKS: dict[str, dict[str, Any]] = {
    "supercritical": {"marker": "o"},
    "subcritical": {"marker": "o", "markerfacecolor": "white"},
    "degenerate": {"marker": "x"},
}


def _legend(ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if once := dict(zip(labels, handles, strict=True)):
        ax.legend(once.values(), once.keys())


def draw_roots(roots: np.ndarray, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    ax.axvline(0, color="grey", linewidth=0.8)
    growing = roots.real > 1e-9 * np.abs(roots)
    for part, colour in ((roots[~growing], _STABLE), (roots[growing], _UNSTABLE)):
        ax.plot(part.real, part.imag, "o", color=colour, markersize=5)
    ax.set(xlabel="Re λ", ylabel="Im λ")
    return ax


def draw_hopf_points(points: HopfPoints, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    for low, high in points.stable_intervals:
        ax.axvspan(low, high, color=_STABLE, alpha=0.15, linewidth=0, label="stable")
    for direction, style in _HOPF_MARKS.items():
        if chosen := [(point.value, point.omega) for point in points if point.direction == direction]:
            ax.plot(*np.transpose(chosen), linestyle="", color="black", label=f"{direction} Hopf", **style)
    top = 1.3 * max((point.omega for point in points), default=1.0)
    ax.set(xlabel=plain_label(points.parameter), ylabel="angular frequency", ylim=(0, top))
    if points.covered[0] < points.covered[1]:
        ax.set_xlim(points.covered)
    _legend(ax)
    return ax


def draw_branch(branch: Branch, state: str, ax: Axes | None) -> Axes:
    branch.model.initial[state]  # A misspelt state fails before a figure opens.
    ax = axes_or_new(ax)
    for curve in branch.curves:
        start = 0
        for stable, run in groupby(curve.stable[:-1]):
            part = slice(start, (start := start + len(list(run))) + 1)
            line, colour, label = ("-", _STABLE, "stable") if stable else ("--", _UNSTABLE, "unstable")
            ax.plot(curve[branch.parameter][part], curve[state][part], line, color=colour, label=label)
    marks: list[tuple[Any, str, dict[str, Any]]] = [
        *((point, "fold", {"marker": "s"}) for point in branch.folds),
        *((point, "transcritical", {"marker": "D"}) for point in branch.transcritical),
        *((point, "pitchfork", {"marker": "^"}) for point in branch.pitchforks),
        *((point, "Hopf", _HOPF_MARKS[point.direction]) for point in branch.hopfs),
    ]
    for point, kind, style in marks:
        label = f"{point.direction} {kind}" if point.direction else kind
        ax.plot(point.value, point.equilibrium[state], linestyle="", color="black", label=label, **style)
    ax.set(xlabel=plain_label(branch.parameter), ylabel=plain_label(state))
    _legend(ax)
    return ax


def _scale(values: Floats) -> str:
    return "log" if values.min() > 0 and 100 < values.max() / values.min() < 1e8 else "linear"


def draw_hopf_curve(curve: HopfCurve, ax: Axes | None) -> Axes:
    fresh, ax = ax is None, axes_or_new(ax)
    x, y = (curve[name] for name in curve.parameters)
    ax.plot(x, y, color="black")
    ax.set(xlabel=plain_label(curve.parameters[0]), ylabel=plain_label(curve.parameters[1]))
    if fresh:
        ax.set(xscale=_scale(x), yscale=_scale(y))
    return ax


def _edges(values: Floats) -> tuple[Floats, str]:
    """The borders of the cells, and the scale on which they are even."""
    if len(values) == 1:
        return values[0] + np.array([-0.5, 0.5]) * (abs(values[0]) or 1), "linear"
    geometric = len(values) > 2 and values.min() > 0 and np.ptp(np.diff(np.log(values))) < 1e-9
    even = np.log(values) if geometric else values
    padded = np.concatenate([[2 * even[0] - even[1]], even, [2 * even[-1] - even[-2]]])
    middles = (padded[1:] + padded[:-1]) / 2
    return (np.exp(middles), "log") if geometric else (middles, "linear")


def draw_chart(chart: StabilityChart, ax: Axes | None) -> Axes:
    ax, values = axes_or_new(ax), chart.values.T
    (x, xscale), (y, yscale) = map(_edges, chart.axes.values())
    finite = np.isfinite(values) & (values > 0)
    if finite.any():
        norm = LogNorm() if values[finite].max() > 20 * values[finite].min() else Normalize()
        mesh = ax.pcolormesh(x, y, np.ma.array(values, mask=~finite), norm=norm)
        ax.figure.colorbar(mesh, ax=ax, label=plain_label(f"critical {chart.parameter}"))
    patches = []
    for cells, colour, label in (
        (values == 0, "mistyrose", "unstable without delay"),
        (np.isinf(values), "lightblue", "stability is not lost"),
        (np.isnan(values), "lightgrey", "no single equilibrium"),
    ):
        if cells.any():
            ax.pcolormesh(x, y, np.ma.array(np.ones(cells.shape), mask=~cells), cmap=ListedColormap([colour]))
            patches.append(Patch(color=colour, label=label))
    if patches:
        ax.legend(handles=patches)
    first, second = map(plain_label, chart.axes)
    ax.set(xlabel=first, ylabel=second, xscale=xscale, yscale=yscale)
    return ax
