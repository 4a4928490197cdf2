"""Time to a given accuracy, Heun against Euler: the stationary variance of Q just beyond a Hopf point.

Bias and sampling error are kept apart. Large runs measure each method's bias against a reference with a far
shorter step than Heun needs. Each then races at the step that gives a bias of 1%, with the same number of
paths: enough for a standard error of about 0.5%.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

import mediaepi as me

TAU = 13.0  # the Hopf point is at 12.56
MODEL = me.load("seaqvr").replace(tau=TAU, K=2e-5)
SETTLED, T_END = 1500, 4000
BIAS, RACE_PATHS = 0.01, 320
ORDERS = {"euler": 1, "heun": 2}
# Steps go by their number in one delay, so that the interpolation of the delay is the same for all.
LADDERS = {"euler": (650, 1300, 2600), "heun": (26, 37, 52)}
REFERENCE = 650


class Measured(NamedTuple):
    value: float
    error: float


@cache
def endemic_state():
    return next(state for state in me.equilibria(MODEL) if state.endemic)


def variance(method, steps_in_delay, paths, seed):
    centre = endemic_state()["Q"]
    run = me.ensemble(
        MODEL,
        paths,
        T_END,
        TAU / steps_in_delay,
        seed=seed,
        method=method,
        history=endemic_state(),
        initial={"Q": centre + 1},
        record={"Q": me.Paths(4.0, of="Q", after=SETTLED)},
        threads=1,
    )
    samples = run["Q"]["Q"]
    by_path = np.square(samples - samples.mean()).mean(axis=1)
    return Measured(by_path.mean(), by_path.std(ddof=1) / math.sqrt(paths))


def bias(measured, reference):
    return Measured(
        measured.value / reference.value - 1, math.hypot(measured.error, reference.error) / reference.value
    )


def steps_for_target(race, method, reference):
    """Fits bias = c dt^order to a ladder of steps, and checks that this law holds on every rung."""
    ladder = np.array(LADDERS[method])
    found = [bias(variance(method, steps, 2048, seed=steps + 1), reference) for steps in ladder.tolist()]
    (values, errors), powers = np.transpose(found), (TAU / ladder) ** ORDERS[method]
    slope = values @ powers / (powers @ powers)
    assert np.all(np.abs(values - slope * powers) < 4 * errors + 0.05 * np.abs(values))
    for steps, (value, error) in zip(ladder, found, strict=True):
        race.figure(f"bias of {method} at dt = {TAU / steps:.3g} (+- {100 * error:.1f})", 100 * value, "%")
    return math.ceil(TAU / (BIAS / abs(slope)) ** (1 / ORDERS[method]))


def test_time_to_a_given_accuracy(race):
    reference = variance("heun", REFERENCE, 4096, seed=1)
    steps = {method: steps_for_target(race, method, reference) for method in ORDERS}
    assert (steps["heun"] / REFERENCE) ** 2 < 0.02  # so the reference has under a fiftieth of the target bias

    times = race(
        "variance of Q near a Hopf point, bias 1% and standard error 0.5%",
        {method: lambda method=method: variance(method, steps[method], RACE_PATHS, 2) for method in ORDERS},
        rounds=2,
    )
    for method in ORDERS:
        miss = bias(times.results[method], reference)
        assert abs(miss.value) < BIAS + 3 * miss.error
        race.figure(f"dt of {method} for a bias of 1%", TAU / steps[method], "days")
        race.figure(f"error of {method} in the race (+- {100 * miss.error:.1f})", 100 * miss.value, "%")
    race.figure("Heun ahead of Euler at equal accuracy", times["euler"] / times["heun"], "x")
