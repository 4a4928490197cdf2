"""Densities, quantiles and thresholds keep their bits through files, threads and restarts, and are drawn."""

import pickle

import numpy as np
import pytest
from runs import assert_same, run

import mediaepi as me
from mediaepi.simulation.ensembles import checkpoints, engine, scheduler

RECORDERS = {
    "joint": me.Density("x", "y", bins=(12, 9), after=4),
    "cut": me.Density("x", "y", range=[(0.9, 1.1), (0.5, 1)], stationary=False),
    "one": me.Density("x", at=2),
    "series": me.Density("x", at=[0, 1, 5]),
    "joint series": me.Density("x", "y", at=[0, 1, 5], bins=20),
    "fan": me.Quantiles(every=0.25),
    "passage": me.Threshold("x", 1.2),
}


@pytest.fixture(scope="module")
def whole():
    return run(record=RECORDERS, threads=1)


def test_threads_and_batches_change_nothing(whole, monkeypatch):
    monkeypatch.setattr(engine, "CALL_NANOSECONDS", 3e4)
    assert_same(whole, run(record=RECORDERS, threads=3))


def test_files_and_pickles(whole, tmp_path):
    whole.save(tmp_path / "run.nc")
    opened = me.open(tmp_path / "run.nc")
    assert_same(whole, opened, pickle.loads(pickle.dumps(whole)))
    assert repr(opened) == repr(whole)
    assert opened["series"][2].modes() == whole["series"][2].modes()
    dataset = whole.to_xarray()
    np.testing.assert_array_equal(dataset["series_density"][1], whole["series"][1].density)
    np.testing.assert_array_equal(dataset["fan"].sel(fan_quantity="y", fan_levels=0.5), whole["fan"]["y"][2])


def test_an_interrupted_run_goes_on_from_its_checkpoint(whole, tmp_path, monkeypatch):
    advance, calls = engine.Engine.advance, []

    def interrupted(*args):
        calls.append(advance(*args))
        if len(calls) == 100:
            raise InterruptedError

    with monkeypatch.context() as patch:
        patch.setattr(engine.Engine, "advance", interrupted)
        patch.setattr(engine, "CALL_NANOSECONDS", 5e4)
        patch.setattr(checkpoints, "_LEAST_SECONDS", 0)
        patch.setattr(checkpoints, "_SHARE_OF_TIME", 1e9)
        patch.setattr(scheduler, "_LOCAL_SECONDS", 0)
        with pytest.raises(InterruptedError):
            run(record=RECORDERS, threads=1, checkpoint=tmp_path / "run")
    assert (tmp_path / "run").exists()
    assert_same(whole, run(record=RECORDERS, checkpoint=tmp_path / "run"))


def test_plots_show_the_numbers(whole):
    ax = whole["joint"].plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    np.testing.assert_array_equal(ax.collections[0].get_array(), whole["joint"].density.T)
    top = ax.child_axes[0].patches[0].get_data()
    np.testing.assert_array_equal(top.values, whole["joint"].marginal("x").density)
    np.testing.assert_array_equal(whole["fan"].plot(of="y").lines[0].get_ydata(), whole["fan"]["y"][2])
    assert whole["passage"].plot().lines[0].get_ydata()[-1] == whole["passage"].probability
    assert len(whole["series"].plot().patches) == len(whole["joint series"].plot().collections) == 3
    for estimate in (whole["one"].smooth(), whole["joint"].smooth()):
        assert estimate.plot().get_xlabel() == "x"
