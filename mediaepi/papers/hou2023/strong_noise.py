"""Figures 11 and 12: strong noise at a delay that is stable without it."""

import numpy as np

import mediaepi as me
from mediaepi.papers.hou2023.noisy_runs import MODELS, draw_density, halfway, noisy_run
from mediaepi.papers.study import Study

_VARIANCES = (1, 10, 15, 20)
_DENSITIES = (1e-4, 20)  # from the authors' script; the text leaves them out
_SETTLED = 0.01  # people


def variance_and_densities(study: Study, rest: me.Equilibrium) -> None:
    paths = study.size(1000, 32)
    runs = {
        name: {
            K: noisy_run(name, {"tau": 10, "epsilon": 0.01, "K": K}, paths, (2000, 5000), halfway(rest))
            for K in sorted({*_VARIANCES, *_DENSITIES})
        }
        for name in MODELS
    }
    _variances(study, runs)
    _densities(study, runs, rest)


def _variances(study: Study, runs: dict[str, dict[float, me.Ensemble]]) -> None:
    title = "Figure 11. The variance over the paths, at tau = 10 and epsilon = 0.01"
    with study.figure("11", title, columns=2, figsize=(11, 4.2)) as axes:
        for ax, (name, by_noise) in zip(axes, runs.items(), strict=True):
            means = []
            for K in _VARIANCES:
                moments = by_noise[K]["moments"]
                late = moments.t >= 4000
                ax.plot(moments.t[late], moments.variance["Q"][late], label=f"K = {K}")
                means.append(moments.variance["Q"][late].mean())
            ax.set(xlabel="t (days)", ylabel="variance of Q (people²)", title=name)
            ax.set_ylim(top=1.15 * ax.get_ylim()[1])
            ax.legend(loc="upper center", ncols=4, fontsize="small")
            study.statement(
                "Figure 11",
                f"The variance of Q at K = 1, 10, 15, 20 ({name})",
                "rises",
                ", ".join(f"{float(f'{mean:.2g}'):g}" for mean in means),
                (np.diff(means) > 0).all(),
                "Its mean from t = 4000 to 5000.",
            )


def _densities(study: Study, runs: dict[str, dict[float, me.Ensemble]], rest: me.Equilibrium) -> None:
    title = "Figure 12. Densities over all paths from t = 2000 to 5000, at tau = 10 and epsilon = 0.01"
    with study.figure("12", title, 2, 2) as axes:
        for row, (name, by_noise) in zip(axes, runs.items(), strict=True):
            for ax, K in zip(row, _DENSITIES, strict=True):
                draw_density(ax, by_noise[K], rest).set_title(f"{name}, K = {K:g}")
            near, far = (
                np.hypot(moments.mean["Q"][-1] - rest["Q"], moments.variance["Q"][-1] ** 0.5)
                for moments in (by_noise[K]["moments"] for K in _DENSITIES)
            )
            study.statement(
                "Figure 12",
                f"The distance of Q from Q* at t = 5000, at K = 0.0001 and 20 ({name})",
                "stable, then unstable",
                f"{near:.1g}, {far:.3g}",
                near < _SETTLED < far,
                f"The root mean square, in people. Below {_SETTLED:g} counts as stable.",
            )
