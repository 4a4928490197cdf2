"""Liu, Lv & Ding 2022: vaccination that follows delayed media coverage."""

import mediaepi as me
from mediaepi.papers.liu2022 import awareness, coverage, cycles, resting, threshold
from mediaepi.papers.study import Study

CITATION = (
    "Liu, Lv & Ding 2022. Mathematical modeling and stability analysis of the time-delayed SAIM model "
    "for COVID-19 vaccination and media coverage. Mathematical Biosciences and Engineering"
)
TAKES_DATA = False

# Group (2) is printed with one beta in section 5.1, and another in section 5.2.
_BETAS = (0.00816, 0.00861)


def run(study: Study) -> None:
    model = me.load("saim")
    hopfs = [me.hopf_points(model.replace(beta=beta), "tau", (0, 10))[0] for beta in _BETAS]
    resting.disease_free(study, model)
    resting.endemic(study, hopfs)
    for hopf in hopfs:
        threshold.hopf_point(study, hopf)
    threshold.printed_equation(study, hopfs[0])
    resting.approach(study, hopfs)
    cycles.beyond_threshold(study, hopfs)
    cycles.branches(study, hopfs)
    coverage.charts(study, hopfs)
    coverage.curves(study, hopfs)
    awareness.hopf_point(study)
