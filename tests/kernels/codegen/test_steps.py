"""The generated loop, in all the forms that CPUs and sizes of model give it, against a naive one."""

from functools import partial

import numpy as np
import pytest
from runs import assert_same

import mediaepi as me
from mediaepi.compiler import tapes, trackers
from mediaepi.compiler.stepper import Stepper
from mediaepi.model.model import system_of
from mediaepi.simulation.ensembles import engine
from mediaepi_kernels.codegen import machine, steps

DT, STEPS, PATHS = 0.125, 200, 37
# The rings of x and z are of one length and that of y of another. The first equation reads them both.
MODEL = me.Model(
    {
        "x": "cos(t) - x + z(t - r)/2 - y(t - s)/4 + 0.5*xi",
        "y": "atan(x(t - r)) - y(t - r) * 0.01 - y",
        "z": "y - z + 0.25*z*eta",
    },
    {"r": 1, "s": 2},
    {"x": 1, "y": 2, "z": 3},
    noise=["xi", "eta"],
    signed=["y"],
)
JUMPS = {"x": 4.0, "y": -1.0, "z": 0.5}
RECORD = {"all": me.Paths(DT), "top": me.Peak("x - t/10"), "low": me.Threshold("x", -0.5, below=True)}
pytestmark = pytest.mark.filterwarnings("ignore:.*go negative")


def naive(r, s, increments):
    """Euler-Maruyama for all paths, with the whole past in one array. Delays are whole steps, or halves."""
    path, lead = np.arange(PATHS), 2 * STEPS
    past = np.empty((3, PATHS, lead + STEPS + 1))
    past[:] = np.array([1, 2, 3])[:, None, None]
    past[:, :, lead] = np.array(list(JUMPS.values()))[:, None]

    def delayed(state, step, delay):
        later, earlier = (lead + step - way(delay / DT).astype(int) for way in (np.floor, np.ceil))
        before_the_jump = (later == lead) & (earlier < later)
        return (past[state, path, later - before_the_jump] + past[state, path, earlier]) / 2

    for step in range(STEPS):
        (x, y, z), (xi, eta) = past[:, :, lead + step], increments[:, step].T
        past[:, :, lead + step + 1] = [
            x + DT * (np.cos(step * DT) - x + delayed(2, step, r) / 2 - delayed(1, step, s) / 4) + 0.5 * xi,
            y + DT * (np.arctan(delayed(0, step, r)) - delayed(1, step, r) * 0.01 - y),
            z + DT * (y - z) + 0.25 * z * eta,
        ]
    return past[:, :, lead:]


def forget():
    tapes._load.cache_clear()
    trackers.tracked_stepper_for.cache_clear()


@pytest.fixture(params=[(2, True), (4, False), (8, True), (16, False), (32, True)], ids=str)
def any_form(request, monkeypatch):
    """The lanes in flight, and whether the states are held in registers."""
    lanes, holds = request.param
    monkeypatch.setattr(steps, "lanes_in_flight", lambda loop: lanes)
    monkeypatch.setattr(steps, "_holds_states", lambda loop: holds)
    monkeypatch.setattr(tapes, "cached", lambda key, build: build())
    forget()
    yield
    forget()


def delays():
    """In steps: none, within the step, on and off the grid, beyond the run, and unlike in every lane."""
    rng = np.random.default_rng(1)
    uniform = [(0, 0.5), (1, 70), (2.5, 9), (100.5, 3), (7, 300)]
    by_path = [rng.integers(least, least + 90, (2, PATHS)) / 2 for least in (0, 20, 150)]
    return [DT * np.broadcast_to(np.reshape(pair, (2, -1)), (2, PATHS)) for pair in (*uniform, *by_path)]


def test_paths_trackers_and_negative_populations_against_a_naive_loop(any_form):
    increments = np.random.default_rng(2).normal(0, DT**0.5, (PATHS, STEPS, 2))
    t = DT * np.arange(STEPS + 1)
    for r, s in delays():
        vary = {"r": r, "s": s}
        run = me.ensemble(
            MODEL, PATHS, t[-1], DT, initial=JUMPS, increments=increments, vary=vary, record=RECORD
        )
        np.testing.assert_allclose(run["all"].values, naive(r, s, increments), atol=1e-13)

        x, _, z = run["all"].values
        np.testing.assert_allclose(run["top"].size, (x - t / 10).max(axis=1), rtol=1e-15)
        np.testing.assert_array_equal(run["top"].time, t[(x - t / 10).argmax(axis=1)])
        np.testing.assert_array_equal(run["low"].time, np.where(x <= -0.5, t, np.inf).min(axis=1))
        lowest = np.minimum(x, z).min(axis=1)
        np.testing.assert_array_equal(run.negative, np.flatnonzero(lowest < 0))
        assert f"down to {lowest.min():.3g}," in run.warnings[0]


@pytest.mark.parametrize("method", ["euler", "heun"])
@pytest.mark.parametrize(("rows", "steps_a_call"), [(1, STEPS), (24, 7), (64, 1), (1000, 33)])
def test_same_bits_for_any_length_of_stretch_and_call(monkeypatch, method, rows, steps_a_call):
    def runs():
        options = {"seed": 3, "method": method, "initial": JUMPS, "record": {"end": me.Final()}}
        return [me.ensemble(MODEL, PATHS, 24.96, DT, vary={"r": r, "s": s}, **options) for r, s in delays()]

    expected, advance = runs(), engine.Engine.advance
    monkeypatch.setattr(engine, "_NOISE_ROWS", rows)
    monkeypatch.setattr(engine.Engine, "advance", lambda *args: advance(*args, steps_a_call))
    for pair in zip(expected, runs(), strict=True):
        assert_same(*pair)


def test_minus_zero_is_not_negative():
    model = me.Model({"x": "x", "y": "-1"}, initial={"x": -0.0, "y": 1})
    run = me.ensemble(model, 3, 1, 0.25, vary={"y": [0.5, 1, 2]})
    assert np.signbit(run["end"]["x"]).all()
    assert run.negative.tolist() == [0]


def test_another_threshold_compiles_nothing(monkeypatch):
    def time(level, after):
        record = {"over": me.Threshold("x", level, after=after)}
        return me.ensemble(me.Model({"x": "1"}), 1, 9, 0.5, record=record)["over"].time[0]

    assert time(2, 1) == 2
    monkeypatch.setattr(tapes, "cached", None)
    assert (time(3.25, 1), time(3.25, 7)) == (3.5, 7)


@pytest.mark.parametrize(
    ("states", "term", "lanes"),
    [
        (3, "x0", [16, 32]),
        (7, "x0", [8, 32]),
        (7, "exp(x0)", [16, 32]),
        (20, "x0", [8, 16]),
        (900, "x0", [4, 8]),
    ],
)
def test_the_lanes_in_flight_follow_the_registers_and_the_model(monkeypatch, states, term, lanes):
    system = system_of(me.Model({f"x{i}": f"{i + 2}*{term} - x{i}" for i in range(states)}))
    loop = Stepper(system, "ito", "euler", frozenset(), (), ()).loop
    for features, expected in zip(("+avx", "+avx512f"), lanes, strict=True):
        monkeypatch.setattr(steps, "cpu", partial(machine.Cpu, "x86_64", "any", features))
        assert steps.lanes_in_flight(loop) == expected


@pytest.mark.filterwarnings("ignore:.*non-finite")
def test_a_failed_path_has_the_same_bits_whatever_made_it_nan():
    model = me.Model({"x": "log(y)", "y": "-1", "z": "-log(y)"}, initial={"y": 1}, signed=["x", "y", "z"])
    end = me.ensemble(model, 1, 2, 0.3)["end"]
    assert end["x"].tobytes() == end["z"].tobytes() == np.array([np.nan]).tobytes()
