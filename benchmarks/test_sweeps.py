"""A 200 x 200 sweep of the peak of sirb over 200 days, against a loop of solve_ivp on a sample of the grid.

The loop gets every advantage: equations written by hand, an event for the peak, and the cheapest method and
tolerance that reach the same accuracy on that sample.
"""

import time
from itertools import product

import numpy as np
from scipy.integrate import solve_ivp

import mediaepi as me

MODEL = me.load("sirb")
GRID = {"beta": np.linspace(0.3, 0.8, 200), "alpha": np.geomspace(1e-6, 1e-4, 200)}
DAYS, ACCURACY = 200, 1e-4
CELLS = np.random.default_rng(1).integers(200, size=(2, 60))
SAMPLE = list(zip(GRID["beta"][CELLS[0]].tolist(), GRID["alpha"][CELLS[1]].tolist(), strict=True))
FIXED = [
    MODEL.parameters[name] for name in ("mu", "sigma_S", "sigma_I", "gamma", "h", "q", "rho", "theta", "d")
]


def slopes(t, y, beta, alpha):
    mu, sigma_s, sigma_i, gamma, h, q, rho, theta, d = FIXED
    s1, s2, i1, i2, r1, r2, news = y.tolist()
    force, told = beta * (i1 + sigma_i * i2), alpha * news
    cure1, cure2 = gamma * i1 / (1 + h * i1), gamma * i2 / (1 + h * i2)
    return [
        mu - (force + mu + told) * s1 + q * s2,
        told * s1 - (sigma_s * force + mu + q) * s2,
        force * s1 - cure1 - (mu + told) * i1 + q * i2,
        sigma_s * force * s2 - cure2 - (mu + q) * i2 + told * i1,
        cure1 - (mu + told) * r1 + q * r2,
        cure2 - (mu + q) * r2 + told * r1,
        rho * (i1 + theta * i2) - d * news,
    ]


def growth(*arguments):
    return sum(slopes(*arguments)[2:4])


def loop(method, rtol):
    peaks, start = [], np.array(list(MODEL.initial.values()))
    for point in SAMPLE:
        run = solve_ivp(
            slopes, (0, DAYS), start, method, events=growth, args=point, rtol=rtol, atol=1e-5 * rtol
        )
        peaks.append(max(y[2] + y[3] for y in (start, *run.y_events[0], run.y[:, -1])))
    return np.array(peaks)


def package():
    result = me.sweep(MODEL, GRID, {"peak": me.PeakSize("I1 + I2")}, t_end=DAYS, rtol=ACCURACY, threads=1)
    return result.values["peak"][*CELLS]


def error(peaks, reference):
    return np.abs(peaks / reference - 1).max()


def cheapest_setting(reference):
    seconds = {}
    for setting in product(("RK45", "DOP853", "LSODA"), (1e-3, 1e-4, 1e-5, 1e-6)):
        began = time.process_time()
        if error(loop(*setting), reference) <= ACCURACY:
            seconds[setting] = time.process_time() - began
    return min(seconds, key=seconds.get)


def test_sweep_against_solve_ivp(race):
    reference = loop("DOP853", 1e-10)
    method, rtol = cheapest_setting(reference)
    theirs = f"solve_ivp ({method}, rtol {rtol:g}), {len(SAMPLE)} points"
    package()
    times = race(
        "peak of sirb over 200 days, one thread",
        {"me.sweep, 40,000 points": package, theirs: lambda: loop(method, rtol)},
        rounds=3,
    )
    ours = error(times.results["me.sweep, 40,000 points"], reference)
    assert ours <= ACCURACY
    whole_loop = times[theirs] * 200**2 / len(SAMPLE)
    race.figure("largest relative error of me.sweep on the sample", 1e6 * ours, "ppm", target="<= 100")
    race.figure(
        "me.sweep ahead of solve_ivp", whole_loop / times["me.sweep, 40,000 points"], "x", target=">= 100"
    )
