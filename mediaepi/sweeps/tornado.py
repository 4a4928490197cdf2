"""Tornado plots: a bar for each parameter, the longest on top."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from mediaepi.results import axes_or_new, plain_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = Mapping[str, float]
_SIGNIFICANT = 0.05


def _frame(ax: Axes | None, lengths: Row, label: str) -> tuple[Axes, list[str]]:
    ax, names = axes_or_new(ax), sorted(lengths, key=lambda name: abs(lengths[name]))
    ax.set_yticks(range(len(names)), list(map(plain_label, names)))
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.set_xlabel(label)
    return ax, names


def correlations(ax: Axes | None, outcome: str, coefficients: Row, p_values: Row) -> Axes:
    from matplotlib.patches import Patch

    ax, names = _frame(ax, coefficients, f"partial rank correlation with {plain_label(outcome)}")
    edges = ["C3" if coefficients[name] > 0 else "C0" for name in names]
    faces = [edge if p_values[n] <= _SIGNIFICANT else "none" for n, edge in zip(names, edges, strict=True)]
    ax.barh(range(len(names)), [coefficients[name] for name in names], color=faces, edgecolor=edges)
    if "none" in faces:
        hollow = Patch(facecolor="none", edgecolor="0.3", label=f"p > {_SIGNIFICANT}")
        ax.legend(handles=[hollow], loc="lower right")
    ax.set_xlim(-1.05, 1.05)
    return ax


def shares(ax: Axes | None, outcome: str, total: tuple[Row, Row], first: tuple[Row, Row]) -> Axes:
    """`total` and `first` each hold the indices and their errors."""
    ax, names = _frame(ax, total[0], f"share of the variance of {plain_label(outcome)}")
    for label, offset, rows in (("total", 0.2, total), ("first order", -0.2, first)):
        lengths, errors = ([row[name] for name in names] for row in rows)
        ax.barh(np.arange(len(names)) + offset, lengths, height=0.4, xerr=errors, label=label)
    ax.legend(loc="lower right")
    return ax
