"""The disk cache, across processes."""

import os
import shutil
import stat

import pytest
from processes import output_of, start

import mediaepi_kernels
from mediaepi.compiler import cache

RUN = """
import sys, mediaepi as me
for rate in sys.argv[1:]:
    print(me.ensemble(me.Model({"x": rate}), 1, 1, 0.5)["end"]["x"][0])
"""


def test_cold_starts_at_once_then_both_models_in_a_third_process_then_damage(tmp_path):
    def run(*rates):
        return start(RUN, *rates, MEDIAEPI_CACHE_DIR=tmp_path)

    def entries():
        return {
            path: path.stat().st_mtime_ns
            for path in tmp_path.rglob("*")
            if path.suffix in (".o", ".nbc", ".nbi")
        }

    assert [output_of(process) for process in [run("2"), run("3"), run("2")]] == ["2.0\n", "3.0\n", "2.0\n"]
    compiled = entries()
    assert {path.suffix for path in compiled} == {".o", ".nbc", ".nbi"}
    assert output_of(run("2", "3", "2")).split() == ["2.0", "3.0", "2.0"]
    assert entries() == compiled

    for path in compiled:
        path.write_bytes(path.read_bytes()[:100])
    assert output_of(run("2", "3")).split() == ["2.0", "3.0"]


def test_the_folder_is_private(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    assert cache.folder().parent == tmp_path
    assert stat.S_IMODE(cache.folder().stat().st_mode) == 0o700


def test_a_folder_that_cannot_be_written_falls_back_with_a_warning(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "file" / "cache"))
    with pytest.warns(UserWarning, match="cannot keep compiled code.*MEDIAEPI_CACHE_DIR"):
        assert cache.cached("key", lambda: b"code") == b"code"


def test_a_folder_that_others_can_write_is_not_trusted(tmp_path, monkeypatch):
    planted = tmp_path / f"{cache.build_id()}-{os.getuid()}"
    planted.mkdir()
    planted.chmod(0o777)
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    with pytest.warns(UserWarning, match="others can write"):
        assert cache.folder() != planted


def test_another_cpu_has_another_folder():
    code = "from mediaepi.compiler import cache; print(cache.folder())"
    assert output_of(start(code)) != output_of(start(code, NUMBA_CPU_NAME="generic"))


def test_an_edit_to_any_kernel_changes_the_folder(tmp_path, monkeypatch):
    copy = shutil.copytree(*mediaepi_kernels.__path__, tmp_path / "kernels")
    monkeypatch.setattr(mediaepi_kernels, "__file__", str(copy / "__init__.py"))
    builds, sources = {cache.build_id.__wrapped__()}, list(copy.rglob("*.py"))
    assert builds == {cache.build_id()}
    for source in sources:
        source.write_bytes(source.read_bytes() + b"\n")
        builds.add(cache.build_id.__wrapped__())
    assert len(builds) == 1 + len(sources)
