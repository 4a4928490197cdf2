"""Result files."""

import json

import numpy as np
import pytest
import xarray
from processes import output_of, start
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
    xarray.testing.assert_equal(dataset, ens.to_xarray())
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


@pytest.mark.parametrize("argument", ["save", "checkpoint"])
def test_a_path_that_cannot_be_written_is_reported_before_the_run(tmp_path, argument):
    endless = {"paths": 10**6, "t_end": 10**9, "record": None}
    with pytest.raises(ValueError, match="folder does not exist"):
        run(**endless, **{argument: tmp_path / "missing" / "run.nc"})
    with pytest.raises(ValueError, match="is a folder"):
        run(**endless, **{argument: tmp_path})


def test_a_full_disk_damages_nothing_and_loses_nothing(tmp_path, ens):
    code = """
import resource, sys, warnings
from runs import run
run()
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
warnings.showwarning = lambda message, *args: print(message)
try:
    run(save=sys.argv[1], checkpoint=sys.argv[1] + ".state")
except OSError as error:
    print(error, error.ensemble.paths)
"""
    ens.save(tmp_path / "run.nc")
    printed = output_of(start(code, tmp_path / "run.nc"))
    assert printed.count("the run goes on") == 1
    assert "run.nc: File too large 3000" in printed
    assert_same(ens, me.open(tmp_path / "run.nc"))
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]


def test_files_that_are_not_ours_are_refused_by_name(tmp_path, ens):
    ens.save(tmp_path / "whole.nc")
    content = (tmp_path / "whole.nc").read_bytes()
    middle = content.index(ens["top"].size.tobytes()) + 9
    (tmp_path / "cut.nc").write_bytes(content[:-500])
    (tmp_path / "flipped.nc").write_bytes(
        content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
    )
    xarray.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    ens.to_xarray().assign_attrs(mediaepi_format=99).to_netcdf(tmp_path / "future.nc", engine="h5netcdf")
    ens.to_xarray().drop_vars("end").to_netcdf(tmp_path / "edited.nc", engine="h5netcdf")
    messages = {
        "cut": "damaged",
        "flipped": "damaged",
        "foreign": "not a result",
        "future": "newer",
        "edited": "edited",
        "absent": "$",
    }
    for name, message in messages.items():
        with pytest.raises(ValueError, match=rf"{name}\.nc.*{message}"):
            me.open(tmp_path / f"{name}.nc")
