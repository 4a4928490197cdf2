"""Figures 9 and 10: noise just below the delay threshold."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.stats import median_abs_deviation

import mediaepi as me
from mediaepi.arguments import Floats
from mediaepi.papers.hou2023.noisy_runs import bulk, draw_density, halfway, noisy_run
from mediaepi.papers.study import Study

_EPSILON = {"seaqvr_stepwise": 1e-8, "seaqvr": 1e-7}  # as in the authors' scripts, and as in their text
_NOISES = (1, 200)
_GROUP = 100  # the paths that the authors average
_SCRIPT_SAMPLES = 200_001
_LEAST_DIP = 0.1  # of the highest peak


def densities_and_paths(study: Study, rest: me.Equilibrium) -> None:
    paths = study.size(2000, _GROUP)
    runs = {
        (name, K): noisy_run(
            name, {"tau": 12.562, "epsilon": epsilon, "K": K}, paths, (3000, 5000), halfway(rest), kept=paths
        )
        for name, epsilon in _EPSILON.items()
        for K in _NOISES
    }
    title = "Figure 9. Densities from t = 3000 to 5000, at tau = 12.562"
    with study.figure("9", title, 4, 3, figsize=(15, 14)) as axes:
        for (joint, marginal, averaged), run in zip(axes, runs.values(), strict=True):
            _draw_joint(joint, run)
            draw_density(marginal, run, rest).set_title("Q over all paths")
            places, density = _over_time(_group_means(run)[0])
            averaged.plot(places - rest["Q"], density, color="tab:red")
            averaged.set(xlabel="mean of Q - Q* (people)", ylabel="probability density")
            averaged.set_title(f"The mean of {_GROUP} paths, which the paper plots")
    with study.figure("10", "Figure 10. Three paths at tau = 12.562", 2, 2, figsize=(12, 7)) as axes:
        for ax, run in zip(axes.flat, runs.values(), strict=True):
            late = run["paths"].t >= 4000
            ax.plot(run["paths"].t[late], run["paths"]["Q"][:3, late].T - rest["Q"], linewidth=0.8)
            ax.set(xlabel="t (days)", ylabel="Q - Q* (people)", title=_label(run))
    for name in _EPSILON:
        _claims(study, name, *(runs[name, K] for K in _NOISES))


def _label(run: me.Ensemble) -> str:
    return "{}, K = {K:g}, epsilon = {epsilon:g}".format(run.model.name, **run.model.parameters)


def _draw_joint(ax: Axes, run: me.Ensemble) -> None:
    run["density"].plot(ax, marginals=False)
    ax.collections[0].set_norm(PowerNorm(0.5, vmin=0))  # so that faint parts show
    ax.set(title=_label(run), xlim=bulk(run, "S"), ylim=bulk(run, "Q"))
    ax.locator_params(axis="x", nbins=3)


def _group_means(run: me.Ensemble) -> Floats:
    Q = run["paths"]["Q"]
    return Q.reshape(-1, _GROUP, Q.shape[1]).mean(axis=1)


def _over_time(values: Floats) -> tuple[Floats, Floats]:
    """The kernel density of one series, as wide as the normal reference rule makes it for the scripts."""
    width = median_abs_deviation(values, scale="normal") * (4 / (3 * _SCRIPT_SAMPLES)) ** 0.2
    width = max(width, np.ptp(values) / 100)  # the scripts draw a hundred points
    density, edges = np.histogram(
        values, 500, (values.min() - 4 * width, values.max() + 4 * width), density=True
    )
    return (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(density, width / (edges[1] - edges[0]))


def _peak_count(values: Floats) -> int:
    density = _over_time(values)[1]
    return len(find_peaks(density, prominence=_LEAST_DIP * density.max())[0])


def _claims(study: Study, name: str, weak: me.Ensemble, strong: me.Ensemble) -> None:
    modes = [len(run["density"].marginal("Q").modes()) for run in (weak, strong)]
    study.statement(
        "Figure 9",
        f"Peaks in the density of Q at K = 1 and 200 ({name})",
        "one, then several",
        "{}, then {}".format(*modes),
        modes[0] == 1 < modes[1],
        f"Over {weak.paths} paths.",
    )
    before, after = (np.array([_peak_count(mean) for mean in _group_means(run)]) for run in (weak, strong))
    split = (before == 1) & (after > 1)
    study.statement(
        "Figure 9",
        f"The same for the mean of {_GROUP} paths ({name})",
        "one, then several",
        f"true of {split.sum()} of {len(split)} such means",
        split.mean() > 0.5,
        f"At K = 1, {(before > 1).sum()} have several; at 200, {(after > 1).sum()}. "
        f"A peak counts if it stands out by {_LEAST_DIP:.0%} of the highest.",
    )
    spreads = [run["paths"]["Q"][:, run["paths"].t >= 4000].std() for run in (weak, strong)]
    study.statement(
        "Figure 10",
        f"The standard deviation of Q after t = 4000, at K = 1 and 200 ({name})",
        "rises",
        "{:.2g}, {:.2g}".format(*spreads),
        spreads[1] > spreads[0],
        "In people.",
    )
    rise, error = _rise_in_mean(weak, strong)
    study.statement(
        "Figure 10",
        f"The change in the mean of Q from K = 1 to 200 ({name})",
        "rises",
        f"{rise:.2g} ± {error:.1g}",
        rise > max(3 * error, 1),
        "In people, with its standard error. Less than one person does not count.",
    )


def _rise_in_mean(weak: me.Ensemble, strong: me.Ensemble) -> tuple[float, float]:
    by_path = (strong["paths"]["Q"] - weak["paths"]["Q"])[:, weak["paths"].t >= 4000].mean(axis=1)
    return by_path.mean(), by_path.std(ddof=1) / np.sqrt(len(by_path))
