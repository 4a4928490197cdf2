"""Appendix C. The paper gives none of this model's fitted values, so its structure is what can be checked."""

import numpy as np
from scipy.optimize import brentq

import mediaepi as me
from mediaepi.papers.li2021.peaks import UNAWARE
from mediaepi.papers.study import Study

_PRINTED_R0 = "3.30"


def extension(study: Study, plain: me.Model) -> None:
    model, t = me.load("sirb_asymptomatic"), np.linspace(0, 80, 801)
    p, r0 = model.parameters, me.r0(model, at=UNAWARE)
    values = ", ".join(f"{name} = {p[name]:g}" for name in ("k", "psi", "sigma_A", "gamma_A"))
    printed = p["beta"] * (p["k"] / p["gamma"] + (1 - p["k"]) * p["psi"] / p["gamma_A"])
    study.statement(
        "Equation (C.2)",
        "R0 with asymptomatic cases",
        f"{printed:.6g}",
        f"{r0:.6g}",
        np.isclose(printed, r0, rtol=1e-9),
        f"For table 1 and our {values}.",
    )
    base = me.simulate(plain, t)["I1 + I2"]
    difference = np.abs(me.simulate(model.replace(k=1), t)["I1 + I2"] / base - 1).max()
    study.statement(
        "Appendix C",
        "Model (C.1) with k = 1, relative to (2.1)",
        "the same",
        "within 1e-6" if difference < 1e-6 else f"within {difference:.2g}",
        difference < 1e-6,
    )

    growth, plain_r0 = plain.parameters["beta"] - plain.parameters["gamma"], me.r0(plain, at=UNAWARE)

    def matched_r0(gamma_A: float) -> float:
        return me.r0(growing_at(model.replace(gamma_A=gamma_A), growth), at=UNAWARE)

    with study.figure("asymptomatic", "The model with asymptomatic cases (appendix C)", columns=2) as axes:
        left, right = axes
        for k in (1, 0.8, 0.5):
            run = me.simulate(growing_at(model.replace(k=k), growth), t)
            left.plot(t, run["I1 + I2 + A1 + A2"], label=f"share with symptoms, k = {k:g}")
        left.set(xlabel="day", ylabel="infected share, I + A", title="At the early growth rate of table 1")
        rates = np.linspace(0.08, 0.25, 35)
        right.plot(rates, [matched_r0(rate) for rate in rates], label=f"k = {p['k']:g}")
        right.axhline(plain_r0, color="grey", linestyle="--", label="without asymptomatic cases")
        right.axhline(float(_PRINTED_R0), color="black", linestyle=":", label=f"printed, {_PRINTED_R0}")
        right.set(xlabel="gamma_A", ylabel="R0", title="R0 at that growth rate")
        for ax in axes:
            ax.legend(loc="upper right", fontsize="small")

    reached, level = (
        brentq(lambda x, r=r: matched_r0(x) - r, 0.01, 1) for r in (float(_PRINTED_R0), plain_r0)
    )
    study.statement(
        "Appendix C",
        "Fitted R0 with asymptomatic cases",
        _PRINTED_R0,
        f"reached at gamma_A = {reached:.4f}",
        None,
        f"Not a check: the fitted values are not given. At the early growth rate of table 1, asymptomatic "
        f"cases raise R0 only if gamma_A < {level:.4g}.",
    )


def growing_at(model: me.Model, growth: float) -> me.Model:
    """With the beta for which cases first grow at this rate, which is what early data fix."""
    p = model.parameters
    per_beta = p["k"] / (growth + p["gamma"]) + (1 - p["k"]) * p["psi"] / (growth + p["gamma_A"])
    return model.replace(beta=1 / per_beta)
