"""The fast subsystem, and the slow system as the limit of the full one."""

import numpy as np

import mediaepi as me
from mediaepi.papers.li2021.formulas import FIGURE_3B, unscaled
from mediaepi.papers.study import Study

_GROUPS = ("S1", "S2", "I1", "I2", "R1", "R2")


def fast_subsystem(study: Study, slow: me.Model) -> None:
    fast = unscaled(slow, mu=0, d=1)  # system (3.5)
    p, rng, t = fast.parameters, np.random.default_rng(2021), np.linspace(0, 30, 1501)
    runs, error, stable = [], 0.0, 0
    for _ in range(study.size(40, 6)):
        start = dict(zip(_GROUPS, rng.dirichlet(np.ones(len(_GROUPS))), strict=True))
        model = fast.replace(start, B=rng.uniform(0, 2))
        totals = {name: start[f"{name}1"] + start[f"{name}2"] for name in "SIR"}
        news = p["rho"] * totals["I"]
        unaware = p["q"] / (p["alpha"] * news + p["q"])
        printed = {"B": news} | {f"{name}1": unaware * total for name, total in totals.items()}
        run, (rest, *others) = me.simulate(model, t), me.equilibria(model)
        stable += rest.stable and not others
        for name, value in printed.items():
            error = max(error, abs(run[name][-1] - value), abs(rest[name] - value))
        runs.append((run, printed))

    title = "The fast subsystem from random starts. Dashed: the equilibrium (3.7) of each"
    with study.figure("fast", title, columns=2) as axes:
        for ax, name in zip(axes, ("B", "S1"), strict=True):
            for index, (run, printed) in enumerate(runs[:5]):
                ax.plot(t[t <= 6], run[name][t <= 6], color=f"C{index}")
                ax.axhline(printed[name], color=f"C{index}", linestyle="--", linewidth=0.8)
            ax.set(xlabel="fast time, d t", ylabel=name)
    study.statement(
        "Theorem 1",
        "The fast subsystem from random starts",
        "tends to (3.7)",
        "within 1e-6" if error < 1e-6 else f"within {error:.2g}",
        error < 1e-6 and stable == len(runs),
        f"By simulation and by the search for equilibria; {stable} of {len(runs)} are unique and stable.",
    )


def slow_limit(study: Study, slow: me.Model) -> None:
    t, d = np.linspace(0, 8, 801), FIGURE_3B["d"]
    limit = me.simulate(slow, t)["I"]
    ratios = FIGURE_3B["mu"] / d / 4.0 ** np.arange(-1, study.size(6, 4))
    curves = [me.simulate(unscaled(slow, ratio * d, d), t / (ratio * d))["I1 + I2"] for ratio in ratios]
    errors = np.abs(curves - limit).max(axis=1)

    with study.figure("slow-limit", "The full system tends to the slow one", columns=2) as (left, right):
        for ratio, curve in zip(ratios[:3], curves, strict=False):
            left.plot(t, curve, label=f"full, mu/d = {ratio:.2g}")
        left.plot(t, limit, "--", color="black", label="slow")
        left.set(xlabel="slow time, mu t", ylabel="infected share", xlim=(0, 4))
        left.legend()
        right.loglog(ratios, errors, "o-", label="measured")
        right.loglog(
            ratios, errors[-1] * ratios / ratios[-1], ":", color="grey", label="proportional to mu/d"
        )
        right.set(xlabel="mu/d", ylabel="largest difference in the infected share")
        right.legend()
    order = np.log(errors[-2] / errors[-1]) / np.log(ratios[-2] / ratios[-1])
    study.statement(
        "Section 4",
        "Largest difference in I between the full and the slow system, as mu/d shrinks",
        "tends to 0",
        f"{errors[1]:.2g} at mu/d = {ratios[1]:.2g}, {errors[-1]:.2g} at {ratios[-1]:.2g}",
        (np.diff(errors) < 0).all() and order > 0.5,
        f"It falls as mu/d to the power {order:.2f}.",
    )
