"""What a fresh process pays: imports, compilation and memory."""

import itertools
from functools import partial

import pytest
from children import PEAK_KILOBYTES, numbers_from

IMPORT = (
    "import time, numpy; began = time.perf_counter(); import mediaepi; print(time.perf_counter() - began)"
)
FIRST_RESULT = """
import mediaepi as me
print(me.ensemble(me.load("seaqvr").replace(K=1e-3), 64, 1, 0.01, seed=1)["end"]["Q"][0])
"""
LARGE_MODEL = """
import time
import mediaepi as me
from test_scaling import towns
began = time.perf_counter()
me.ensemble(towns(200), 32, 1, 0.01, method="heun")
print(time.perf_counter() - began)
"""
NEW_MODEL = """
import time
began = time.perf_counter()
import mediaepi as me
equations = {}
for i in range(5):
    infection = f"(%r + sigma*xi)*S{i}*(I{i} + 0.1*I{(i + 1) %% 5})/(1 + atan(I{i}(t - tau)))"
    equations |= {f"S{i}": f"0.2*I{i} - {infection}", f"I{i}": f"{infection} - 0.2*I{i}"}
model = me.Model(equations, {"tau": 1, "sigma": 0.01}, dict.fromkeys(equations, 0.5), noise=["xi"])
end = me.ensemble(model, 32, 1, 0.01, method=%r)["end"]
print(time.perf_counter() - began, *end["S0"] + end["I0"])
"""
PEAK_MEMORY = f"""{PEAK_KILOBYTES}
import mediaepi as me
from contestants import run
band = run(%d, steps=%d, threads=2, record={{"band": me.Moments(every=%f)}})["band"]
assert abs(band.mean["Q"][-1] - 71667) < 3
print(peak_kilobytes())
"""


def test_import(race):
    best = min(numbers_from(IMPORT)[0] for _ in range(7))
    race.figure("import mediaepi, beyond NumPy", 1e3 * best, "ms", "<= 50")


def test_cold_and_warm_start(race, tmp_path):
    folders = (str(tmp_path / str(number)) for number in itertools.count())
    runners = {
        "import numba, sympy": partial(numbers_from, "import numba, sympy"),
        "mediaepi, empty cache": lambda: numbers_from(FIRST_RESULT, MEDIAEPI_CACHE_DIR=next(folders)),
        "mediaepi, second process": partial(
            numbers_from, FIRST_RESULT, MEDIAEPI_CACHE_DIR=str(tmp_path / "0")
        ),
    }
    times = race("a fresh process, to the first result", runners, rounds=5)
    assert times.results["mediaepi, empty cache"] == times.results["mediaepi, second process"]
    race.figure("first result with an empty cache", times["mediaepi, empty cache"], "s", "< 10")
    ratio = times.ratio("mediaepi, second process", "import numba, sympy")
    race.figure("first result of a second process, of import numba, sympy", ratio, "x", "< 2.5")


@pytest.mark.parametrize("method", ["euler", "heun"])
def test_a_new_model_of_ten_states(race, tmp_path, method):
    """Each is in a fresh process, with its imports. The first one caches the package's own kernels."""
    runs = [
        numbers_from(NEW_MODEL % (0.5 + n / 100, method), MEDIAEPI_CACHE_DIR=str(tmp_path)) for n in range(8)
    ]
    assert runs[-1][1:] == pytest.approx([1] * 32)
    race.figure(
        f"a new model of ten states, {method}: first result", min(run[0] for run in runs[1:]), "s", "< 1"
    )


def test_a_large_model_compiles(race, tmp_path):
    (seconds,) = numbers_from(LARGE_MODEL, MEDIAEPI_CACHE_DIR=str(tmp_path))
    race.figure(
        "200 states, 100 of them delayed, Heun: first result with an empty cache", seconds, "s", "< 10"
    )


def test_peak_memory(race):
    def megabytes(paths, steps):
        return numbers_from(PEAK_MEMORY % (paths, steps, steps / 2000))[0] * 1024 / 1e6

    megabytes(32, 2000)  # so that compilation is not counted
    race.figure("peak memory, 10^6 paths with Moments", megabytes(10**6, 2000), "MB", "< 500")
    growth = megabytes(256, 2_000_000) / megabytes(256, 20_000)
    race.figure("peak memory at 100 times the steps", growth, "x", "<= 1.05")
