"""Likelihoods that are known exactly, and a particle filter that copies whole histories."""

import ctypes

import numpy as np
import pandas as pd
from scipy import stats

import mediaepi as me
from mediaepi.compiler.tapes import generator
from mediaepi_kernels.codegen.tape import LANES, RESAMPLING_STREAM

DT, SPREAD = 0.25, 0.3
SEEN = [0.8, 1.3, 0.2, -1.1, np.nan, -0.4, 1.2, 1.6, 0.1, -1.3, -1.0, 0.5]
DELAYED = me.Model({"x": "-a*x(t - tau) + xi"}, {"a": 1, "tau": 1}, noise=["xi"], signed=["x"])
HOW = {"observe": {"y": "x"}, "spread": SPREAD, "dt": DT, "seed": 1}

SIR = me.Model(
    flows={"infection": "S -> I: beta*S*I/12", "recovery": "I -> R: gamma*I"},
    parameters={"beta": 1.5, "gamma": 0.4},
    initial={"S": 10, "I": 2},
)
ILL = [3, 4, 7, 3, 2]
IN_PEOPLE = {"observe": {"y": "I + 0.1"}, "loss": "poisson", "dt": 0.5, "method": "binomial", "seed": 1}


def daily(values, **more):
    return pd.DataFrame({"y": values, **more}, index=np.arange(1.0, len(values) + 1))


def kalman(a=1.0, tau=1.0, seen=SEEN, later=(), spread=SPREAD):
    """For `DELAYED`: the log-likelihood, and the daily mean and variance. `later` has (a, tau) by day."""
    size = 40
    mean, cover, total, found = np.zeros(size), np.zeros((size, size)), 0.0, []
    for y, (a, tau) in [*((y, (a, tau)) for y in seen), *((np.nan, values) for values in later)]:
        step, (back, share) = np.eye(size, k=-1), divmod(tau / DT, 1)
        step[0, 0] = 1
        step[0, int(back) : int(back) + 2] -= a * DT * np.array([1 - share, share])
        for _ in range(4):
            mean, cover = step @ mean, step @ cover @ step.T
            cover[0, 0] += DT
        if not np.isnan(y):
            variance, miss = cover[0, 0] + spread**2, y - mean[0]
            total -= (np.log(2 * np.pi * variance) + miss**2 / variance) / 2
            mean, cover = mean + cover[0] * miss / variance, cover - np.outer(cover[0], cover[0]) / variance
        found.append((mean[0], cover[0, 0]))
    return total, *np.array(found).T


def summed_over_states(beta=1.5, gamma=0.4, first=2, counts=False):
    """For `SIR`: the log-likelihood of `ILL`, and the mean of I. With `counts`, it counts infections."""
    S, I = (x.ravel() for x in np.mgrid[:13, :13])
    infected, recovered = S[:, None] - S, (S + I)[:, None] - (S + I)
    step = stats.binom.pmf(infected, S[:, None], -np.expm1(-beta * I[:, None] / 12 * 0.5))
    step *= stats.binom.pmf(recovered, I[:, None], -np.expm1(-gamma * 0.5))
    chances, total, means = ((12 - first == S) & (first == I)) * 1.0, 0.0, []
    for y in ILL:
        chances = chances @ (
            step @ step * stats.poisson.pmf(y, (np.maximum(infected, 0) if counts else I) + 0.1)
        )
        total, chances = total + np.log(chances.sum()), chances / chances.sum()
        means.append(chances @ I)
    return total, means


def resampling_uniform(seed, stop):
    rows, paths = np.empty((4, LANES)), np.arange(LANES)
    draw = ctypes.CFUNCTYPE(None, *[ctypes.c_uint64] * 7)(generator().address("uniforms"))
    draw(rows.ctypes.data, paths.ctypes.data, seed, RESAMPLING_STREAM, 1, stop, 1)
    return rows[0, 0]


def plain_filter(drift, history, steps, weigh, particles, dt, seed):
    """Euler's steps for the states of `history(t)`, with white noise on the first, and the package's numbers.

    `drift(past)` and `weigh(stop, past)` read `past(state, age)`. Returns the log-likelihood, the effective
    sizes and the filtered means.
    """
    walk = me.Model({"w": "xi"}, noise=["xi"], signed=["w"])
    ens = me.ensemble(
        walk, particles, steps[-1] * dt, dt, seed=seed, accuracy=np.inf, record={"w": me.Paths(dt)}
    )
    kicks, before = np.diff(ens["w"]["w"]), 400
    paths = [np.tile(history(n * dt), (particles, 1)) for n in range(-before, 1)]

    def past(state, age=0.0):
        back, share = divmod(round(age / dt, 9), 1)
        return (1 - share) * paths[-1 - int(back)][:, state] + share * paths[-2 - int(back)][:, state]

    total, sizes, means = 0.0, [], []
    for stop, last in enumerate(steps):
        for step in range(len(paths) - before - 1, last):
            paths.append(paths[-1] + dt * np.transpose(drift(past)))
            paths[-1][:, 0] += kicks[:, step]
        weights = np.exp(weigh(stop, past)) * np.ones(particles)
        total, weights = total + np.log(weights.mean()), weights / weights.sum()
        sizes.append(1 / np.square(weights).sum())
        means.append(weights @ paths[-1])
        ends = np.floor(resampling_uniform(seed, stop) + particles * weights.cumsum())
        paths[:] = np.array(paths)[:, ends.searchsorted(np.arange(particles), side="right")]
    return total, sizes, np.transpose(means)
