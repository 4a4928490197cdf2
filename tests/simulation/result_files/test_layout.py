"""What a result file holds, and how other programs see it."""

import json

import numpy as np
import pytest
import xarray
from reference import DATA
from runs import NOISY, RECORDERS_OF_FORMAT_1, assert_same, run

import mediaepi as me


@pytest.fixture(scope="module")
def ens():
    return run(paths=50, seed=2**64 - 1, vary={"sigma": np.linspace(0, 0.2, 50)})


def test_all_comes_back(tmp_path, ens):
    ens.save(tmp_path / "run.nc")
    opened = me.open(tmp_path / "run.nc")
    assert_same(ens, opened)
    assert repr(opened) == repr(ens)
    assert (opened.model, opened.seed, opened.start, opened.versions) == (
        NOISY,
        2**64 - 1,
        ens.start,
        ens.versions,
    )
    np.testing.assert_array_equal(opened.varied["sigma"], ens.varied["sigma"])


def test_xarray_opens_it_alone(tmp_path, ens):
    ens.save(tmp_path / "run.nc")
    dataset = xarray.load_dataset(tmp_path / "run.nc")
    xarray.testing.assert_identical(dataset, ens.to_xarray())
    np.testing.assert_array_equal(dataset["end"].sel(end_quantity="y"), ens["end"]["y"])
    assert dataset["band_mean"].sel(band_quantity="x", band_t=6) == ens["band"].mean["x"][-1]
    assert json.loads(dataset.attrs["parameters"]) == NOISY.parameters
    assert (dataset.attrs["mediaepi_format"], dataset.attrs["method"]) == (1, "euler")


def test_any_names_failures_and_bounds_survive(tmp_path):
    model = me.Model(
        {"β": "-k/β", "path": "log(β)"}, {"k": 1}, {"β": 1}, bounds={"k": [0, np.inf]}, title='a\0"$\\'
    )
    names = ["path", "a/b", "a b", "a_b", "a", "a_mean", "感染", "failed", "\0"]
    record = {name: me.Moments() if name == "a" else me.Final() for name in names}
    with pytest.warns(RuntimeWarning):
        ens = me.ensemble(model, 2, 1, 0.3, vary={"k": [0, 1]}, record=record, save=tmp_path / "run.nc")
    opened = me.open(tmp_path / "run.nc")
    assert_same(ens, opened)
    assert (list(opened), opened.model, opened.warnings) == (names, model, ens.warnings)
    assert opened.failed.tolist() == opened.negative.tolist() == [1]


def test_a_file_of_format_1_opens_whole():
    stored = me.open(DATA / "result-format-1.nc")
    assert (stored.model, stored.paths, stored.seed, stored.dt) == (NOISY, 40, 1, 0.01)
    assert list(stored) == list(RECORDERS_OF_FORMAT_1)
    fresh = run(paths=40, vary=stored.varied, record=RECORDERS_OF_FORMAT_1)
    np.testing.assert_allclose(stored["some"].values, fresh["some"].values, rtol=1e-9)
    np.testing.assert_array_equal(stored["end"]["x"], stored["some"]["x"][:, -1])
    np.testing.assert_allclose(stored["band"].variance["y"][::2], stored["some"]["y"].var(axis=0, ddof=1))
    np.testing.assert_allclose(stored["top"].size, fresh["top"].size, rtol=1e-9)
    assert stored["joint"].counts.sum() + stored["joint"].outside == 40 * 5
    np.testing.assert_allclose(stored["fan"]["x"], fresh["fan"]["x"], rtol=1e-6)
    np.testing.assert_array_equal(stored["over"].time, fresh["over"].time)
    np.testing.assert_array_equal(stored["snapshots"][1].counts, fresh["snapshots"][1].counts)


def test_seeds_survive_a_reader_that_has_only_doubles(ens):
    assert ens.to_xarray().attrs["seed_text"] == "18446744073709551615"
    drawn = [run(paths=1, t_end=0.01, seed=None, record=None).seed for _ in range(8)]
    assert [int(float(f"{seed:.15g}")) for seed in drawn] == drawn
    assert len(set(drawn)) == 8


def test_a_record_may_have_the_name_of_the_landings(tmp_path):
    record = {"reached_zero": me.Final(), "reached_zero_name": me.Final()}
    ens = run(paths=3, record=record, save=tmp_path / "run.nc")
    opened = me.open(tmp_path / "run.nc")
    assert_same(ens, opened)
    assert not opened.reached_zero
