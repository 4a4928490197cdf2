"""Draws stationary densities and Lyapunov exponents."""

from collections.abc import Sequence

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.plotting import DENSITY_COLOURS, Axes, axes_or_new, cell_edges, plain_label, plain_ticks
from mediaepi.simulation.densities.modes import Mode
from mediaepi.simulation.recorders.density_record import DensityRecord

_FAINTEST = 0.005  # of the peak: the view of a scan ends where every density is below it


def draw_stationary(
    ax: Axes | None, of: str | None, x: Floats, density: Floats, over: DensityRecord | None
) -> Axes:
    ax = axes_or_new(ax)
    if over is not None:
        ax.stairs(over.density, over.edges[0], fill=True, color="0.8", label="Monte Carlo")
        ax.errorbar(over.centres[0], over.density, over.error, fmt="none", color="0.45", linewidth=0.8)
    ax.plot(x, density, label="averaging")
    if over is not None:
        ax.legend()
    ax.set(
        xlabel="amplitude R" if of is None else plain_label(of), ylabel="stationary density", ylim=(0, None)
    )
    plain_ticks(ax, "x")
    return ax


def draw_convergence(ax: Axes | None, value: float, error: float, by_step: Floats) -> Axes:
    ax = axes_or_new(ax)
    ax.axhspan(value - error, value + error, color="0.88")
    ax.axhline(value, color="0.3", linewidth=1, label="result, with its error")
    if by_step.size:
        dt, values, errors = by_step
        ax.errorbar(dt, values, errors, fmt="o", capsize=3, label="measured, with its sampling error")
    ax.set(xlabel="step dt", ylabel="Lyapunov exponent", xlim=(0, None))
    ax.legend()
    return ax


def draw_threshold(ax: Axes | None, parameter: str, value: float, error: float, measured: Floats) -> Axes:
    ax, name = axes_or_new(ax), plain_label(parameter)
    values, exponents, errors = measured
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.errorbar(values, exponents, errors, fmt="o", markersize=4, capsize=3, label="measured")
    label = f"{name} = {value:.5g} ± {error:.2g}"
    ax.axvline(value, color="C3", linestyle="--", linewidth=1, label=label)
    ax.set(xlabel=name, ylabel="Lyapunov exponent")
    ax.legend()
    return ax


def draw_scan(
    ax: Axes | None,
    name: str,
    values: Floats,
    densities: Sequence[DensityRecord],
    modes: Sequence[Sequence[Mode]],
    changes: Sequence[float],
) -> Axes:
    ax, sides = axes_or_new(ax), cell_edges(values)
    placed = [(value, mode) for value, found in zip(values, modes, strict=True) for mode in found]
    seen = [mode.location[0] for _, mode in placed]
    for index, record in enumerate(densities):
        (edges,), shares = record.edges, record.density / record.density.max()
        column = sides[index : index + 2], edges, shares[:, None]
        mesh = ax.pcolormesh(*column, cmap=DENSITY_COLOURS, vmin=0, vmax=1, rasterized=True)
        visible = np.flatnonzero(shares > _FAINTEST)
        seen += [edges[visible[0]], edges[visible[-1] + 1]]
    ax.set_facecolor(mesh.get_cmap()(0.0))
    for at_boundary, marker, label in ((False, "o", "mode"), (True, "s", "mode at a boundary")):
        if points := [(value, mode.location[0]) for value, mode in placed if mode.at_boundary == at_boundary]:
            ax.plot(*np.transpose(points), marker, color="C1", markersize=4, clip_on=False, label=label)
    for index, change in enumerate(changes):
        ax.axvline(change, color="0.3", linestyle="--", linewidth=1, label=None if index else "change")
    ax.figure.colorbar(mesh, ax=ax, label="density, as a share of its peak")
    ax.set(xlabel=plain_label(name), ylabel=plain_label(densities[0].names[0]))
    ax.set_ylim(min(seen), max(seen))
    plain_ticks(ax, "y")
    ax.legend(loc="upper left")
    return ax
