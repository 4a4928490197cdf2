"""Draws each free value's posterior beside its prior, and the chains that drew it."""

from collections.abc import Callable, Sequence

import matplotlib.pyplot as plt
import numpy as np

from mediaepi.arguments import Floats
from mediaepi.plotting import Axes, plain_label, plain_ticks
from mediaepi.simulation.recorders.plots import bins_for

Value = tuple[str, Floats, Callable[[Floats], Floats]]  # a name, the draws by chain, and the log of the prior


def draw_posterior(ax: Axes | None, values: Sequence[Value]) -> Axes:
    if ax is not None:
        return _histogram(ax, *values[0])
    size = 8, 0.6 + 1.9 * len(values)
    rows = plt.subplots(len(values), 2, squeeze=False, figsize=size, layout="constrained")[1]
    for (left, right), (name, draws, prior) in zip(rows, values, strict=True):
        _histogram(left, name, draws, prior, has_legend=left is rows[0, 0])
        right.plot(draws.T, linewidth=0.5, alpha=0.8)
        right.set(xlabel="draw", ylabel=plain_label(name))
        plain_ticks(right, "y")
    return rows[0, 0]


def _histogram(
    ax: Axes, name: str, draws: Floats, prior: Callable[[Floats], Floats], has_legend: bool = True
) -> Axes:
    edges = ax.hist(draws.ravel(), bins_for(draws, 40), density=True, alpha=0.7, label="posterior")[1]
    x = np.linspace(edges[0], edges[-1], 202)[1:-1]
    ax.set_ylim(ax.get_ylim())  # a prior may have a pole
    ax.plot(x, np.exp(prior(x)), color="0.3", linestyle="--", linewidth=1, label="prior")
    ax.set(xlabel=plain_label(name), ylabel="density")
    plain_ticks(ax, "x")
    if has_legend:
        ax.legend()
    return ax
