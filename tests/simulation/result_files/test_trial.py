"""The check, before a run, that its result can be saved."""

import errno
import resource
import shutil
import sys
from types import SimpleNamespace

import h5netcdf
import pytest
from processes import output_of, start

import mediaepi as me
from mediaepi.simulation.result_files.trial import check_saving


def test_it_leaves_the_folder_as_it_was(tmp_path):
    (tmp_path / "run.nc").write_text("earlier")
    check_saving(tmp_path / "run.nc", 10**6)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_it_loads_neither_xarray_nor_pandas(tmp_path):
    code = """
import pathlib, sys
from mediaepi.simulation.result_files.trial import check_saving
check_saving(pathlib.Path(sys.argv[1]), 0)
print(*sys.modules)
"""
    assert not {"xarray", "pandas"} & set(output_of(start(code, tmp_path / "run.nc")).split())


def test_a_missing_folder(tmp_path):
    with pytest.raises(me.UnwritableError, match="folder does not exist"):
        check_saving(tmp_path / "missing" / "run.nc", 0)


@pytest.mark.parametrize("library", ["h5netcdf", "h5py"])
def test_a_missing_library(tmp_path, monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(me.UnwritableError, match=rf"run\.nc.*import of {library}.*pip install"):
        check_saving(tmp_path / "run.nc", 0)
    assert not list(tmp_path.iterdir())


def test_a_library_that_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(h5netcdf.Variable, "__setitem__", lambda *_: None)
    with pytest.raises(me.UnwritableError, match="other values came back"):
        check_saving(tmp_path / "run.nc", 0)


def test_a_disk_without_room(tmp_path):
    with pytest.raises(me.UnwritableError, match=r"run\.nc.*its disk has") as caught:
        check_saving(tmp_path / "run.nc", shutil.disk_usage(tmp_path).total + 1)
    assert caught.value.errno == errno.ENOSPC


def test_a_disk_of_unknown_size_is_taken_to_have_room(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=0, used=0, free=0))
    assert check_saving(tmp_path / "run.nc", 10**9) is None


def test_a_limit_on_the_size_of_files(tmp_path, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, 10**6))
    check_saving(tmp_path / "run.nc", 10**6)
    with pytest.raises(
        me.UnwritableError, match="at least 1,000,001 bytes, but `ulimit -f` allows 1,000,000"
    ):
        check_saving(tmp_path / "run.nc", 10**6 + 1)
