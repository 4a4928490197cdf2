"""The picture that figures 4 to 8 share."""

from collections.abc import Sequence

import mediaepi as me
from mediaepi.papers.study import Study


def label(model: me.Model, parameter: str = "beta") -> str:
    return f"{parameter} = {model.parameters[parameter]:g}"


def draw_runs(
    study: Study,
    name: str,
    title: str,
    runs: Sequence[me.Trajectory],
    by: str = "beta",
    scale: str = "linear",
) -> None:
    """A panel for each state. The runs differ in the parameter `by`."""
    with study.figure(name, f"Figure {name}. {title}", 2, 2, figsize=(11, 6.4)) as axes:
        for ax, state in zip(axes.flat, runs[0].model.states, strict=True):
            for run in runs:
                ax.plot(run.t, run[state], linewidth=1, label=label(run.model, by))
            ax.set(xlabel="t (days)", ylabel=state, xscale=scale)
        axes[0, 1].legend()
