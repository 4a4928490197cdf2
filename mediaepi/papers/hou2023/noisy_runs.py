"""Ensembles under the two readings of the paper's noise, and the picture of their density."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

import mediaepi as me

# The authors' scheme is defined by its step. The Ito equation takes a step that is small enough.
MODELS = {"seaqvr_stepwise": ("euler", 0.01), "seaqvr": ("heun", 0.05)}


def halfway(rest: me.Equilibrium) -> dict[str, float]:
    """The authors start each state at a random share of its equilibrium. This is the mean of such starts."""
    return {state: value / 2 for state, value in rest.items()}


def noisy_run(
    name: str,
    values: Mapping[str, float],
    paths: int,
    window: tuple[float, float],
    history: Mapping[str, float] | None = None,
    kept: int = 1,
) -> me.Ensemble:
    """Every run has the same recorders, so that each model is compiled once."""
    (method, dt), (start, end) = MODELS[name], window
    record = {
        "paths": me.Paths(every=1.0, first=kept, of="Q", after=start),
        "moments": me.Moments(every=1.0, of="Q", after=start),
        "density": me.Density("S", "Q", bins=160, after=start, every=1.0, stationary=False),
    }
    model = me.load(name).replace(values)
    return me.ensemble(model, paths, end, dt, method=method, seed=2023, history=history, record=record)


def bulk(run: me.Ensemble, state: str) -> tuple[float, float]:
    """Limits for an axis that leave out the far tails of a state's density."""
    record = run["density"].marginal(state)
    below = np.append(0, record.counts.cumsum()) / record.counts.sum()
    low, high = np.interp([0.002, 0.998], below, record.edges[0])
    return low - 0.1 * (high - low), high + 0.1 * (high - low)


def draw_density(ax: Axes, run: me.Ensemble, rest: me.Equilibrium) -> Axes:
    record = run["density"].marginal("Q")
    ax.stairs(record.density, record.edges[0] - rest["Q"], fill=True)
    ax.set(xlabel="Q - Q* (people)", ylabel="probability density", xlim=np.array(bulk(run, "Q")) - rest["Q"])
    return ax
