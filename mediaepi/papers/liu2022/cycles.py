"""Figures 7 and 8, and the branch of cycles that grows from the Hopf point."""

from collections.abc import Sequence

import numpy as np

import mediaepi as me
from mediaepi.papers.liu2022.time_series import draw_runs, label
from mediaepi.papers.study import Study


def beyond_threshold(study: Study, hopfs: Sequence[me.HopfPoint]) -> None:
    times = np.linspace(0, 800, 4001)
    for name, tau in (("7", 2), ("8", 10)):
        runs = [me.simulate(hopf.model.replace(tau=tau), times) for hopf in hopfs]
        draw_runs(study, name, f"The approach to a cycle at tau = {tau}", runs)

    for hopf in hopfs:
        case = label(hopf.model)
        short, long = (me.cycle(hopf.model.replace(tau=tau)) for tau in (2, 10))
        for name, cycle in (("7", short), ("8", long)):
            study.statement(
                f"Figure {name}",
                f"The solution at {label(cycle.model, 'tau')}, {case}",
                "a stable cycle",
                f"a cycle of {cycle.period:.5g} days",
                cycle.stable,
                f"Its second Floquet multiplier has modulus {abs(cycle.multipliers[1]):.3g}.",
            )
        swings = [np.ptp(cycle["I"]) for cycle in (short, long)]
        study.statement(
            "Figure 8",
            f"The period and the swing of I, from tau = 2 to 10, {case}",
            "both grow",
            f"{short.period:.4g} to {long.period:.4g}; {swings[0]:.4g} to {swings[1]:.4g}",
            long.period > short.period and swings[1] > swings[0],
        )


def branches(study: Study, hopfs: Sequence[me.HopfPoint]) -> None:
    end = study.size(10, 1.5)
    with study.figure("cycles", "The cycles that grow from the Hopf point", columns=2) as axes:
        for ax, hopf in zip(axes, hopfs, strict=True):
            branch, level = me.cycle_branch(hopf, (1, end)), hopf.equilibrium["I"]
            ax.plot([1, hopf.value], [level] * 2, color="black", label="P2, stable")
            ax.plot([hopf.value, end], [level] * 2, "--", color="black", label="P2, unstable")
            branch.plot(ax, show="I")
            ax.set(title=label(hopf.model), yscale=study.size("log", "linear"))
            ax.legend(loc=study.size("lower left", "upper left"), fontsize="small", framealpha=0.95)
            above = branch.values > hopf.value
            study.statement(
                "Theorem 4.1",
                f"The cycles on the branch up to tau = {end:g}, {label(hopf.model)}",
                "stable, above the critical delay",
                f"true of {(branch.stable & above).sum()} of {len(above)}",
                (branch.stable & above).all(),
            )
