"""One SEIR ensemble in whole people, on one thread. Each contestant returns R at the end of each path."""

import ctypes
from functools import cache

import numba
import numpy as np
from contestants import c_library

import mediaepi as me

BETA, SIGMA, GAMMA, FIRST, STEPS, DT = 0.5, 0.25, 0.2, 10, 800, 0.25
FLOWS = {"infection": "S -> E: beta*S*I/N", "onset": "E -> I: sigma*E", "recovery": "I -> R: gamma*I"}
PARAMETERS = {"beta": BETA, "sigma": SIGMA, "gamma": GAMMA, "N": 10**6}
SEIR = me.Model(flows=FLOWS, parameters=PARAMETERS, initial={"S": f"N - {FIRST}", "I": FIRST})


def run(model, paths, **options):
    return me.ensemble(
        model, paths, STEPS * DT, DT, **{"method": "binomial", "seed": 1, "threads": 1} | options
    )


def package(people, paths):
    return run(SEIR.replace(N=people), paths)["end"]["R"]


@cache
def _yardstick_loop(flags):
    loop, array = c_library("binomial", flags).seir, np.ctypeslib.ndpointer(np.float64)
    loop.argtypes = [array, ctypes.c_long, ctypes.c_long, ctypes.c_double, ctypes.c_uint32, array]
    return loop


def yardstick(people, paths, flags="-march=native"):
    out = np.empty(paths)
    _yardstick_loop(flags)(np.array([BETA, SIGMA, GAMMA, people, FIRST]), paths, STEPS, DT, 1, out)
    return out


binomial = np.random.binomial


@numba.njit
def path_by_path(people, paths):
    out, onset, recovery = np.empty(paths), -np.expm1(-SIGMA * DT), -np.expm1(-GAMMA * DT)
    for path in range(paths):
        S, E, I, R = people - FIRST, 0, FIRST, 0
        for _ in range(STEPS):
            a = binomial(S, -np.expm1(-BETA * I / people * DT))
            b, c = binomial(E, onset), binomial(I, recovery)
            S, E, I, R = S - a, E + a - b, I + b - c, R + c
        out[path] = R
    return out
