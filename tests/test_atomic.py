"""Dead writers' drafts are cleared, and living writers are never harmed."""

import errno
import os
import stat
import time
from pathlib import Path

import pytest
from processes import output_of, start

from mediaepi import atomic
from mediaepi.errors import UnwritableError

HOUR = 3600
NAMES = ["run.nc", "[a]*?.\n.nc", "x" * 255, "疫" * 85]

WRITER = """
import os, pathlib, platform, sys, time
sys.modules["fcntl"] = None  # as on Windows
from mediaepi import atomic
path, node, fate = sys.argv[1:]
if node == "another":
    platform.node = lambda: "another-node"
with atomic.replacing(pathlib.Path(path)) as file:
    file.write(b"the")
    file.flush()
    if fate == "killed":
        os._exit(0)
    print("writing", flush=True)
    while not os.path.exists(fate):
        time.sleep(0.005)
    file.write(b"irs")
"""


def save(path, content=b"ours"):
    with atomic.replacing(path) as file:
        file.write(content)


def drafts(folder):
    return sorted(folder.glob(".*.partial"))


def age(path):
    os.utime(path, (time.time() - HOUR,) * 2)
    return path


def draft_of_the_first_release(path):
    draft = path.with_name(f".{path.name[:100]}.0123456789ab.partial")
    draft.write_bytes(b"half")
    return draft


@pytest.mark.parametrize("write", [save, atomic.check_writable])
@pytest.mark.parametrize("name", NAMES, ids=["plain", "pattern", "long", "wide"])
def test_the_draft_of_a_writer_killed_on_this_node_goes_at_once(tmp_path, name, write):
    output_of(start(WRITER, tmp_path / name, "this", "killed"))
    assert len(drafts(tmp_path)) == 1
    write(tmp_path / name)
    assert os.listdir(tmp_path) == ([name] if write is save else [])


@pytest.mark.parametrize("name", ["run.nc", "x" * 150], ids=["plain", "long"])
def test_drafts_of_other_nodes_and_of_the_first_release_go_after_a_silence(tmp_path, name):
    path = tmp_path / name
    output_of(start(WRITER, path, "another", "killed"))
    draft_of_the_first_release(path)
    save(path)
    assert len([age(draft) for draft in drafts(tmp_path)]) == 2
    save(path)
    assert os.listdir(tmp_path) == [name]


def test_a_job_that_starts_clears_the_drafts_of_other_nodes_at_once(tmp_path):
    output_of(start(WRITER, tmp_path / "run.nc", "another", "killed"))
    draft_of_the_first_release(tmp_path / "run.nc")
    atomic.check_writable(tmp_path / "run.nc")
    assert not drafts(tmp_path)


def test_a_clock_that_is_ahead_of_the_disk_makes_no_draft_old(tmp_path, monkeypatch):
    draft = draft_of_the_first_release(tmp_path / "run.nc")
    ahead = time.time() + HOUR
    monkeypatch.setattr(time, "time", lambda: ahead)
    save(tmp_path / "run.nc")
    assert drafts(tmp_path) == [draft]


def test_a_disk_that_is_full_of_dead_drafts_is_freed(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    age(draft_of_the_first_release(tmp_path / "run.nc"))
    monkeypatch.setattr(Path, "touch", full)
    save(tmp_path / "run.nc")
    assert not drafts(tmp_path)


def test_other_files_stay(tmp_path):
    others = [".run.nc.partial", ".run.nc.mine.partial", ".run.nc.2.0123456789ab.partial"]
    for name in others:
        (tmp_path / name).touch()
        age(tmp_path / name)
    save(tmp_path / "run.nc")
    assert sorted(os.listdir(tmp_path)) == sorted([*others, "run.nc"])


@pytest.mark.parametrize("suspended", [False, True])
@pytest.mark.parametrize("node", ["this", "another"])
def test_a_living_writer_succeeds_even_if_it_was_taken_for_dead(tmp_path, node, suspended):
    path, go_on = tmp_path / "run.nc", tmp_path / "go"
    writer = start(WRITER, path, node, go_on)
    try:
        assert writer.stdout.readline() == "writing\n"
        if suspended:
            age(*drafts(tmp_path))
        save(path)
        assert path.read_bytes() == b"ours"
        assert len(drafts(tmp_path)) == (0 if suspended else 1)
    finally:
        go_on.touch()
    output_of(writer)
    assert path.read_bytes() == b"theirs"
    assert not drafts(tmp_path)


def test_writers_that_take_each_other_for_dead_all_leave_a_whole_file(tmp_path):
    code = """
import pathlib, sys
from mediaepi import atomic
atomic._LONGEST_SILENCE_SECONDS = 0.002
path = pathlib.Path(sys.argv[1])
for _ in range(30):
    atomic.check_writable(path)
    with atomic.replacing(path) as file:
        file.write(sys.argv[2].encode() * 20_000)
    content = path.read_bytes()
    assert content == content[:1] * 20_000
"""
    for writer in [start(code, tmp_path / "run.nc", letter) for letter in "abc"]:
        output_of(writer)
    assert os.listdir(tmp_path) == ["run.nc"]


def test_a_large_folder_is_seldom_listed_and_still_cleared(tmp_path, monkeypatch):
    for number in range(2000):
        (tmp_path / str(number)).touch()
    listings, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda folder: listings.append(folder) or listdir(folder))
    early = age(draft_of_the_first_release(tmp_path / "other.nc"))
    atomic.check_writable(tmp_path / "run.nc")
    atomic.check_writable(tmp_path / "other.nc")
    assert not early.exists()
    late = age(draft_of_the_first_release(tmp_path / "run.nc"))
    for _ in range(8):
        atomic.check_writable(tmp_path / "run.nc")
    assert not late.exists()
    assert len(listings) == 2


def test_the_file_is_synced_before_the_rename_and_the_folder_after_it(tmp_path, monkeypatch):
    path, synced = tmp_path / "run.nc", []

    def sync(descriptor):
        is_folder = stat.S_ISDIR(os.fstat(descriptor).st_mode)
        synced.append((is_folder, path.exists()))
        if is_folder:
            raise OSError(errno.EINVAL, "not on this file system")

    monkeypatch.setattr(os, "fsync", sync)
    save(path)
    assert synced == [(False, False), (True, True)]


def test_where_an_open_file_cannot_be_renamed_it_is_closed_first(tmp_path, monkeypatch):
    def replace(draft, target):
        if not file.closed:
            raise PermissionError(errno.EACCES, "it is in use")
        os.replace(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    with atomic.replacing(tmp_path / "run.nc") as file:
        file.write(b"ours")
    assert (tmp_path / "run.nc").read_bytes() == b"ours"


def test_a_folder_that_vanishes_during_a_write_is_an_error(tmp_path):
    def write():
        with atomic.replacing(tmp_path / "run.nc"):
            drafts(tmp_path)[0].unlink()
            tmp_path.rmdir()

    with pytest.raises(UnwritableError, match=r"^cannot write \S+run.nc: No such file"):
        write()
