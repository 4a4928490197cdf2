"""The step that an ensemble chooses, against the true bias; and what choosing and the quick look cost."""

import math
from functools import partial

import contestants
import numpy as np
import pytest
from step_cases import CASES

from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.request import request_for
from mediaepi.simulation.step_choice.advice import gross_bias, step_for

PATHS = 10_000


def longest_that_would_do(case, dt):
    """Among the steps up to five times `dt` that divide the time between samples."""
    unit = min(case.longest, case.t_end)
    counts = np.unique(np.ceil(unit / dt / np.geomspace(1, 5, 13) - 1e-9))
    return next((unit / n for n in counts if case.true_bias(unit / n) <= case.accuracy), dt)


def request_of(case, dt=None):
    options = {key: value for key, value in case.options.items() if key != "accuracy"}
    return request_for(case.model, PATHS, case.t_end, dt, record={"it": case.recorder}, **options)


@pytest.mark.parametrize("name", CASES)
def test_the_chosen_step(race, name):
    case = CASES[name]

    def choose():
        with Pool(1) as pool:
            return step_for(request_of(case), [pool], True, case.accuracy, {}).dt

    dt = choose()
    assert dt == case.run(PATHS).dt
    bias, share = case.true_bias(dt) / case.accuracy, dt / longest_that_would_do(case, dt)
    race.figure(f"{name}: true bias at dt = {dt:.3g}, of the accuracy", bias, "x", "<= 1.5")
    race.figure(f"{name}: step, of the longest that would do", share, "x", ">= 0.25")
    times = race(name, {"choosing": choose, "the run": partial(case.run, PATHS, dt, threads=1)}, rounds=3)
    race.figure(f"{name}: choosing, of the run", 100 * times.ratio("choosing", "the run"), "%", "<= 25")


def test_the_quick_look(race):
    end = contestants.STEPS * contestants.DT
    requests = {
        "the yardstick's problem": (
            request_for(contestants.MODEL, PATHS, end, contestants.DT, history=contestants.HISTORY),
            partial(contestants.run, PATHS, accuracy=math.inf),
        )
    }
    for name, dt in (
        ("Delayed Langevin, by Euler", 0.01),
        ("Delayed Langevin, by Euler", 0.1),
        ("seaqvr near its Hopf point", 0.1),
    ):
        case = CASES[name]
        run = partial(case.run, PATHS, dt, method="euler", threads=1)
        requests[f"{name} at dt = {dt}"] = request_of(case, dt), run
    for name, (request, run) in requests.items():
        times = race(
            f"quick look: {name}", {"looking": partial(gross_bias, request), "the run": run}, rounds=5
        )
        assert bool(times.results["looking"]) == ("Hopf" in name)
        race.figure(
            f"{name}: the quick look, of the run", 100 * times.ratio("looking", "the run"), "%", "<= 2"
        )
