"""Draws a density against a parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.results import axes_or_new, plain_label
from mediaepi.simulation.densities.plots import COLOURS, plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mediaepi.analysis.stochastic.density_scans import DensityScan

_FAINTEST = 0.005  # of the peak: the view ends where every density is below it


def _column_edges(values: Floats) -> Floats:
    middles = (values[1:] + values[:-1]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])


def draw_scan(ax: Axes | None, scan: DensityScan) -> Axes:
    ax, sides = axes_or_new(ax), _column_edges(scan.values)
    seen = [mode.location[0] for modes in scan.modes for mode in modes]
    for index, record in enumerate(scan.densities):
        (edges,), shade = record.edges, record.density / record.density.max()
        mesh = ax.pcolormesh(
            sides[index : index + 2], edges, shade[:, None], cmap=COLOURS, vmin=0, vmax=1, rasterized=True
        )
        visible = np.flatnonzero(shade > _FAINTEST)
        seen += [edges[visible[0]], edges[visible[-1] + 1]]
    ax.set_facecolor(mesh.get_cmap()(0.0))
    for at_boundary, marker, label in ((False, "o", "mode"), (True, "s", "mode at a boundary")):
        points = [
            (value, mode.location[0])
            for value, modes in zip(scan.values, scan.modes, strict=True)
            for mode in modes
            if mode.at_boundary == at_boundary
        ]
        if points:
            ax.plot(*np.transpose(points), marker, color="C1", markersize=4, clip_on=False, label=label)
    for index, change in enumerate(scan.changes):
        ax.axvline(change.value, color="0.3", linestyle="--", linewidth=1, label=None if index else "change")
    ax.figure.colorbar(mesh, ax=ax, label="density, as a share of its peak")
    ax.set(xlabel=plain_label(scan.parameter), ylabel=plain_label(scan.densities[0].names[0]))
    ax.set_ylim(min(seen), max(seen))
    plain_ticks(ax, "y")
    ax.legend(loc="upper left")
    return ax
