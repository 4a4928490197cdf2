"""Figures 3 to 6: the delay threshold, and the oscillation beyond it."""

import numpy as np

import mediaepi as me
from mediaepi.papers.study import Study

_RTOL = 1e-12  # the oscillation is a few people among millions
_THRESHOLDS = {0.001: "27.1083", 0.1: "1.75", 0.4: "0.85"}


def either_side(study: Study, model: me.Model, rest: me.Equilibrium) -> None:
    times = np.linspace(4000, 5000, 2001)
    swings = {}
    for name, tau, side in (("3", 10, "below"), ("4", 15, "above")):
        run = me.simulate(model.replace(tau=tau), times, rtol=_RTOL)
        swings[tau] = np.ptp(run["Q"][times >= 4900])
        title = f"Figure {name}. Distance from the endemic state at tau = {tau}, {side} the threshold"
        with study.figure(name, title, 2, 3, figsize=(12, 6)) as axes:
            for ax, state in zip(axes.flat, "SEAVQR", strict=True):
                ax.plot(times, run[state] - rest[state], linewidth=0.9)
                ax.set(xlabel="t (days)", ylabel=f"{state} - {state}* (people)")

    growth = me.roots(model.replace(tau=10), rest, count=1)[0].real
    study.statement(
        "Figure 3",
        "The endemic state at tau = 10",
        "stable",
        f"largest Re lambda = {growth:.4g}",
        growth < 0,
        f"Q moves by {swings[10]:.1g} people from t = 4900 to 5000.",
    )
    cycle = me.cycle(model.replace(tau=15))
    study.statement(
        "Figure 4",
        "The solution at tau = 15",
        "periodic",
        f"a cycle of {cycle.period:.6g} days",
        cycle.stable and np.isclose(swings[15], np.ptp(cycle["Q"]), rtol=0.01),
        f"Q swings by only {np.ptp(cycle['Q']):.3g} people, since the arctangent saturates at a few cases.",
    )


def far_beyond(study: Study, model: me.Model, rest: me.Equilibrium) -> None:
    times, delays = np.linspace(4000, 4500, 2001), (10, 15, 20)
    runs = [me.simulate(model.replace(k=0.1, tau=tau), times, rtol=_RTOL)["Q"] for tau in delays]
    size = model.parameters["N"]
    with study.figure("5", "Figure 5. Delays far above the threshold, at k = 0.1", figsize=(9, 4.2)) as ax:
        for tau, Q in zip(delays, runs, strict=True):
            ax.plot(times, Q / size, label=f"tau = {tau}")
        ax.axhline(rest["Q"] / size, color="grey", linestyle=":", label="Q*/N")
        ax.set(xlabel="t (days)", ylabel="Q/N")
        ax.ticklabel_format(useOffset=False)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    highest = [Q.max() for Q in runs]
    study.statement(
        "Figure 5",
        "The highest Q at tau = 10, 15, 20",
        "rises",
        ", ".join(f"{value:.0f}" for value in highest),
        (np.diff(highest) > 0).all(),
        f"The means are {', '.join(f'{Q.mean():.0f}' for Q in runs)}.",
    )


def threshold_against_sensitivity(study: Study, model: me.Model, rest: me.Equilibrium) -> dict[float, float]:
    """Returns tau0 by ascending k."""
    grid = np.geomspace(0.0005, 0.6, study.size(120, 24)).tolist()
    curve = {k: me.critical_delay(model.replace(k=k), at=rest) for k in sorted({*grid, *_THRESHOLDS})}
    for k, printed in _THRESHOLDS.items():
        study.number("Section 4", f"tau0 at k = {k:g}", printed, curve[k])

    delays = list(curve.values())
    with study.figure("6", "Figure 6. The delay threshold against the public's sensitivity") as ax:
        ax.loglog(list(curve), delays, color="black", label="computed")
        ax.fill_between(list(curve), 0.4, delays, color="tab:green", alpha=0.15, label="stable")
        marks = {**_THRESHOLDS, 0.003: "12.5623"}
        ax.plot(list(marks), list(map(float, marks.values())), "o", color="tab:red", label="printed")
        ax.set(xlabel="k", ylabel="tau0 (days)", ylim=(0.4, None), xlim=(grid[0], grid[-1]))
        ax.legend()
    study.statement(
        "Figure 6",
        f"tau0 as k goes from {grid[0]:g} to {grid[-1]:g}",
        "falls",
        f"{delays[0]:.4g} to {delays[-1]:.4g}",
        (np.diff(delays) < 0).all(),
        f"Checked from each of {len(delays)} values to the next.",
    )
    return curve
