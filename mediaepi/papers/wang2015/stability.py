"""The conditions for stability at every delay, against the characteristic roots."""

import numpy as np

import mediaepi as me
from mediaepi.papers.study import Study
from mediaepi.papers.wang2015.characteristic import Characteristic
from mediaepi.papers.wang2015.endemic import endemic_state

_LONGEST_DELAY = 200


def at_printed_values(study: Study, model: me.Model) -> None:
    delays = np.linspace(0, _LONGEST_DELAY, study.size(41, 3))
    for beta2 in (0, model.parameters["beta2"]):
        variant = model.replace(beta2=beta2)
        met = [Characteristic.at(endemic_state(variant.replace(tau=tau))).theorems["3.2"] for tau in delays]
        points = me.hopf_points(variant, "tau", (0, _LONGEST_DELAY))
        study.statement(
            "Theorem 3.2",
            f"The paper's values with beta2 = {beta2:g}, for tau up to {_LONGEST_DELAY}",
            "stable",
            f"{len(points)} Hopf points; stable on {intervals_text(points.stable_intervals)}",
            not points and bool(points.stable_intervals),
            f"The condition holds at {sum(met)} of {len(met)} delays.",
        )


def intervals_text(intervals: tuple[tuple[float, float], ...]) -> str:
    return " and ".join(f"({low:.5g}, {high:.5g})" for low, high in intervals) or "no interval"


def at_random_values(study: Study, model: me.Model) -> None:
    rng = np.random.default_rng(2015)
    equilibria = [endemic_state(_drawn(model, rng)) for _ in range(study.size(400, 40))]
    printed = [Characteristic.at(equilibrium) for equilibrium in equilibria]
    spectra = [me.roots(equilibrium.model, equilibrium, count=4) for equilibrium in equilibria]
    stable = np.array([roots[0].real < 0 for roots in spectra])

    residual = max(one.residual(root) for one, roots in zip(printed, spectra, strict=True) for root in roots)
    study.statement(
        "Equation (7)",
        "Its relative residual at our roots",
        "0",
        "below 1e-8" if residual < 1e-8 else f"{residual:.2g}",
        residual < 1e-8,
        f"The four rightmost roots of {len(stable)} random sets, {(~stable).sum()} of them unstable.",
    )
    for theorem in ("3.2", "4.1"):
        met = np.array([one.theorems[theorem] for one in printed])
        study.statement(
            f"Theorem {theorem}",
            "Random sets that meet the condition at their own tau",
            "all stable",
            f"{stable[met].sum()} of {met.sum()} stable",
            stable[met].all(),
        )


def _drawn(model: me.Model, rng: np.random.Generator) -> me.Model:
    """Values spread over decades, with R0 > 1."""
    ranges = [(0.002, 0.05), (0.02, 1), (0.002, 0.2), (3, 300), (1, 100), (1.5, 20)]
    d, gamma, epsilon, m, tau, r0 = np.exp(rng.uniform(*np.log(ranges).T))
    beta1 = r0 * d * (d + gamma + epsilon) / model.parameters["A"]
    return model.replace(
        d=d, gamma=gamma, epsilon=epsilon, m=m, tau=tau, beta1=beta1, beta2=beta1 * rng.uniform(0, 0.9)
    )
