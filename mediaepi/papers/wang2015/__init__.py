"""Wang, Xu & Pan 2015: a saturating media response with a fixed period of immunity."""

import mediaepi as me
from mediaepi.papers.study import Study
from mediaepi.papers.wang2015 import endemic, hopf, stability

CITATION = (
    "Wang, Xu & Pan 2015. Stability and Hopf bifurcation analysis of an epidemiological model "
    "incorporating delay and media coverage. Communications in Mathematical Biology and Neuroscience 2015:19"
)
TAKES_DATA = False


def run(study: Study) -> None:
    model = me.load("sirs_media")
    endemic.threshold(study, model)
    endemic.effect_of_media(study, model)
    endemic.effect_of_immunity(study, model)
    stability.at_printed_values(study, model)
    stability.at_random_values(study, model)
    hopf.case_with_hopf_points(study, model)
