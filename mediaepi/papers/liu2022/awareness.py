"""System (2.1), the earlier model that the paper builds on. The values are ours, since it gives none."""

import numpy as np

import mediaepi as me
from mediaepi.papers.study import Study


def hopf_point(study: Study) -> None:
    hopf = me.hopf_points(me.load("awareness"), "tau", (0, 60))[0]
    title = f"The awareness model on either side of its Hopf point, tau = {hopf.value:.5g}"
    with study.figure("awareness", title, columns=2, sharey=True) as axes:
        for ax, factor in zip(axes, (0.8, 1.2), strict=True):
            tau, rest = round(factor * hopf.value), hopf.equilibrium
            times = np.linspace(0, 3000, 3001)
            run = me.simulate(hopf.model.replace(tau=tau), times, rest, {"Y": 1.2 * rest["Y"]})
            ax.plot(times, run["Y"], linewidth=1)
            ax.set(xlabel="t (days)", ylabel="Y (infected)", title=f"tau = {tau}, from 1.2 Y*")
    study.statement(
        "System (2.1)",
        "A Hopf point in the delay",
        "exists",
        f"at tau = {hopf.value:.6g}, {hopf.direction}",
        hopf.crossing > 0,
        f"The period there is {hopf.period():.4g} days. The values are those of the catalogue's awareness.",
    )
