"""Section 3 and figure 2: the stochastic bifurcations of the amplitude equation."""

import numpy as np

import mediaepi as me
from mediaepi.papers.study import Study

_PRINTED = {"tau": 12.562, "epsilon": 1e-7, "K": 1.613}
_WEAK = (0, 15)  # the K for which averaging holds
_DELAYS = (12.55, 12.6)


def bifurcations(study: Study, hopf: me.HopfPoint) -> None:
    equation = me.amplitude_equation(hopf, _PRINTED)
    found = equation.p_bifurcations("K", _WEAK)
    (delay,) = equation.p_bifurcations("tau", _DELAYS)
    study.statement(
        "Section 4",
        "K of the P-bifurcation, at tau = 12.562 and epsilon = 1e-7",
        "1.613",
        f"{found[0]:.5g}" if found else f"none up to {_WEAK[1]}",
        any(abs(K - _PRINTED["K"]) < 1e-3 for K in found),
        f"It needs mu1 = mu3. At the printed K, mu1/mu3 = {equation.mu1 / equation.mu3:.3g}, "
        f"and it lies at tau = {delay:.4f}.",
    )
    (lost,) = equation.d_bifurcations("K", _WEAK)
    note = "Above it the Lyapunov exponent is positive."
    study.statement("Section 3", "K of the D-bifurcation there", "-", f"{lost:.4g}", None, note)
    study.statement("Section 3", "mu2", "negative", f"{equation.mu2:.4g}", equation.mu2 < 0)
    _draw(study, hopf, delay)


def _draw(study: Study, hopf: me.HopfPoint, p_delay: float) -> None:
    noises = np.linspace(0, 3, study.size(13, 2))
    equations = [me.amplitude_equation(hopf, {**_PRINTED, "K": K}) for K in noises]
    d_line = [one.d_bifurcations("tau", _DELAYS)[0] for one in equations]
    p_line = [one.p_bifurcations("tau", _DELAYS)[0] for one in equations]
    title = "Figure 2. Stochastic bifurcations of seaqvr by averaging, at epsilon = 1e-7"
    with study.figure("2", title, columns=3) as (plane, *densities):
        plane.plot(noises, d_line, label="D-bifurcation: below it, no oscillation")
        plane.plot(noises, p_line, label="P-bifurcation")
        plane.plot(_PRINTED["K"], _PRINTED["tau"], "x", color="tab:red", label="the printed P-bifurcation")
        for ax, mark, side, factor in zip(densities, "ab", ("Before", "After"), (-0.5, 2), strict=True):
            tau = round(p_delay + factor * (p_delay - hopf.value), 3)
            plane.annotate(f"({mark})", (_PRINTED["K"], tau), ha="center", va="center")
            radii = np.linspace(0.02, 7, 350)
            ax.plot(radii, me.amplitude_equation(hopf, {**_PRINTED, "tau": tau}).density(radii))
            ax.set(xlabel="amplitude R", ylabel="stationary density", xlim=(0, None), ylim=(0, None))
            ax.set_title(f"({mark}) {side} the P-bifurcation: tau = {tau:g}")
        plane.set(xlabel="K", ylabel="tau (days)", ylim=_DELAYS)
        plane.ticklabel_format(useOffset=False)
        plane.legend(loc="upper left", fontsize="small")
