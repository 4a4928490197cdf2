"""Figures 2 and 3: two endemic equilibria below R0 = 1, and one above."""

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import brentq

import mediaepi as me
from mediaepi.papers.li2021.formulas import FIGURE_3B, A_and_B, H, H_max, R_hf, unscaled
from mediaepi.papers.study import Study

_FIGURE_2 = {"sigma_I": 0.7287, "beta": 8.1950}
_FIGURE_3C = {
    "alpha": 8.5316,
    "rho": 0.7068,
    "h": 21.1662,
    "q": 9.7470,
    "gamma": 6.8296,
    "sigma_S": 0.9501,
    "sigma_I": 0.7330,
    "beta": 8.6402,
}
_FIGURE_3D = {"mu": 0.0077, "d": 0.0949}
_STARTS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.3)  # I(0); the text does not list the paper's
_LIFETIMES = np.linspace(0, 40, 4001)


def _infected(model: me.Model) -> str:
    return " + ".join(model.infections)


def _endemic(model: me.Model) -> list[tuple[float, me.Equilibrium]]:
    found = [rest for rest in me.equilibria(model) if rest.endemic]
    return [(sum(rest[name] for name in model.infections), rest) for rest in found]


def intersections(study: Study, slow: me.Model) -> None:
    model, I = slow.replace(_FIGURE_2), np.linspace(0, 1, 2001)
    levels = np.array([level for level, _ in _endemic(model)])
    changes = np.flatnonzero(np.diff(np.sign(H(model, I))))
    zeros = [brentq(lambda x: H(model, x), I[index], I[index + 1]) for index in changes]

    with study.figure("2", "Figure 2. A(I) and B(I) meet at the endemic equilibria", columns=2) as axes:
        for ax, end, title in zip(axes, (1, 0.22), ("(a) The whole range", "(b) Enlarged"), strict=True):
            for curve, label in zip(A_and_B(model, I[end >= I]), ("A(I)", "B(I)"), strict=True):
                ax.plot(I[end >= I], curve, label=label)
            ax.plot(levels, A_and_B(model, levels)[0], "o", color="black", label="equilibria of the model")
            ax.set(xlabel="infected share, I", ylabel="A and B", title=title)
            ax.legend()
    study.statement(
        "Figure 2",
        "Endemic equilibria, with R0 < 1 and H_max > 0",
        "2",
        f"{len(levels)}, at I = {' and '.join(f'{level:.5g}' for level in levels)}",
        len(levels) == len(zeros) == 2 and np.allclose(levels, zeros) and me.r0(model) < 1,
        f"R0 = {me.r0(model):.4f} and H_max = {H_max(model):.4g}. "
        f"A and B meet at {' and '.join(f'{zero:.5g}' for zero in zeros)}.",
    )


def solutions(study: Study, slow: me.Model) -> None:
    cases = (
        ("ab", slow, FIGURE_3B, "0.8857", "0.1480", True),
        ("cd", slow.replace(_FIGURE_3C), _FIGURE_3D, "1.1035", "0.1671", False),
    )
    with study.figure("3", "Figure 3. The slow and the full system", 2, 2, sharey=True) as rows:
        for axes, (panels, reduced, rates, r0, r_hf, bistable) in zip(rows, cases, strict=True):
            full = unscaled(reduced, **rates)
            for ax, panel, model in zip(axes, panels, (reduced, full), strict=True):
                study.number(f"Figure 3({panel})", "R0", r0, me.r0(model))
                _panel(study, ax, panel, model, bistable)
            study.number(f"Figure 3({panels[1]})", "R_hf", r_hf, R_hf(full))
            _compare(study, f"Figure 3({panels[0]}, {panels[1]})", reduced, full)
        rows[0, 0].legend(ncols=2, fontsize="small", loc="upper right")


def _panel(study: Study, ax: Axes, panel: str, model: me.Model, bistable: bool) -> None:
    is_full = "mu" in model.parameters
    t, suffix = (_LIFETIMES / model.parameters["mu"], "1") if is_full else (_LIFETIMES, "")
    shown, ends = _LIFETIMES <= 8, []
    for start in _STARTS:
        run = me.simulate(model.replace({f"S{suffix}": 1 - start, f"I{suffix}": start}), t)
        ax.plot(t[shown], run[_infected(model)][shown], label=f"I(0) = {start:g}")
        ends.append(run[_infected(model)][-1])
    title = f"({panel}) {'Full' if is_full else 'Slow'} system, R0 = {me.r0(model):.4f}"
    ax.set(xlabel="t" if is_full else "slow time, mu t", ylabel=_infected(model), title=title)

    level = _endemic(model)[-1][0]
    extinct, settled = np.array(ends) < 1e-9, np.isclose(ends, level, rtol=1e-4)
    expected = extinct[0] and settled[-1] and (extinct | settled).all() if bistable else settled.all()
    study.statement(
        f"Figure 3({panel})",
        f"Solutions from {len(_STARTS)} values of I(0)",
        "small ones die out, large ones persist" if bistable else "all reach one level",
        f"{extinct.sum()} die out, {settled.sum()} reach {level:.5g}",
        expected,
    )


def _compare(study: Study, where: str, slow: me.Model, full: me.Model) -> None:
    (slow_level, slow_rest), (full_level, full_rest) = _endemic(slow)[-1], _endemic(full)[-1]
    difference = abs(full_level / slow_level - 1)
    study.statement(
        where,
        "Endemic levels of the two systems",
        "nearly the same",
        f"{100 * difference:.2g}% apart",
        difference < 0.05,
        "Compared within 5%.",
    )
    slow_rate, full_rate = (me.roots(rest.model, rest, count=1)[0].real for rest in (slow_rest, full_rest))
    ratio = slow_rate / full_rate
    study.statement(
        where,
        "Rate of approach of the slow system, over that of the full one",
        "much faster",
        f"{ratio:.4g}",
        ratio > 10,
        f"In the same unit of time it is {ratio * full.parameters['mu']:.3f}.",
    )
