"""Figures 7 and 8: what the delay and the sensitivity each do to the first wave."""

from collections.abc import Sequence

import numpy as np

import mediaepi as me
from mediaepi.papers.hou2023.noisy_runs import MODELS, noisy_run
from mediaepi.papers.hou2023.outbreak import Outbreak, draw, series
from mediaepi.papers.study import Study


def lower_and_later(study: Study, where: str, case: str, outbreaks: Sequence[Outbreak]) -> None:
    sizes, times = [one.size for one in outbreaks], [one.time for one in outbreaks]
    study.statement(where, f"The peak of Q, {case}", "falls", series(sizes, 0), (np.diff(sizes) < 0).all())
    study.statement(where, "The day of that peak", "later", series(times, 1), (np.diff(times) > 0).all())


def effect_of_delay(study: Study, model: me.Model) -> None:
    calm = [Outbreak.of(model, 0.001, tau) for tau in (1, 8, 17, 26)]
    alert = [Outbreak.of(model, 0.4, tau) for tau in (0.1, 0.85)]
    with study.figure("7", "Figure 7. The first wave at several delays", 2, 2, figsize=(11, 7.6)) as (a, b):
        draw(a[0], a[1], calm, "(a) Low sensitivity")
        draw(b[0], b[1], alert, "(b) High sensitivity")

    sizes, times = [one.size for one in calm], [one.time for one in calm]
    study.statement(
        "Figure 7(a)",
        "The peak of Q, at k = 0.001 and tau = 1, 8, 17, 26",
        "nearly the same",
        series(sizes, 1),
        np.ptp(sizes) < 0.01 * sizes[0],
        "Compared within 1%.",
    )
    study.statement(
        "Figure 7(a)",
        "The day of that peak",
        "later",
        series(times, 2),
        (np.diff(times) > 0).all(),
        f"Later by only {times[-1] - times[0]:.2f} days. Started at t = tau, as in the authors' scripts, "
        f"by {calm[-1].script_time - calm[0].script_time:.1f}.",
    )
    lower_and_later(study, "Figure 7(b)", "at k = 0.4 and tau = 0.1, 0.85", alert)


def effect_of_sensitivity(study: Study, model: me.Model) -> None:
    outbreaks = [Outbreak.of(model, k, 1) for k in (0.2, 0.3, 0.4, 0.5)]
    title = "Figure 8. The first wave at several sensitivities"
    with study.figure("8", title, 1, 2, figsize=(11, 4.2)) as (whole, top):
        draw(whole, top, outbreaks, "The whole wave")
    lower_and_later(study, "Figure 8", "at tau = 1 and k = 0.2, 0.3, 0.4, 0.5", outbreaks)


def effect_of_noise(study: Study, model: me.Model) -> None:
    """The paper draws its waves at K = 0.1, and we draw them without noise. This measures the gap."""
    values = {"k": 0.2, "tau": 1}
    quiet = Outbreak.of(model, **values)
    for name in MODELS:
        run = noisy_run(name, {**values, "K": 0.1}, study.size(1000, 32), window=(700, 850))
        study.statement(
            "Figures 7, 8, 13",
            f"The peak of the mean of Q at K = 0.1, k = 0.2, tau = 1 ({name})",
            "-",
            f"{run['moments'].mean['Q'].max():.0f}",
            None,
            f"Without noise, as we draw these figures, it is {quiet.size:.0f}.",
        )
