"""The critical delay: ours, and that of the paper's characteristic equation (3.3)."""

import numpy as np
from numpy.polynomial import Polynomial

import mediaepi as me
from mediaepi.papers.liu2022.time_series import label
from mediaepi.papers.study import Study


def hopf_point(study: Study, hopf: me.HopfPoint) -> None:
    case, angle = label(hopf.model), hopf.omega * hopf.value
    study.number("Section 5.2", f"The critical delay, {case}", "1.4448", hopf.value)
    study.number("Section 5.2", f"sin(omega tau) there, {case}", "0.3680", np.sin(angle))
    study.number("Section 5.2", f"cos(omega tau) there, {case}", "0.9298", np.cos(angle))
    study.statement(
        "Section 5.2",
        f"Re(N): the roots cross to the right, {case}",
        "positive",
        f"d(Re lambda)/d(tau) = {hopf.crossing:.4g}",
        hopf.crossing > 0,
    )
    study.statement(
        "Section 5.2",
        f"Re(M N): the bifurcation is supercritical, {case}",
        "negative",
        f"l1 = {hopf.l1:.4g}",
        hopf.l1 < 0,
    )


def printed_equation(study: Study, hopf: me.HopfPoint) -> None:
    """Traces the printed threshold to one term of B1, which lacks the factor M*."""
    printed, mended = (_first_delay(hopf.equilibrium, factor) for factor in (1, hopf.equilibrium["M"]))
    study.statement(
        "Equation (3.3)",
        f"The critical delay from its coefficients, {label(hopf.model)}",
        f"{printed:.6g}",
        f"{hopf.value:.6g}",
        np.isclose(printed, hopf.value, rtol=1e-5),
        f"With a factor M* in the second term of B1, they give {mended:.6g}.",
    )


def _first_delay(rest: me.Equilibrium, factor: float) -> float:
    """`factor` multiplies the second term of B1."""
    p, (S, A, I, M) = rest.model.parameters, rest.values()
    beta, alpha, lambda0, d, nu = (p[name] for name in ("beta", "alpha", "lambda0", "d", "nu"))
    from_S, from_A = beta * I + d + lambda0 * M, d + alpha * I
    A1 = p["mu"] * lambda0 * S * I * (beta - alpha)
    B1 = p["mu"] * lambda0 * S * I * (beta * from_A - alpha * from_S + lambda0 * alpha * factor)

    # The printed C1 to F1 in factors, with beta S* + alpha A* = nu + c + d.
    x = Polynomial([0, 1])
    undelayed = (x + p["mu0"]) * (
        (x + from_S) * (x * (x + from_A) + alpha * I * (alpha * A - nu))
        + beta * S * I * (beta * (x + from_A) + alpha * lambda0 * M)
    )
    F1, E1, D1, C1, _ = undelayed.coef.astype(float)
    h = Polynomial(
        [F1**2 - B1**2, E1**2 - 2 * D1 * F1 - A1**2, 2 * F1 - 2 * C1 * E1 + D1**2, C1**2 - 2 * D1, 1]
    )
    omegas = np.sqrt([z.real for z in h.roots().astype(complex) if z.imag == 0 and z.real > 0])
    angles = -np.angle(-undelayed(1j * omegas) / (1j * omegas * A1 + B1)) % (2 * np.pi)
    return float((angles / omegas).min())
