"""One SEAQVR ensemble, by Euler-Maruyama on one thread, in each of the ways that users have.

Each contestant takes a number of paths and returns Q at the end of each.
"""

import ctypes
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numba
import numpy as np

import mediaepi as me

STEPS, LAG, DT, SIGMA = 12800, 1500, 0.01, 0.003
MODEL = me.load("seaqvr").replace(tau=LAG * DT, K=SIGMA**2, epsilon=1)
START = np.array([552030.54, 1405470.79, 87494.34, 71667.036, 4741153.57, 3856083.91])
HISTORY = dict(zip("SEAQVR", START, strict=True))
NAMES = ["Omega", "eta", "Gamma", "mu", "N", "beta0", "beta_g", "phi", "alpha", "rho", "delta", "gamma", "k"]
PARAMETERS = (*(MODEL.parameters[name] for name in NAMES), SIGMA)

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}


def run(paths, model=MODEL, steps=STEPS, **options):
    """The package's ensemble, with any argument changed."""
    usual = {"seed": 1, "threads": 1, "history": HISTORY}
    return me.ensemble(model, paths, steps * DT, DT, **usual | options)


def package(paths):
    return run(paths)["end"]["Q"]


def c_library(name, flags):
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name(f"{name}.c"), f"{folder}/{name}.so"
        command = ["gcc", "-O3", *flags.split(), "-fno-math-errno", "-shared", "-fPIC"]
        subprocess.run([*command, source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(library)


@cache
def _yardstick_loop(flags):
    loop = c_library("seaqvr", flags).seaqvr
    array = np.ctypeslib.ndpointer(np.float64)
    loop.argtypes = [array, array, *[ctypes.c_long] * 3, ctypes.c_double, ctypes.c_uint32, array]
    return loop


def yardstick(paths, flags="-march=native"):
    out = np.empty((paths, 6))
    _yardstick_loop(flags)(np.array(PARAMETERS), START, paths, STEPS, LAG, DT, 1, out)
    return out[:, 3]


def _step_with(arctan, DT=DT):
    def step(S, E, A, Q, V, R, reported, z, p):
        Omega, eta, Gamma, mu, N, beta0, beta_g, phi, alpha, rho, delta, gamma, k, sigma = p
        news = arctan(Q - reported)
        damp = 1 / (1 + k * news)
        from_s = beta0 / N * A * S * damp * (DT - sigma * DT**0.5 * news * damp * z)
        from_v = beta_g / N * DT * A * V
        return (
            S + DT * ((1 - eta) * Omega + Gamma * V - mu * S) - from_s,
            E - DT * (phi + mu) * E + from_s + from_v,
            A + DT * (alpha * phi * E - (rho + mu + delta) * A),
            Q + DT * ((1 - alpha) * phi * E - (gamma + mu + delta) * Q),
            V + DT * (eta * Omega - (Gamma + mu) * V) - from_v,
            R + DT * (rho * A + gamma * Q - mu * R),
        )

    return step


def numpy_across_paths(paths):
    step, rng = _step_with(np.arctan), np.random.default_rng(1)
    x, ring = [np.full(paths, value) for value in START], np.full((LAG, paths), START[3])
    for i in range(STEPS):
        ring[i % LAG], x = x[3], step(*x, ring[i % LAG], rng.standard_normal(paths), PARAMETERS)
    return x[3]


@cache
def path_by_path(dt=DT, lag=LAG, steps=STEPS, stride=STEPS):
    """The plain Numba loop. It returns Q after every `stride` steps, shaped (paths, times)."""
    step = numba.njit(_step_with(np.arctan, dt), fastmath=True, error_model="numpy", inline="always")

    @numba.njit(fastmath=True, error_model="numpy")
    def loop(paths, p, rng, start, kick):
        out, ring = np.empty((paths, steps // stride)), np.empty(lag)
        for path in range(paths):
            S, E, A, Q, V, R = start
            ring[:] = Q
            Q += kick
            for sample in range(steps // stride):
                for i in range(sample * stride, (sample + 1) * stride):
                    reported, ring[i % lag] = ring[i % lag], Q
                    S, E, A, Q, V, R = step(S, E, A, Q, V, R, reported, rng.standard_normal(), p)
                out[path, sample] = Q
        return out

    return loop


def numba_loop(paths):
    return path_by_path()(paths, PARAMETERS, np.random.default_rng(1), tuple(START), 0.0)[:, 0]


@cache
def _jax_scan():
    """It scans one delay at a time, so that the ring is an input and an output, and is never updated."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    step = _step_with(jnp.arctan)

    def advance(x, inputs):
        return step(*x, *inputs, PARAMETERS), x[3]

    def solve(paths):
        x = tuple(jnp.full(paths, value) for value in START)
        past = jnp.full((LAG, paths), START[3])
        for first in range(0, STEPS, LAG):
            count = min(LAG, STEPS - first)
            noise = jax.random.normal(jax.random.key(first), (count, paths))
            x, past = jax.lax.scan(advance, x, (past[:count], noise))
        return x[3]

    return jax.jit(solve, static_argnums=0)


def jax_scan(paths):
    return np.asarray(_jax_scan()(paths))


def assert_agree(first, *others):
    """The contestants draw different noise, so they agree in distribution."""
    for other in others:
        error = np.sqrt(1 / len(first) + 1 / len(other))
        assert abs(other.mean() - first.mean()) < 4.5 * error * first.std()
        assert abs(other.std() / first.std() - 1) < 4.5 * error
