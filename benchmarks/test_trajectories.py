"""One trajectory, as error against time: beside JiTCDDE with delays, and beside solve_ivp without.

The error is the largest over 1000 days of daily output, with each state as a share of its own peak.
"""

from functools import partial
from time import process_time
from timeit import repeat

import numpy as np
import pytest
from trajectory_peers import on_jitcdde, on_solve_ivp

import mediaepi as me
from mediaepi.model.model import system_of

DAYS = np.arange(1.0, 1001)
OURS = 10.0 ** -np.arange(3, 12)
THEIRS = 10.0 ** -np.arange(4, 10)
SAIM = me.load("saim").replace(tau=2)
# Without its noise, seaqvr_stepwise is seaqvr again.
MODELS = {name: me.load(name) for name in me.catalogue() if name != "seaqvr_stepwise"}
MODELS |= {"saim": SAIM, "sirs_media": MODELS["sirs_media"].replace(tau=10)}


class Problem:
    def __init__(self, model):
        self.model = model
        self.exact = self.package(1e-13)
        self.sizes = np.abs(self.exact).max(axis=0)
        self.sizes[self.sizes == 0] = 1

    def package(self, rtol):
        return me.simulate(self.model, DAYS, rtol=rtol).values

    def peers(self):
        if system_of(self.model).lags:
            return {"JiTCDDE": on_jitcdde(self.model, DAYS, self.sizes)}
        return {f"solve_ivp, {m}": on_solve_ivp(self.model, DAYS, self.sizes, m) for m in ("DOP853", "LSODA")}

    def error(self, values):
        return (np.abs(values - self.exact) / self.sizes).max()


def time_for(error, seconds, errors):
    """Interpolated between runs, on logarithmic axes."""
    order = np.argsort(errors)
    return np.exp(np.interp(np.log(error), np.log(errors)[order], np.log(seconds)[order]))


def test_saim_at_equal_error(race):
    problem = Problem(SAIM)
    theirs = partial(problem.peers()["JiTCDDE"], 1e-8)
    error = problem.error(theirs())
    assert error < 1e-5
    rtol = next(rtol for rtol in OURS if problem.error(problem.package(rtol)) <= error)
    contestants = {"mediaepi": partial(problem.package, rtol), "JiTCDDE": theirs}
    times = race("saim at tau = 2, 1000 days", contestants, rounds=15)
    for name, values in times.results.items():
        race.figure(f"saim, error of {name}", problem.error(values), "of the peak")
    race.figure("me.simulate on saim, ahead of JiTCDDE", times.ratio("JiTCDDE", "mediaepi"), "x", ">= 30")


@pytest.mark.parametrize("name", MODELS)
def test_error_against_time(race, name):
    problem, curves = Problem(MODELS[name]), {}
    solvers = {"mediaepi": (problem.package, OURS)} | {k: (run, THEIRS) for k, run in problem.peers().items()}
    for solver, (run, tolerances) in solvers.items():
        seconds = [
            min(repeat(partial(run, rtol), timer=process_time, number=1, repeat=2)) for rtol in tolerances
        ]
        curves[solver] = seconds, [problem.error(run(rtol)) for rtol in tolerances]
        race.curve(name, solver, *curves[solver])
    ours = curves.pop("mediaepi")
    for _, errors in curves.values():
        assert errors[-1] < 1e-6  # the peers converge on our answer
    lead = min(time_for(1e-6, *curve) for curve in curves.values()) / time_for(1e-6, *ours)
    race.figure(
        f"{name} at an error of 1e-6, ahead of {'JiTCDDE' if 'JiTCDDE' in curves else 'solve_ivp'}", lead, "x"
    )
