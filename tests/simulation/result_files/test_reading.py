"""Damaged files are refused, and copies that other programs have made or added to open whole."""

import dataclasses
import shutil
import zlib

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray
from processes import output_of, start
from reference import DATA
from runs import assert_same, run

import mediaepi as me

RELEASED = DATA / "result-format-1.nc"
SEAL_BYTES = 25


@pytest.fixture(scope="module")
def ens():
    return run(paths=50, seed=2**64 - 1, vary={"sigma": np.linspace(0, 0.2, 50)})


@pytest.fixture
def saved(tmp_path, ens):
    ens.save(tmp_path / "run.nc")
    return tmp_path / "run.nc"


def flipped(content, position, bit=0):
    return content[:position] + bytes([content[position] ^ 1 << bit]) + content[position + 1 :]


def zeroed(content, position):
    return (content[:position] + bytes(512) + content[position + 512 :])[: len(content)]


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


def test_random_damage_is_refused_or_harmless(tmp_path, saved):
    rng, sealed, released = np.random.default_rng(1), saved.read_bytes(), RELEASED.read_bytes()
    damaged = {"released": [], "run": []}
    for name, content in (("run", sealed), ("released", released)):
        heap = content.index(b"GCOL") // 512
        sectors = [*range(heap, heap + 9), *rng.integers(len(content) // 512, size=10), len(content) // 512]
        damaged[name] += [zeroed(content, 512 * sector) for sector in sectors]
        damaged[name] += [content[:length] for length in rng.integers(len(content), size=3)]
        if name == "run":
            positions = [*rng.integers(4096, size=20), *rng.integers(len(content), size=20)]
            damaged[name] += [flipped(content, position, rng.integers(8)) for position in positions]
    damaged["run"] += [flipped(sealed, len(sealed) - back) for back in (2, 20)]
    damaged["run"] += [sealed[:-back] for back in (1, SEAL_BYTES)]
    for name, contents in damaged.items():
        for number, content in enumerate(contents):
            (tmp_path / f"{name}-{number}.damaged").write_bytes(content)
    shutil.copy(RELEASED, tmp_path / "released.nc")
    # In another process, where a hang or a crash fails just this test.
    code = """
import pathlib, sys
import mediaepi as me
from runs import assert_same
def rest(ens):
    arrays = ens.failed.tolist(), ens.negative.tolist(), {k: v.tolist() for k, v in ens.varied.items()}
    return repr(ens), ens.model, ens.start, ens.versions, ens.warnings, arrays
folder = pathlib.Path(sys.argv[1])
for name in ("run", "released"):
    whole = me.open(folder / f"{name}.nc")
    for path in folder.glob(f"{name}-*"):
        try:
            opened = me.open(path)
        except ValueError as error:
            assert f"{path} is damaged" in str(error), error
            print("refused")
        else:
            assert_same(whole, opened)
            assert rest(opened) == rest(whole), path
            print("right")
"""
    outcomes = output_of(start(code, tmp_path)).split()
    assert len(outcomes) == sum(map(len, damaged.values()))
    assert set(outcomes) == {"refused", "right"}


@pytest.mark.parametrize("zeros", [SEAL_BYTES, 512, 4096])
def test_damage_that_takes_the_seal_with_it_is_refused(saved, zeros):
    saved.write_bytes(saved.read_bytes()[:-zeros] + bytes(zeros))
    with pytest.raises(ValueError, match=r"run\.nc is damaged.*not those that were saved"):
        me.open(saved)


def test_a_changed_parameter_is_found_in_a_released_file(tmp_path):
    (tmp_path / "old.nc").write_bytes(RELEASED.read_bytes().replace(b'"tau": 0.123', b'"tau": 0.023', 1))
    with pytest.raises(ValueError, match=r"old\.nc is damaged.*differ in tau"):
        me.open(tmp_path / "old.nc")


@pytest.mark.parametrize(("field", "value"), [(6, 0), (24, 0), (28, 1), (33, 1)])
def test_a_broken_index_of_a_released_file_gives_no_fill_values(tmp_path, field, value):
    """The fields of a node: its number of entries, then a chunk's size, skipped filters and offset."""
    content = bytearray(RELEASED.read_bytes())
    with h5py.File(RELEASED, locking=False) as file:
        address = file["top_size"].id.get_chunk_info(0).byte_offset
    node = content.rindex(b"TREE", 0, content.index(address.to_bytes(8, "little")))
    content[node + field : node + field + 2] = value.to_bytes(2, "little")
    (tmp_path / "old.nc").write_bytes(content)
    with pytest.raises(ValueError, match=r"old\.nc is damaged"):
        me.open(tmp_path / "old.nc")


@pytest.mark.parametrize("bit", range(7, 16))
def test_a_wrong_address_in_a_released_file_gives_no_zeros(tmp_path, bit):
    content = RELEASED.read_bytes()
    with h5py.File(RELEASED, locking=False) as file:
        address = file["fan"].id.get_chunk_info(0).byte_offset
    position = content.index(address.to_bytes(8, "little"))
    (tmp_path / "old.nc").write_bytes(flipped(content, position + bit // 8, bit % 8))
    with pytest.raises(ValueError, match=r"old\.nc is damaged"):
        me.open(tmp_path / "old.nc")


def test_true_zeros_open_without_the_seal(tmp_path):
    run(paths=50, vary={"sigma": np.zeros(50)}, save=tmp_path / "run.nc")
    (tmp_path / "run.nc").write_bytes((tmp_path / "run.nc").read_bytes()[:-SEAL_BYTES])
    assert me.open(tmp_path / "run.nc").varied["sigma"].tolist() == [0] * 50


@pytest.mark.parametrize(
    "encoding",
    [{}, {"end": {"_FillValue": -9.0}, "some": {"zlib": True}, "varied_name": {"dtype": "S1"}}],
)
def test_a_copy_by_xarray_opens_whole(tmp_path, ens, encoding):
    values = ens["end"].values.copy()
    values[0, :3] = np.nan, -np.nan, np.inf
    records = dict(ens._records) | {"end": dataclasses.replace(ens["end"], values=values)}
    ens = dataclasses.replace(ens, _records=records)
    ens.to_xarray().to_netcdf(tmp_path / "copy.nc", engine="h5netcdf", encoding=encoding)
    opened = me.open(tmp_path / "copy.nc")
    assert_same(ens, opened)
    assert (opened.model, opened.seed, list(opened.varied)) == (ens.model, ens.seed, ["sigma"])


def test_a_file_opens_whole_after_additions_in_place(saved, ens):
    with h5netcdf.File(saved, "r+") as file:
        file.attrs["project"] = "ours"
        file["end"].attrs["units"] = "people"
        file.create_variable("weight", ("path",), data=np.ones(50))
    assert_same(ens, me.open(saved))


def test_values_that_were_changed_on_purpose_open(tmp_path, saved, ens):
    dataset = xarray.load_dataset(saved)
    dataset["end"] = 2 * dataset["end"]
    dataset.to_netcdf(tmp_path / "doubled.nc", engine="h5netcdf")
    with h5netcdf.File(saved, "r+") as file:
        file["end"][...] = dataset["end"].values
    for path in (saved, tmp_path / "doubled.nc"):
        np.testing.assert_array_equal(me.open(path)["end"].values, 2 * ens["end"].values)


def test_a_file_cut_down_to_some_paths_opens_and_saves_as_those(tmp_path, ens):
    ens.to_xarray().isel(path=slice(10)).to_netcdf(tmp_path / "some.nc", engine="h5netcdf")
    me.open(tmp_path / "some.nc").save(tmp_path / "again.nc")
    again = me.open(tmp_path / "again.nc")
    assert again.paths == 10
    np.testing.assert_array_equal(again["end"].values, ens["end"].values[:, :10])


def test_the_seal_is_as_the_manual_says(saved):
    content = saved.read_bytes()
    assert content[-SEAL_BYTES:] == b"\nmediaepi crc32 %08x\n" % zlib.crc32(content[:-SEAL_BYTES])
