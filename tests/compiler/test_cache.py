"""The disk cache, across processes."""

import os
import shutil
import stat

import numpy as np
import pytest
from processes import output_of, start

import mediaepi_kernels
from mediaepi.compiler import cache, jit

RUN = """
import sys, mediaepi as me
for rate in sys.argv[1:]:
    print(me.ensemble(me.Model({"x": rate}), 1, 1, 0.5)["end"]["x"][0])
print("cold" if "numba" in sys.modules else "warm")
"""

STOP_WHILE_COMPILING = """
import os, signal
from numba.core import event
class Stop(event.Listener):
    def on_start(self, _):
        print("compiling", flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)
    on_end = None
event.register("numba:compile", Stop())
"""

NEVER_WAIT = """
import fcntl, os, time
fcntl.flock = fcntl.lockf = time.sleep = lambda *_: os._exit(1)
"""


def zeroed(content, at):
    return content[:at] + bytes(len(content[at : at + 4096])) + content[at + 4096 :]


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 1 << at % 8]) + content[at + 1 :]


def cut(content, at):
    return content[:at]


def entries(root):
    return {path: path.stat().st_mtime_ns for path in root.rglob("*") if path.is_file()}


def test_cold_starts_at_once_then_both_models_in_a_third_process_then_damage(tmp_path):
    def run(*rates):
        return start(RUN, *rates, MEDIAEPI_CACHE_DIR=tmp_path)

    racing = [run("2"), run("3"), run("2")]
    assert [output_of(process).split()[0] for process in racing] == ["2.0", "3.0", "2.0"]
    compiled = entries(tmp_path)
    assert {path.suffix for path in compiled} == {".o"}  # nothing bypasses the seal
    assert output_of(run("2", "3", "2")).split() == ["2.0", "3.0", "2.0", "warm"]
    assert entries(tmp_path) == compiled

    for path in compiled:
        path.write_bytes(zeroed(path.read_bytes(), min(4096, path.stat().st_size // 2)))
    assert output_of(run("2", "3")).split() == ["2.0", "3.0", "cold"]
    repaired = entries(tmp_path)
    assert output_of(run("2", "3")).split() == ["2.0", "3.0", "warm"]
    assert entries(tmp_path) == repaired


@pytest.mark.parametrize("damage", [zeroed, flipped, cut])
def test_damage_at_any_byte_is_repaired(tmp_path, monkeypatch, damage):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    code = bytes(range(1, 100))
    cache.cached("key", lambda: code)
    (entry,) = entries(tmp_path)
    sound = entry.read_bytes()
    for at in range(len(sound)):
        entry.write_bytes(damage(sound, at))
        assert cache.cached("key", lambda: code) == code
        assert entry.read_bytes() == sound
    assert cache.cached("key", lambda: b"built again") == code


def test_an_entry_under_another_name_is_not_run(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    cache.cached("one", lambda: b"first")
    (first,) = entries(tmp_path)
    cache.cached("other", lambda: b"second")
    (second,) = entries(tmp_path).keys() - {first}
    second.replace(first)
    assert cache.cached("one", lambda: b"first") == b"first"


def test_a_job_that_is_stuck_in_a_compilation_delays_nobody(tmp_path):
    with start(STOP_WHILE_COMPILING + RUN, "2", MEDIAEPI_CACHE_DIR=tmp_path) as stuck:
        try:
            assert stuck.stdout.readline() == "compiling\n"
            later = start(NEVER_WAIT + RUN, "2", MEDIAEPI_CACHE_DIR=tmp_path)
            assert output_of(later).split() == ["2.0", "cold"]
        finally:
            stuck.kill()


def test_the_draft_of_a_killed_job_goes_with_the_next_new_entry(tmp_path, monkeypatch):
    killed = """
import os, pathlib
from mediaepi.compiler import cache
pathlib.Path.replace = lambda *_: os._exit(0)
cache.cached("one", lambda: b"first")
"""
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    output_of(start(killed))
    assert [path.suffix for path in entries(tmp_path)] == [".partial"]
    cache.cached("other", lambda: b"second")
    assert [path.suffix for path in entries(tmp_path)] == [".o"]


def test_no_cached_kernel_needs_numba():
    code = """
import sys, runs
runs.run(record=runs.RECORDERS_OF_FORMAT_1 | {"narrow": runs.me.Density("x", range=(1, 1.1))}, paths=64)
print("numba" in sys.modules, len(sys.modules["mediaepi.compiler.jit"]._loaded))
"""
    output_of(start(code))
    assert output_of(start(code)).split() == ["False", "5"]


def moments_of(samples):
    mean, squares = np.zeros((2, 1, 1))
    jit.run_kernel("accumulate.add_moments", samples, np.ones((1, 32)), 0.0, mean, squares)
    return mean.item(), squares.item() / 32


def test_a_kernel_runs_even_if_a_release_of_numba_breaks_the_export(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    monkeypatch.setattr(jit, "_loaded", {})
    monkeypatch.delattr("numba.core.dispatcher._DispatcherBase.inspect_llvm")
    with pytest.warns(UserWarning, match="every process compiles it anew"):
        assert moments_of(np.arange(32.0).reshape(1, 1, 1, 32)) == (15.5, (32**2 - 1) / 12)
    assert not entries(tmp_path)


def test_a_kernel_refuses_an_array_that_it_would_misread():
    with pytest.raises(TypeError, match="not C contiguous"):
        moments_of(np.arange(64.0)[::2].reshape(1, 1, 1, 32))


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


IN_CYCLES = """
import gc, sys
import numpy as np
from mediaepi_kernels.codegen import machine, normals
from mediaepi_kernels.ensemble import export

def in_a_cycle(*things):
    cycle = [*things]
    cycle.append(cycle)

def kernel(x):
    x[0] = 1

gc.disable()
in_a_cycle(*[machine.Library(machine.object_code(normals.generator())) for _ in range(5)])
sys.setprofile(lambda frame, *_: frame.f_code.co_name == "module_text" and in_a_cycle(frame))
export.module_text(kernel, (np.ones(1),))
sys.setprofile(None)
print(gc.collect() > 0)
"""


def test_the_garbage_collector_may_free_compiled_code_in_any_order():
    assert output_of(start(IN_CYCLES)) == "True\n"
