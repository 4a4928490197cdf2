"""Figures 1 and 2: how media and the period of immunity move the peak and the endemic level."""

import numpy as np
from scipy.optimize import brentq

import mediaepi as me
from mediaepi.papers.study import Study

_TIMES = np.linspace(0, 300, 3001)
_DELAYS = (0, 10, 50, 200)  # the text does not list those of figure 2


def endemic_state(model: me.Model) -> me.Equilibrium:
    (found,) = (equilibrium for equilibrium in me.equilibria(model) if equilibrium.endemic)
    return found


def threshold(study: Study, model: me.Model) -> None:
    p = model.parameters
    printed = p["d"] * (p["d"] + p["gamma"] + p["epsilon"]) / p["A"]
    (point,) = me.branch(model, "beta1", (printed / 2, 2 * printed)).transcritical
    study.statement(
        "Theorem 3.1",
        "The beta1 at which the disease invades",
        f"d (d + gamma + epsilon)/A = {printed:.6g}",
        f"{point.value:.6g}",
        np.isclose(point.value, printed, rtol=1e-6, atol=0),
        f"Ours is the transcritical point of the branch. At the paper's values R0 = {me.r0(model):.4g}.",
    )
    ours, printed = endemic_state(model)["I"], _root_of_equation_6(model, sign=-1)
    study.statement(
        "Equation (6)",
        "I* at tau = 0",
        f"{printed:.6g}",
        f"{ours:.6g}",
        np.isclose(ours, printed, rtol=1e-6),
        f"With +1 for the -1 in its second bracket, (6) gives {_root_of_equation_6(model, sign=1):.6g}.",
    )


def _root_of_equation_6(model: me.Model, sign: int) -> float:
    """In terms of I, which is (A - d N)/epsilon."""
    p = model.parameters
    immune = p["gamma"] * (1 - np.exp(-p["d"] * p["tau"])) / p["d"]

    def F(I: float) -> float:
        S = (p["A"] - p["epsilon"] * I) / p["d"] - I * (immune + sign)
        transmission = p["m"] * p["beta1"] + (p["beta1"] - p["beta2"]) * I
        return transmission * S - (p["d"] + p["gamma"] + p["epsilon"]) * (p["m"] + I)

    return brentq(F, 0, p["A"] / p["epsilon"])


def effect_of_media(study: Study, model: me.Model) -> None:
    silent = model.replace(beta2=0)
    runs = [me.simulate(variant, _TIMES) for variant in (silent, model)]
    with study.figure("1", "Figure 1. With and without media coverage (tau = 0)", columns=3) as axes:
        for ax, state in zip(axes, model.states, strict=True):
            # The curves of R coincide, so the upper one is dashed.
            for run, style in zip(runs, ("r-", "k--"), strict=True):
                ax.plot(run.t, run[state], style, label=f"beta2 = {run.model.parameters['beta2']:g}")
            ax.set(xlabel="t", ylabel=state)
            ax.legend()

    def compare(where: str, what: str, printed: str, before: float, after: float) -> None:
        agrees = after > before if printed == "later" else after < before
        study.statement(where, what, printed, f"{before:.4g} to {after:.4g}", agrees)

    level, change = endemic_state(model)["I"], "as beta2 goes from 0 to 0.0018"
    compare("Figure 1", f"I* {change}", "lower", endemic_state(silent)["I"], level)
    compare("Section 6", f"Peak of I {change}", "lower", *(run["I"].max() for run in runs))
    compare("Section 6", f"Time of the peak {change}", "later", *(run.t[run["I"].argmax()] for run in runs))
    compare(
        "Section 6", "I* as m goes from 30 to 15", "lower", level, endemic_state(model.replace(m=15))["I"]
    )


def effect_of_immunity(study: Study, model: me.Model) -> None:
    silent = model.replace(beta2=0)
    runs = [me.simulate(silent.replace(tau=tau), _TIMES) for tau in _DELAYS]
    span = f"as tau goes from 0 to {_DELAYS[-1]}"
    delays = np.linspace(0, _DELAYS[-1], study.size(101, 11))
    levels = me.sweep(silent, {"tau": delays}, {"I*": lambda variant: endemic_state(variant)["I"]})

    title = "Figure 2. The period of immunity, without media (beta2 = 0)"
    with study.figure("2", title, 2, 2) as ((whole, top), (tail, level)):
        for ax, name, (start, end) in (
            (whole, "The whole run", (0, 300)),
            (top, "The peak, enlarged", (10, 17)),
            (tail, "The approach to I*, enlarged", (50, 300)),
        ):
            shown = (start <= _TIMES) & (end >= _TIMES)
            for run, tau in zip(runs, _DELAYS, strict=True):
                ax.plot(run.t[shown], run["I"][shown], label=f"tau = {tau}")
            ax.set(xlabel="t", ylabel="I", title=name)
        whole.legend()
        levels.plot(level).set_title("The endemic level")

    for where, what, values in (
        ("Figure 2", f"I* {span}", levels.values["I*"]),
        ("Section 6", f"Peak of I {span}", np.array([run["I"].max() for run in runs])),
    ):
        study.statement(
            where,
            what,
            "falls",
            f"{values[0]:.4g} to {values[-1]:.4g}",
            (np.diff(values) < 0).all(),
            f"Checked from each of {len(values)} delays to the next.",
        )
