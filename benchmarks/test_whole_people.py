"""An SEIR ensemble in whole people, beside the C yardstick `binomial.c` and a plain Numba loop."""

from functools import partial

import numpy as np
import pytest
from children import PEAK_KILOBYTES, numbers_from
from contestants import AVX2
from people_contestants import DT, FLOWS, SEIR, STEPS, package, path_by_path, run, yardstick
from scipy import stats

import mediaepi as me


@pytest.mark.parametrize("people", [1000, 10**6, 10**10])
def test_peers(race, people):
    runners = {"mediaepi": (package, 8192), "C yardstick": (yardstick, 8192), "Numba": (path_by_path, 1024)}
    times = race(
        f"SEIR among {people:,} whole people, one thread",
        {name: partial(function, people, paths) for name, (function, paths) in runners.items()},
        rounds=15,
        work={name: paths * STEPS for name, (_, paths) in runners.items()},
    )
    for name in ("C yardstick", "Numba"):
        assert stats.ks_2samp(times.results["mediaepi"], times.results[name]).pvalue > 1e-4
    ratio = times.ratio("mediaepi", "C yardstick")
    race.figure(f"{people:,} whole people, of the yardstick's time", ratio, "x", "<= 1.0")
    race.figure(f"{people:,} whole people, ahead of Numba", times.ratio("Numba", "mediaepi"), "x", ">= 5")


ON_AVX2 = """
from functools import partial
from timeit import timeit
from people_contestants import *
both = partial(package, %d, 4096), partial(yardstick, %d, 4096, "-march=haswell")
print(*np.min([[timeit(one, number=1) for one in both] for _ in range(15)], axis=0), *both[0]()[:64])
"""


@pytest.mark.parametrize("people", [1000, 10**6])
def test_avx2(race, people):
    ours, theirs, *ends = numbers_from(ON_AVX2 % (people, people), **AVX2)
    np.testing.assert_array_equal(ends, package(people, 64))
    race.figure(
        f"{people:,} whole people on AVX2, of the yardstick's time there", ours / theirs, "x", "<= 1.0"
    )


def test_what_a_model_adds(race):
    def changed(infection=FLOWS["infection"], more=None, **keys):
        return me.Model(**SEIR.to_dict() | {"flows": FLOWS | {"infection": infection} | (more or {})} | keys)

    turnover = {"birth": "-> S: N/25000", **{f"death_{x}": f"{x} ->: {x}/25000" for x in "SEIR"}}
    models = {
        "SEIR": SEIR,
        "news of weekly cases": changed(FLOWS["infection"] + "/(1 + window(onset, 3, 10)/N)"),
        "gamma noise": changed(FLOWS["infection"] + "*(1 + 0.2*xi)", noise=["xi"]),
        "births and deaths": changed(more=turnover),
    }
    runners = {name: partial(run, model, 4096) for name, model in models.items()}
    times = race("whole people, other models", runners, 15, dict.fromkeys(runners, 4096 * STEPS))
    for name, model in list(models.items())[1:]:
        exact = me.simulate(model, [STEPS * DT])["R"][0]
        assert np.median(times.results[name]["end"]["R"]) == pytest.approx(exact, rel=0.02)
        race.figure(f"whole people with {name}, of the plain SEIR", times.ratio(name, "SEIR"), "x")


def test_threads(race):
    runners = {f"{threads} thread(s)": partial(run, SEIR, 65_536, threads=threads) for threads in (1, 2)}
    times = race("whole people on threads", runners, 11, dict.fromkeys(runners, 65_536 * STEPS))
    np.testing.assert_array_equal(*(result["end"].values for result in times.results.values()))
    race.figure("whole people on two threads, of the throughput on one", times.ratio(*runners), "x", ">= 1.8")


PEAK_MEMORY = f"""{PEAK_KILOBYTES}
import mediaepi as me
record = {{"end": me.Final(), "band": me.Moments(1.0), "size": me.Density("R", at=200)}}
ens = me.ensemble(me.Model(**%r), %d, 200, 0.25, method="binomial", seed=1, threads=2, record=record)
print(peak_kilobytes(), ens["end"].values.sum(axis=0).min())
"""


def test_peak_memory(race):
    numbers_from(PEAK_MEMORY % (SEIR.to_dict(), 32))  # so that compilation is not counted
    kilobytes, people = numbers_from(PEAK_MEMORY % (SEIR.to_dict(), 10**6))
    assert people == 10**6
    race.figure("peak memory, 10^6 paths of whole people", kilobytes * 1024 / 1e6, "MB", "< 500")
