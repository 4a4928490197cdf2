"""Section 2: R0, the endemic state, and the paper's characteristic equation against ours."""

import numpy as np

import mediaepi as me
from mediaepi.papers.study import Study

_PRINTED = {"S": "552030.54", "E": "1405470.79", "A": "87494.34", "V": "4741153.57", "Q": "71666.036"}


def threshold_and_state(study: Study, model: me.Model, rest: me.Equilibrium) -> None:
    p, r0 = model.parameters, me.r0(model)
    study.number("Section 4", "R0", "2.02741", r0)
    for state, printed in _PRINTED.items():
        study.number("Section 4", f"{state}*", printed, rest[state])
    by_formula = (p["rho"] * rest["A"] + p["gamma"] * rest["Q"]) / p["mu"]
    study.number("Section 4", "R*", "3142180", rest["R"], note=f"Section 2's formula gives {by_formula:.0f}.")

    # R0 is proportional to the recruitment.
    variants = [model.replace(Omega=p["Omega"] * target / r0) for target in (0.99, 1.01)]
    counts = [sum(one.endemic for one in me.equilibria(variant)) for variant in variants]
    what = "Endemic states at R0 = 0.99 and 1.01"
    study.statement("Theorem 2.1", what, "0 and 1", "{} and {}".format(*counts), counts == [0, 1])


def characteristic_equation(study: Study, hopf: me.HopfPoint) -> None:
    study.number("Section 4", "omega0", "0.302386", hopf.omega)
    study.number("Section 4", "tau0", "12.5623", hopf.value, note=f"The Hopf point is {hopf.direction}.")

    p, rest, omega = hopf.model.parameters, hopf.equilibrium, hopf.omega
    mu, phi, force = p["mu"], p["phi"], p["beta_g"] * rest["A"] / p["N"]
    leaving = p["gamma"] + p["delta"]
    feedback = (1 - p["alpha"]) * phi * rest["A"] * rest["S"] * p["beta0"] * p["k"] / p["N"]
    cubic = np.poly([-force - mu, -mu - phi, -leaving - mu])

    printed = -mu - min(p["Gamma"] + force, p["delta"] + p["rho"], force, phi, leaving)
    ours = me.roots(hopf.model.replace(tau=0), rest, count=1)[0]
    study.statement(
        "Equation (2.4)",
        "The rightmost root at tau = 0",
        f"{printed:.4g}",
        f"{ours.real:.4g} ± {abs(ours.imag):.4g}i",
        np.isclose(ours, printed, rtol=1e-3),
        "The printed factors leave out couplings. Both say that the state is stable.",
    )
    f1 = np.polyval(cubic, 1j * omega)
    f2 = feedback * (1 - np.exp(-1j * omega * hopf.value)) * (1j * omega + mu)
    study.statement(
        "Equation (2.5)",
        "abs(f1 - f2)/abs(f1) at omega0 and tau0",
        "0",
        f"{abs(1 - f2 / f1):.3g}",
        abs(1 - f2 / f1) < 1e-4,
        f"With f1 + f2 it is {abs(1 + f2 / f1):.2g}. The printed tau0 solves the full determinant.",
    )

    H = (leaving + phi + mu) * (mu + force) + phi * leaving
    constant = mu**2 * H + mu * phi * leaving * force
    d4 = constant**2 - 2 * mu**2 * feedback * constant
    study.number("Section 4", "L(0)", "-1e-12", d4, note="By the printed d4, at our equilibrium.")

    _, a, b, _ = cubic
    c, d = -feedback, -mu * feedback
    cos, sin = np.cos(omega * hopf.value), np.sin(omega * hopf.value)
    m = (
        (b - 3 * omega**2) * (d * omega * sin - c * omega**2 * cos)
        + 2 * a * omega * (d * omega * cos + c * omega**2 * sin)
        - c**2 * omega**2
    )
    study.number("Section 4", "m of condition H2", "25.1664", m, note="By the printed formula for m.")
    study.statement(
        "Theorem 2.2", "d(Re lambda)/d(tau) at tau0", "not 0", f"{hopf.crossing:.4g}", hopf.crossing != 0
    )
