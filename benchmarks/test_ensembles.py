"""The ensemble loop on one thread, beside the C yardstick and what users write today."""

from functools import partial

import contestants
import numpy as np
import pytest
from children import numbers_from
from contestants import AVX2, MODEL, STEPS, assert_agree, package, run, yardstick

import mediaepi as me

PATHS = 4096


def race_paths(race, title, runners, rounds):
    """`runners` maps a name to a function and its number of paths."""
    work = {name: paths * STEPS for name, (_, paths) in runners.items()}
    return race(title, {name: partial(*runner) for name, runner in runners.items()}, rounds, work)


def test_peers(race):
    peers = {
        "Numba, path by path": (contestants.numba_loop, 1024),
        "NumPy across paths": (contestants.numpy_across_paths, PATHS),
        "JAX scan": (contestants.jax_scan, 1024),
    }
    runners = {"mediaepi": (package, PATHS), "C yardstick": (yardstick, PATHS), **peers}
    times = race_paths(race, "seaqvr, Euler-Maruyama, one thread", runners, rounds=21)
    race.headline()
    assert_agree(*times.results.values())
    race.figure(
        "ahead of the best of Numba, NumPy and JAX",
        min(times.ratio(peer, "mediaepi") for peer in peers),
        "x",
        ">= 3.5",
    )
    race.figure("seaqvr, of the yardstick's time", times.ratio("mediaepi", "C yardstick"), "x", "<= 1.0")


RESPONSES = {
    "exp": "beta0*exp(-(k + sqrt(K)*xi)*Q(t - tau)/1e4)",
    "log": "beta0/(1 + (k + sqrt(K)*xi)*log(1 + Q(t - tau)))",
    "a power": "beta0/(1 + (k + sqrt(K)*xi)*(Q(t - tau)/1e4)^1.7)",
}


def with_response(beta):
    return me.Model(**MODEL.to_dict() | {"definitions": {"beta": beta}})


def test_other_functions(race):
    def ends(model, paths):
        return run(paths, model)["end"]["Q"]

    models = {name: with_response(beta) for name, beta in RESPONSES.items()}
    runners = {f"mediaepi, {name}": (partial(ends, model), PATHS) for name, model in models.items()}
    runners["C yardstick"] = (yardstick, PATHS)
    times = race_paths(race, "seaqvr with other responses to the news", runners, rounds=21)
    for name, model in models.items():
        without_noise = me.simulate(model, [STEPS * contestants.DT], history=contestants.HISTORY)["Q"][-1]
        assert times.results[f"mediaepi, {name}"].mean() == pytest.approx(without_noise, rel=1e-3)
        ratio = times.ratio(f"mediaepi, {name}", "C yardstick")
        race.figure(f"a model with {name}, of the yardstick's time", ratio, "x", "<= 1.1")


def test_recorders(race):
    records = {
        "Final": {},
        "and Moments": {"band": me.Moments(every=1.0)},
        "and Density": {"joint": me.Density("S", "Q", every=1.0, stationary=False)},
        "and Peak": {"top": me.Peak("Q")},
    }
    records["and all three"] = {name: recorder for own in records.values() for name, recorder in own.items()}
    records["and Threshold"] = {"over": me.Threshold("Q", 71_668)}

    def ends(record, paths):
        return run(paths, record={"end": me.Final(), **record})["end"]["Q"]

    runners = {name: (partial(ends, record), PATHS) for name, record in records.items()}
    times = race_paths(race, "recorders, once a day", runners, rounds=31)
    for name in list(records)[1:]:
        np.testing.assert_array_equal(times.results[name], times.results["Final"])
        extra = 100 * (times.ratio(name, "Final") - 1)
        race.figure(f"on top of Final: {name.removeprefix('and ')}", extra, "%", "<= 15")


OTHER_CPU = """
import time
from contestants import *
best = {}
for _ in range(%d):
    for contestant in (lambda: yardstick(2048, "-march=haswell"), lambda: package(2048)):
        began, ends = time.perf_counter(), contestant()
        best[contestant.__code__] = min(best.get(contestant.__code__, 1e9), time.perf_counter() - began)
print(*best.values(), *ends[:64])
"""


@pytest.mark.parametrize(
    ("name", "cpu", "rounds"), [("AVX2", AVX2, 30), ("generic", {"NUMBA_CPU_NAME": "generic"}, 5)]
)
def test_other_cpus(race, name, cpu, rounds):
    theirs, ours, *ends = numbers_from(OTHER_CPU % rounds, **cpu)
    np.testing.assert_allclose(ends, package(64), rtol=1e-12)
    race.figure(f"{name} target, of the time of the yardstick on AVX2", ours / theirs, "x")
