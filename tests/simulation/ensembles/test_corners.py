"""Arguments and models at the edge of what users write."""

import gc
import multiprocessing
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from runs import NOISY, assert_same, run

import mediaepi as me
from mediaepi.compiler import guards, tapes
from mediaepi.simulation.ensembles.request import job_for


def small(model=NOISY, **options):
    return run(model, **{"paths": 3, "t_end": 1, "record": None} | options)


def test_a_series_serves_wherever_a_mapping_does():
    values = {"x": 0.5, "y": 2.0}
    for argument in ("history", "initial"):
        assert_same(small(**{argument: values}), small(**{argument: pd.Series(values)}))
    assert NOISY.replace(pd.Series(values)) == NOISY.replace(values)
    keys = NOISY.to_dict() | {"parameters": pd.Series(dict(NOISY.parameters))}
    assert me.Model(**keys) == NOISY


def test_arrays_serve_as_bounds_and_bins():
    assert me.Model({"x": "a"}, {"a": 1}, bounds={"a": np.array([0, np.inf])}).bounds["a"] == (0, np.inf)
    assert me.Density("x", "y", bins=np.array([3, 4])) == me.Density("x", "y", bins=(3, 4))


def test_a_keyword_finds_the_name_that_python_folded():
    model = me.Model({"x": "-\N{MICRO SIGN}*x"}, {"\N{MICRO SIGN}": 1})
    assert model.replace(μ=2).parameters == {"\N{MICRO SIGN}": 2}


def test_noise_may_be_written_as_a_function_of_time():
    written = NOISY.to_dict()
    written["equations"]["x"] = written["equations"]["x"].replace("xi", "xi(t)")
    assert_same(small(), small(me.Model(**written)))


@pytest.mark.parametrize(
    ("text", "remedy"),
    [("x²", r"x\^2"), ("ln(x)", r"write log\(x\)"), ("tan(x)", "sin"), ("1 if x else 2", "write where")],
)
def test_other_notations_get_a_remedy(text, remedy):
    with pytest.raises(me.ModelError, match=remedy):
        me.Model({"x": text})


def test_a_history_may_fail_in_any_way_before_the_longest_delay():
    model, table = NOISY.replace(tau=0.1), np.linspace(1, 2, 11)
    listed = small(model, history={"x": lambda t: table[round(-100 * t)]})
    np.testing.assert_allclose(
        listed["end"].values, small(model, history={"x": lambda t: 1 - 10 * t})["end"].values
    )
    assert_same(
        small(model, history={"x": lambda t: np.sqrt(t + 0.1)}),
        small(model, history={"x": lambda t: np.sqrt(abs(t + 0.1))}),
    )
    with pytest.raises(IndexError) as caught:
        small(model.replace(tau=0.2), history={"x": lambda t: table[round(-100 * t)]})
    assert "history of x at t = -0.11" in caught.value.__notes__[0]


def test_a_flow_cancels_its_delayed_self_on_a_constant_history():
    model = me.Model({"R": "g*I - g*I(t - 1)", "I": "0"}, {"g": 0.3})
    assert not small(model, paths=32, vary={"I": np.linspace(0.1, 0.9, 32)})["end"]["R"].any()


def test_samples_midway_between_steps_are_evenly_spaced():
    times = small(t_end=30, dt=0.1, record={"p": me.Paths(0.1, after=0.05)})["p"].t
    np.testing.assert_allclose(np.diff(times), 0.1)


def test_a_density_does_not_list_the_times_of_its_window():
    density = me.Density("x", bins=4, every=0.01, after=1, range=(0, 1))
    probe = job_for(NOISY, 1, 1e5, 0.01, record={"d": density})[0].probes()["d"]
    tracemalloc.start()
    record = probe.record(probe.empty(range(1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    assert record.window == (1, 1e5)


def test_a_range_too_wide_for_its_bins_to_be_computed_is_refused():
    with pytest.raises(ValueError, match="range must have a finite width"):
        me.Density("x", range=(-1e308, 1e308))


def test_the_result_may_not_overwrite_the_checkpoint(tmp_path):
    with pytest.raises(ValueError, match="save and checkpoint are both"):
        small(save=tmp_path / "run", checkpoint=f"{tmp_path}/./run")


def test_the_quick_back_end_gives_the_same_step(monkeypatch):
    def end(tag):
        """The tag makes the tape a new one."""
        equations = {**NOISY.equations, "tag": str(tag)}
        return small(me.Model(**NOISY.to_dict() | {"equations": equations}), method="heun")["end"].values[:2]

    optimised = end(17)
    monkeypatch.setattr(tapes, "_MOST_OPTIMISED_INSTRUCTIONS", 0)
    np.testing.assert_allclose(end(19), optimised, rtol=1e-13)
    assert gc.isenabled()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_waits_for_a_thread_that_is_compiling():
    small()
    started = threading.Event()

    def compile_slowly():
        with guards.building():
            started.set()
            threading.Event().wait(0.2)

    threading.Thread(target=compile_slowly).start()
    started.wait()
    child = multiprocessing.get_context("fork").Process(target=small, args=(me.Model({"x": "0.37"}),))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
