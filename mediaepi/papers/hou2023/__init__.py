"""Hou & Wang 2023: a reporting delay, and noise in the public's sensitivity to the reports."""

import mediaepi as me
from mediaepi.papers.hou2023 import averaging, delays, endemic, near_threshold, peaks, publicity, strong_noise
from mediaepi.papers.study import Study

CITATION = (
    "Hou & Wang 2023. The influence of an appropriate reporting time and publicity intensity "
    "on the spread of infectious diseases. AIMS Mathematics"
)
TAKES_DATA = False


def run(study: Study) -> None:
    model = me.load("seaqvr")
    hopf = me.hopf_points(model, "tau", (0, 20))[0]
    rest = hopf.equilibrium
    endemic.threshold_and_state(study, model, rest)
    endemic.characteristic_equation(study, hopf)
    delays.either_side(study, model, rest)
    delays.far_beyond(study, model, rest)
    curve = delays.threshold_against_sensitivity(study, model, rest)
    peaks.effect_of_delay(study, model)
    peaks.effect_of_sensitivity(study, model)
    peaks.effect_of_noise(study, model)
    averaging.bifurcations(study, hopf)
    near_threshold.densities_and_paths(study, rest)
    strong_noise.variance_and_densities(study, rest)
    publicity.strategies(study, model)
    publicity.turning_point(study, model, rest, curve)
