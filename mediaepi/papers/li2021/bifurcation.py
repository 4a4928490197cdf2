"""M_s, M_f, H_max and R_hf, against branches that are followed from the equations alone."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

import mediaepi as me
from mediaepi.papers.li2021.formulas import FIGURE_3B, H_max, M_f, M_s, R_hf, unscaled
from mediaepi.papers.study import Study

Formula = Callable[[me.Model], float]

_MARGIN = 1e-4  # how near to M = 0 the direction is tested, relative to the parameter
_SIGNS = {"sigma_I": 1, "sigma_S": 1, "q": 1, "alpha": -1, "rho": -1}


def _branch(model: me.Model, lowest_r0: float, highest_r0: float) -> me.Branch:
    beta_per_r0 = model.parameters["beta"] / me.r0(model)
    return me.branch(model, "beta", (lowest_r0 * beta_per_r0, highest_r0 * beta_per_r0))


def diagrams(study: Study, slow: me.Model) -> None:
    full = unscaled(slow, **FIGURE_3B)
    branches = [_branch(model, R_hf(full) / 2, 1.4) for model in (slow, full, slow.replace(h=0))]
    reduced, whole, linear = branches
    (fold,), (full_fold,) = reduced.folds, whole.folds
    zero = brentq(lambda beta: H_max(slow.replace(beta=beta)), 1, slow.parameters["beta"])

    title = "The equilibria as beta changes, at the other values of figure 3(a, b)"
    with study.figure("branches", title, columns=3) as axes:
        axes[0].axvline(zero, color="grey", linestyle=":", label="H_max = 0")
        beta = full.parameters["beta"] * R_hf(full) / me.r0(full)
        axes[1].axvline(beta, color="grey", linestyle=":", label="R0 = R_hf")
        names = "Slow system", "Full system", "Slow system with h = 0"
        for ax, branch, name in zip(axes, branches, names, strict=True):
            branch.plot(ax).set_title(name)
            ax.set_ylim(top=1.6 * ax.get_ylim()[1])  # room for the legend

    for where, name, value, branch in (
        ("Theorem 2", "M_s", M_s(slow), reduced),
        ("Theorem 7", "M_f", M_f(full), whole),
    ):
        printed, (point,) = "backward" if value > 0 else "forward", branch.transcritical
        study.statement(
            where,
            f"The bifurcation at R0 = 1, with {name} = {value:.4g}",
            printed,
            f"{point.direction}, at R0 = {me.r0(point.equilibrium.model):.6f}",
            point.direction == printed,
        )
    study.statement(
        "Theorems 5, 6",
        "The beta at which two endemic equilibria appear",
        f"H_max = 0 at {zero:.7g}",
        f"a fold at {fold.value:.7g}",
        np.isclose(zero, fold.value, rtol=1e-7),
        " ".join(
            f"There is also a {hopf.direction} Hopf point at {hopf.value:.7g}." for hopf in reduced.hopfs
        ),
    )
    least = me.r0(full_fold.equilibrium.model)
    study.statement(
        "Theorem 7",
        "The least R0 with an endemic equilibrium in the full system",
        f"above R_hf = {R_hf(full):.4f}",
        f"{least:.4f}",
        least > R_hf(full),
    )
    at_r_hf = H_max(slow.replace(beta=slow.parameters["beta"] * R_hf(full) / me.r0(slow)))
    study.statement("Section 4", "H_max at R0 = R_hf", "negative", f"{at_r_hf:.4g}", at_r_hf < 0)
    (point,) = linear.transcritical
    stable = all(curve.stable[:-1].all() for curve in linear.curves if curve["I"].any())
    study.statement(
        "Theorems 3, 4",
        "The endemic equilibrium with h = 0",
        "one, stable, only for R0 > 1",
        f"{point.direction} bifurcation, {len(linear.folds)} folds, {'stable' if stable else 'not stable'}",
        point.direction == "forward" and not linear.folds and stable,
        "Stability here is local.",
    )


def directions(study: Study, slow: me.Model) -> None:
    full = unscaled(slow, **FIGURE_3B)
    _change_of_direction(study, "Theorem 2", slow, M_s, "h")
    _change_of_direction(study, "Theorem 7", full, M_f, "h")
    _change_of_direction(study, "Remark 1", slow, M_s, "alpha")
    for where, model, formula in (("Remark 1", slow, M_s), ("Section 4", full, M_f)):
        signs = [
            np.sign(formula(model.replace({name: 1.001 * model.parameters[name]})) - formula(model))
            for name in _SIGNS
        ]
        printed, ours = (", ".join("+" if s > 0 else "-" for s in row) for row in (_SIGNS.values(), signs))
        study.statement(
            where, f"Slopes of {formula.__name__} in {', '.join(_SIGNS)}", printed, ours, printed == ours
        )

    d, h_s = FIGURE_3B["d"], _zero(slow, M_s, "h")
    ratios = FIGURE_3B["mu"] / d / 10.0 ** np.arange(4)
    gaps = np.array([_zero(unscaled(slow, ratio * d, d), M_f, "h") - h_s for ratio in ratios])
    study.statement(
        "Appendix B",
        "h_f - h_s as mu/d shrinks",
        "tends to 0",
        f"{gaps[0]:.2g} at mu/d = {ratios[0]:.2g}, {gaps[-1]:.2g} at {ratios[-1]:.2g}",
        (np.abs(gaps[1:] / gaps[:-1]) < 0.5).all(),
    )


def _zero(model: me.Model, formula: Formula, name: str) -> float:
    return brentq(lambda value: formula(model.replace({name: value})), 0, 1e4)


def _change_of_direction(study: Study, where: str, model: me.Model, formula: Formula, name: str) -> None:
    zero = _zero(model, formula, name)
    sides = [model.replace({name: zero * factor}) for factor in (1 - _MARGIN, 1 + _MARGIN)]
    printed = " to ".join("backward" if formula(side) > 0 else "forward" for side in sides)
    ours = " to ".join(str(_branch(side, 0.95, 1.05).transcritical[0].direction) for side in sides)
    study.statement(
        where,
        f"The bifurcation as {name} passes {zero:.6g}, where {formula.__name__} = 0",
        printed,
        ours,
        printed == ours,
        f"Branches at {100 * _MARGIN:g}% below and above.",
    )
