"""Draws cycles and their branches."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from mediaepi.results import axes_or_new, plain_label
from mediaepi.simulation.trajectories.plots import draw_series
from mediaepi.simulation.trajectories.trajectory import series

if TYPE_CHECKING:
    from mediaepi.analysis.cycles.branches import CycleBranch
    from mediaepi.analysis.cycles.periodic_orbit import Cycle

_COLOUR = "C2"


def draw_cycle(cycle: Cycle, ax: Axes | None, show: str | Sequence[str] | None) -> Axes:
    """Where all swings are too small to see beside the levels, it draws each as a share of its own range."""
    swings, levels = np.ptp(cycle.values, axis=0), np.abs(cycle.values).max(axis=0)
    if show is not None or len(swings) == 1 or (swings > 0.2 * levels).any():
        return draw_series(cycle, ax, show)
    ax = axes_or_new(ax)
    for name, values, swing in zip(cycle.model.states, cycle.values.T, swings, strict=True):
        if swing > 1e-11 * np.abs(values).max():
            label = f"{plain_label(name)}: {values.min():.7g} + {swing:.3g}"
            ax.plot(cycle.t, (values - values.min()) / swing, label=label)
    ax.set(xlabel="t", ylabel="share of the swing")
    if len(ax.lines) <= 12:
        ax.legend(title="least + swing", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def draw_cycle_branch(branch: CycleBranch, ax: Axes | None, show: str | None) -> Axes:
    hopf, model = branch.hopf, branch.hopf.model
    show = next(iter(model.infections or model.states)) if show is None else show
    steady = hopf.equilibrium._x[None]
    rest = series(model, np.zeros(1), steady, show, lambda state, _: steady[:, state])[0]
    values = np.append(hopf.value, branch.values)
    curves = [cycle[show] for cycle in branch.cycles]
    extremes = np.array([(rest, rest), *((curve.min(), curve.max()) for curve in curves)])
    folds = [1 + branch.cycles.index(fold.cycle) for fold in branch.folds]
    # A stretch has the stability of the cycle at its far end, or at its near end if the far one is a fold.
    stretches = [branch.cycles[max(i - 1, 0) if i + 1 in folds else i].stable for i in range(len(curves))]
    ax, start = axes_or_new(ax), 0
    for stable, run in groupby(stretches):
        part = slice(start, (start := start + len(list(run))) + 1)
        lines = ax.plot(values[part], extremes[part], color=_COLOUR, linestyle="-" if stable else "--")
        lines[0].set_label("stable cycles" if stable else "unstable cycles")
    ax.plot(hopf.value, rest, "o", color="C3", label="Hopf")
    if folds:
        ax.plot(values[folds].repeat(2), extremes[folds].ravel(), "s", color=_COLOUR, label="fold of cycles")
    ax.set(xlabel=plain_label(hopf.parameter), ylabel=plain_label(show))
    handles, labels = ax.get_legend_handles_labels()
    distinct = dict(zip(labels, handles, strict=True))
    ax.legend(distinct.values(), distinct.keys())
    return ax
