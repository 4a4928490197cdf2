"""Figures 9 and 10: the critical delay against the rise (mu) and the fading (mu0) of coverage."""

from collections.abc import Sequence

import numpy as np

import mediaepi as me
from mediaepi.arguments import Floats
from mediaepi.papers.liu2022.time_series import label
from mediaepi.papers.study import Study

_FADINGS = (0.05, 0.15, 0.25, 0.35)


def charts(study: Study, hopfs: Sequence[me.HopfPoint]) -> None:
    count = study.size(24, 4)
    grid = {"mu": np.geomspace(40, 1000, count), "mu0": np.geomspace(0.065, 0.8, count)}
    with study.figure("9", "Figure 9. The critical delay", columns=2, figsize=(11, 4.6)) as axes:
        for ax, hopf in zip(axes, hopfs, strict=True):
            case = label(hopf.model)
            points = [[_first_point(hopf, mu, mu0) for mu0 in grid["mu0"]] for mu in grid["mu"]]
            delays = np.array([[point.value for point in row] for row in points])
            sudden = np.array([[point.l1 > 0 for point in row] for row in points])

            colours = ax.contourf(*grid.values(), delays.T, np.arange(0.6, 3.7, 0.2))
            ax.figure.colorbar(colours, label="critical delay (days)")
            mu, mu0 = (along[cells] for along, cells in zip(grid.values(), sudden.nonzero(), strict=True))
            if sudden.any():
                ax.plot(mu, mu0, "x", color="tab:red", clip_on=False, label="subcritical")
                ax.legend(loc="upper right")
            ax.set(xlabel="mu", ylabel="mu0", title=case)

            place = f"The others have mu >= {mu.min():.0f} and mu0 <= {mu0.max():.3g}." if len(mu) else ""
            study.statement(
                "Figure 9",
                f"The Hopf point for mu in [40, 1000] and mu0 in [0.065, 0.8], {case}",
                "supercritical, as in group (2)",
                f"true of {(~sudden).sum()} of {sudden.size}",
                not sudden.any(),
                place,
            )
            _trend(study, "Figure 9", case, delays)


def _first_point(near: me.HopfPoint, mu: float, mu0: float) -> me.HopfPoint:
    return me.hopf_points(near.model.replace(mu=mu, mu0=mu0), "tau", (0, 10))[0]


def curves(study: Study, hopfs: Sequence[me.HopfPoint]) -> None:
    grid = {"mu": np.geomspace(40, 600, study.size(40, 5)), "mu0": np.array(_FADINGS)}
    with study.figure("10", "Figure 10. The critical delay against mu", columns=2, sharey=True) as axes:
        for ax, hopf in zip(axes, hopfs, strict=True):
            delays = me.critical_delay(hopf.model, over=grid).values
            ax.plot(grid["mu"], delays, label=[f"mu0 = {mu0:g}" for mu0 in _FADINGS])
            ax.set(xlabel="mu", ylabel="critical delay (days)", title=label(hopf.model))
            ax.legend(loc="upper right")
            _trend(study, "Figure 10", label(hopf.model), delays)


def _trend(study: Study, where: str, case: str, delays: Floats) -> None:
    """`delays` has a row for each mu and a column for each mu0."""
    held = np.concatenate([np.diff(delays, axis=0) < 0, np.diff(delays, axis=1) > 0], axis=None)
    study.statement(
        where,
        f"The critical delay, {case}",
        "falls with mu, rises with mu0",
        f"true of {held.sum()} of {held.size} steps",
        held.all(),
        f"It lies between {delays.min():.4g} and {delays.max():.4g}.",
    )
