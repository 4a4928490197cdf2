"""Draws stationary densities and Lyapunov exponents."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mediaepi.errors import quoted
from mediaepi.results import axes_or_new, plain_label
from mediaepi.simulation.densities.plots import plain_ticks
from mediaepi.simulation.recorders.density_record import DensityRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mediaepi.analysis.stochastic.amplitude import AmplitudeEquation
    from mediaepi.analysis.stochastic.lyapunov import LyapunovExponent, LyapunovThreshold

_POINTS = 400  # even, so that none falls on the centre, where a density may be infinite


def draw_stationary(
    equation: AmplitudeEquation, ax: Axes | None, of: str | None, over: DensityRecord | None
) -> Axes:
    if over is not None:
        if not isinstance(over, DensityRecord):
            raise ValueError(f"over must be the record of a Density over a window, not {quoted(over)}")
        of = over.names[0] if of is None else of
        over = over.marginal(of)
    reach = 1.1 * equation._radius().isf(1e-3)
    if of is None:
        x = np.linspace(0, reach, _POINTS)[1:]
    else:
        centre, swing = equation._projection(of)
        x = centre + swing * np.linspace(-reach, reach, _POINTS)
    ax = axes_or_new(ax)
    if over is not None:
        ax.stairs(over.density, over.edges[0], fill=True, color="0.8", label="Monte Carlo")
        ax.errorbar(over.centres[0], over.density, over.error, fmt="none", color="0.45", linewidth=0.8)
    ax.plot(x, equation.density(x, of), label="averaging")
    if over is not None:
        ax.legend()
    ax.set(
        xlabel="amplitude R" if of is None else plain_label(of), ylabel="stationary density", ylim=(0, None)
    )
    plain_ticks(ax, "x")
    return ax


def draw_convergence(exponent: LyapunovExponent, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    ax.axhspan(exponent.value - exponent.error, exponent.value + exponent.error, color="0.88")
    ax.axhline(exponent.value, color="0.3", linewidth=1, label="result, with its error")
    if exponent._by_step.size:
        dt, values, errors = exponent._by_step
        ax.errorbar(dt, values, errors, fmt="o", capsize=3, label="measured, with its sampling error")
    ax.set(xlabel="step dt", ylabel="Lyapunov exponent", xlim=(0, None))
    ax.legend()
    return ax


def draw_threshold(threshold: LyapunovThreshold, ax: Axes | None) -> Axes:
    ax, name = axes_or_new(ax), plain_label(threshold.parameter)
    values, exponents, errors = threshold._measured
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.errorbar(values, exponents, errors, fmt="o", markersize=4, capsize=3, label="measured")
    label = f"{name} = {threshold.value:.5g} ± {threshold.error:.2g}"
    ax.axvline(threshold.value, color="C3", linestyle="--", linewidth=1, label=label)
    ax.set(xlabel=name, ylabel="Lyapunov exponent")
    ax.legend()
    return ax
