"""Li & Xiao 2021: aware and unaware groups, linked by news on a faster time scale."""

import mediaepi as me
from mediaepi.papers.li2021 import asymptomatic, bifurcation, bistability, hubei, peaks, time_scales
from mediaepi.papers.study import Study

CITATION = (
    "Li & Xiao 2021. Linking the disease transmission to information dissemination dynamics: "
    "an insight from a multi-scale model study. Journal of Theoretical Biology"
)
TAKES_DATA = True


def run(study: Study) -> None:
    cases = None if study.data is None else hubei.read(study.data)
    slow, wuhan = me.load("sirb_slow"), me.load("sirb")
    time_scales.fast_subsystem(study, slow)
    time_scales.slow_limit(study, slow)
    bistability.intersections(study, slow)
    bistability.solutions(study, slow)
    bifurcation.diagrams(study, slow)
    bifurcation.directions(study, slow)
    peaks.reproduction_number(study, wuhan)
    peaks.one_at_a_time(study, wuhan)
    peaks.contours(study, wuhan)
    asymptomatic.extension(study, wuhan)
    if cases is None:
        study.needs_data("4", hubei.NEEDS)
    else:
        hubei.refit(study, wuhan, cases)
