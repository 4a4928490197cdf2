"""Time to a given accuracy: the stationary variance of Q just beyond a Hopf point.

Bias and sampling error are kept apart. Large runs measure each method's bias against a reference with a far
shorter step than Heun needs. Each then races at the step that gives a bias of 1%, with the same number of
paths: enough for a standard error of about 0.5%. Then the call that chooses its step races a plain loop.
"""

import math
from functools import partial
from typing import NamedTuple

import contestants
import numpy as np
from matplotlib.figure import Figure as Canvas
from step_cases import CASES, KICK, hopf_variance
from step_cases import HOPF as MODEL

import mediaepi as me

TAU = MODEL.parameters["tau"]
SETTLED, T_END = 1500, 4000
BIAS, RACE_PATHS, LOOP_PATHS, PATHS = 0.01, 320, 48, 10_000
ORDERS = {"euler": 1, "heun": 2}
# Steps go by their number in one delay, so that the interpolation of the delay is the same for all.
LADDERS = {"euler": (650, 1300, 2600), "heun": (26, 37, 52)}
REFERENCE = 650


class Measured(NamedTuple):
    value: float
    error: float


def measured(samples):
    by_path = np.square(samples - samples.mean()).mean(axis=1)
    return Measured(by_path.mean(), by_path.std(ddof=1) / math.sqrt(len(samples)))


def variance(method, steps_in_delay, paths, seed):
    run = me.ensemble(
        MODEL,
        paths,
        T_END,
        TAU / steps_in_delay,
        seed=seed,
        method=method,
        accuracy=math.inf,
        record={"Q": me.Paths(4.0, of="Q", after=SETTLED)},
        threads=1,
        **KICK,
    )
    return measured(run["Q"]["Q"])


def by_numba(steps_in_delay, paths):
    dt = TAU / steps_in_delay
    stride = round(4 / dt)
    loop = contestants.path_by_path(dt, steps_in_delay, round(T_END / dt), stride)
    sigma = math.sqrt(MODEL.parameters["epsilon"] * MODEL.parameters["K"])
    start = tuple(KICK["history"][name] for name in "SEAQVR")
    samples = loop(paths, (*contestants.PARAMETERS[:-1], sigma), np.random.default_rng(1), start, 1.0)
    return measured(samples[:, round(SETTLED / dt / stride) :])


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
    return math.ceil(TAU / (BIAS / abs(slope)) ** (1 / ORDERS[method])), values


def test_time_to_a_given_accuracy(race):
    reference = variance("heun", REFERENCE, 4096, seed=1)
    found = {method: steps_for_target(race, method, reference) for method in ORDERS}
    steps = {method: count for method, (count, _) in found.items()}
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

    case = CASES["seaqvr near its Hopf point"]
    in_time = {"it": me.Moments(every=4.0, of="Q", after=SETTLED)}
    calls = race(
        "the same with the step left out, for a path",
        {
            "Numba": partial(by_numba, steps["euler"], LOOP_PATHS),
            "mediaepi": partial(case.run, PATHS, threads=1),
            "mediaepi, 1000 paths": partial(case.run, 1000, threads=1),
            "mediaepi, Moments": partial(case.run, PATHS, threads=1, record=in_time),
        },
        rounds=3,
    )
    miss = bias(calls.results["Numba"], reference)
    assert abs(miss.value) < BIAS + 3 * miss.error
    for name, run in list(calls.results.items())[1:]:
        ahead = calls["Numba"] / LOOP_PATHS / (calls[name] / run.paths)
        target = ">= 100" if name == "mediaepi" else None
        race.figure(f"without dt, ahead of Numba's Euler: {name}, dt = {run.dt:.3g}", ahead, "x", target)
    own = hopf_variance(calls.results["mediaepi"]["it"]) / reference.value - 1
    assert abs(own) < 1.5 * BIAS
    race.figure("bias of the call without dt (+- 0.2)", 100 * own, "%")

    seconds = {method: times[method] * PATHS / RACE_PATHS for method in ORDERS}
    lines = {"Euler, plain Numba loop": ("euler", calls["Numba"] * PATHS / LOOP_PATHS)}
    lines |= {f"{method.title()}, mediaepi": (method, seconds[method]) for method in ORDERS}
    by_law = BIAS * (calls.results["mediaepi"].dt * steps["heun"] / TAU) ** 2  # too small to measure well
    race.picture("bias-against-cost.png", drawn(lines, found, calls["mediaepi"], by_law))


def drawn(lines, found, seconds, own_bias):
    """Each line is the fitted law through the measured biases. A time is in proportion to the steps."""
    canvas = Canvas(figsize=(7, 4), layout="constrained")
    ax, span = canvas.add_subplot(), np.geomspace(0.003, 0.2)
    for colour, (name, (method, at_target)) in zip(("C7", "C0", "C1"), lines.items(), strict=True):
        steps, biases = found[method]
        ax.loglog(at_target * (BIAS / span) ** (1 / ORDERS[method]), span, color=colour, label=name)
        ax.plot(at_target * np.array(LADDERS[method]) / steps, biases, "o", color=colour, markersize=4)
    ax.plot(seconds, own_bias, "k*", markersize=12, label="The call without dt, choosing included")
    ax.axhline(BIAS, color="k", linestyle=":", linewidth=1)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel=f"seconds for {PATHS:,} paths on one thread", ylabel="bias in the variance of Q")
    canvas.legend(loc="outside upper center", ncols=2, frameon=False)
    return canvas
