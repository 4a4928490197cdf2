"""Wang, Liang, Li & Liu 2023: masks, vaccination and isolation in Shanghai."""

import mediaepi as me
from mediaepi.papers.study import Study
from mediaepi.papers.wang2023 import control, final_size, scenarios, shanghai

CITATION = (
    "Wang, Liang, Li & Liu 2023. Modeling COVID-19 transmission dynamics incorporating media coverage "
    "and vaccination. Mathematical Biosciences and Engineering 20(6), doi:10.3934/mbe.2023456"
)
TAKES_DATA = True


def run(study: Study) -> None:
    cases = None if study.data is None else shanghai.read(study.data)
    model = me.load("sveaiqr")
    control.reproduction_number(study, model)
    final_size.relation(study, model)
    control.sensitivity(study, model)
    final_size.measures(study, model)
    scenarios.media(study, model)
    scenarios.efficacy(study, model)
    scenarios.isolation(study, model)
    if cases is None:
        study.needs_data("2", shanghai.NEEDS)
    else:
        shanghai.refit(study, model, cases)
