import bz2
import gzip
import io
import os
import tarfile
import threading
import zipfile

import pytest

import mediaepi as me
from mediaepi.case_files import archives

TEXT = "date;Fälle\n2030-03-01;1\n2030-03-02;2\n".encode("utf-16")


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def tarred():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("cases.csv"))
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT),
        gzip.compress(TEXT[:20]) + gzip.compress(TEXT[20:]),
        zipped({"cases.txt": TEXT}),
        zipped({"a/": "", "a/cases.CSV": TEXT, "__MACOSX/a/._cases.CSV": "x", "README.txt": "Read me"}),
    ],
    ids=range(4),
)
def test_packed_files(read, content):
    assert read(content)["Fälle"].tolist() == [1, 2]


def test_a_packed_workbook(read, workbook):
    book = workbook(a=[["day", "n"], [1, 1.234], [2, 5]]).read_bytes()
    for content in (zipped({"cases.xlsx": book}), gzip.compress(book)):
        assert read(content)["n"].tolist() == [1.234, 5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "holds 'a.csv', 'b.csv', not one table"),
        (zipped({"a/": ""}), "holds nothing"),
        (zipped({"a.csv": TEXT})[:-30], "no sound"),
        (gzip.compress(TEXT)[:-12], "no sound"),
        (gzip.compress(TEXT)[:-8] + bytes(8), "no sound"),
        (bz2.compress(TEXT), "other than .gz or .zip"),
        (tarred(), "other than .gz or .zip"),
    ],
    ids=range(7),
)
def test_other_archives_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**9 + 1)
    with pytest.raises(ValueError, match="limit of 1 GB"):
        me.read_cases(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda b: zipped({"a.csv": b}), lambda b: zipped({"[Content_Types].xml": b})]
)
def test_the_limit_is_on_the_unpacked_size(read, monkeypatch, pack):
    monkeypatch.setattr(archives, "_LARGEST", 10_000)
    with pytest.raises(ValueError, match="limit of"):
        read(pack(bytes(10_001)))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[TEXT], daemon=True).start()
    assert me.read_cases(pipe)["Fälle"].tolist() == [1, 2]
