import json
import shutil
import stat
import tracemalloc
import zipfile

import numpy as np
import pytest
import xarray
import zarr
from numcodecs import Zstd

import hmmflow
from tests.maintenance.stores import (
    listing,
    merge,
    pack,
    problems,
    readings,
    small_case,
    states_at_each_step,
)
from tests.report.runs import cli


@pytest.fixture(scope="module")
def packed(small, tmp_path_factory):
    return pack(small[0], tmp_path_factory.mktemp("packed") / "s.zip")


def rewritten(packed, path, change, compression=zipfile.ZIP_STORED):
    """A copy of the pack, whose files `change` has changed."""
    with zipfile.ZipFile(packed) as source:
        files = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in (change(files) or files).items():
            archive.writestr(name, content)
    return path


def test_every_reader_opens_a_pack_as_it_is(small, packed, tmp_path):
    moved = shutil.copy(packed, tmp_path / "moved here.zip")
    assert readings(moved) == small[2]
    before = moved.read_bytes()
    for words in (
        ["status"],
        ["curve", "--rates", "0.3"],
        ["probe", "--at", "0,0.2"],
        ["export", "--to", tmp_path / "flow.vtu"],
        ["verify"],
        ["prune"],
        ["resume"],
    ):
        done = cli(words[0], moved, *words[1:], "--json")
        assert done.exit_code == 0, done.stderr
    assert json.loads(done.stdout)["flow"] == small[2]["summary"]["flow"]
    assert hmmflow.run(small_case(), store=moved).summary["md"]["tasks"] == 0
    with pytest.raises(hmmflow.HmmflowError, match="hmmflow merge PACK --into STORE"):
        hmmflow.train(small_case(), store=moved)
    assert cli("prune", moved, "--yes").exit_code == 2
    assert moved.read_bytes() == before


def test_xarray_opens_a_pack_by_the_manuals_recipe(small, packed, recwarn):
    with zarr.storage.ZipStore(packed, mode="r") as archive:
        tree = xarray.open_datatree(archive, engine="zarr", consolidated=False)
        (sample,) = tree.match("samples/*/rate0.5_replica1/*").leaves
        stress = sample["series"].sel(quantity="stress[0,1]").values
        (flow,) = tree.match("runs/*/flow/*").leaves
        np.testing.assert_array_equal(flow["velocity"], hmmflow.load(packed)._run.flow.velocity)
    np.testing.assert_array_equal(stress, hmmflow.load(small[0]).series(0.5).stress[1, :, 0, 1])
    assert not recwarn.list


def test_a_folder_that_someone_zipped_is_a_pack_too(small, tmp_path):
    path = shutil.make_archive(tmp_path / "mail", "zip", small[0].parent, small[0].name)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(f"__MACOSX/{small[0].name}/._zarr.json", b"\0")
        archive.writestr(f"{small[0].name}/runs/.DS_Store", b"\0")
    assert problems(path) == [] and readings(path) == small[2]
    on_windows = rewritten(
        path,
        tmp_path / "MAIL.ZIP",
        lambda files: {n.replace("/", "\\"): x for n, x in files.items()},
    )
    assert problems(on_windows) == [] and readings(on_windows) == small[2]


def test_only_a_pack_of_the_same_store_is_replaced(small, other, store, tmp_path, client):
    path = pack(store, tmp_path / "backup.zip")
    hmmflow.sample(small_case(), [1], store=store, client=client)
    assert len(json.loads(cli("status", pack(store, path), "--json").stdout)["runs"]) == 2
    (thesis := tmp_path / "thesis.zip").write_text("years of work")
    before = listing(tmp_path)
    for source, target, message in (
        (small[0], path, "holds what the store lacks"),
        (store, thesis, "no whole pack"),
        (store, store / "inside.zip", "inside the store"),
        (store, tmp_path / "s.tar", "End the name in .zip"),
    ):
        done = cli("pack", source, "--to", target)
        assert done.exit_code == 2 and message in done.stderr
    assert listing(tmp_path) == before


def test_a_kill_leaves_the_earlier_pack_or_the_new_one(small, tmp_path):
    (folder := tmp_path / "out").mkdir()
    path = pack(small[0], folder / "s.zip")
    states = states_at_each_step(folder, tmp_path, lambda: pack(small[0], path))
    assert any(len(list(each.iterdir())) == 2 for each in states)
    assert all(problems(each / "s.zip") == [] for each in states)


def link(files):
    entry = zipfile.ZipInfo("runs/link")
    entry.external_attr = (stat.S_IFLNK | 0o777) << 16
    return files | {entry: b"../.."}


def without(pattern):
    return lambda files: {name: x for name, x in files.items() if pattern not in name}


def chunk(content):
    return lambda files: {n: content if n.endswith("series/c.0.0") else x for n, x in files.items()}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda files: files | {"../outside.txt": b"x"}, "outside the store"),
        (lambda files: files | {"runs/../../outside.txt": b"x"}, "outside the store"),
        (lambda files: files | {"..\\outside.txt": b"x"}, "outside the store"),
        (lambda files: files | {"/outside.txt": b"x"}, "outside the store"),
        (link, "is a link"),
        (lambda files: files | {"files/zeros": bytes(2**27)}, "over the limit of 100 times"),
        (chunk(Zstd().encode(bytes(2**27))), "the array `series` is damaged"),
        (without("rate0.5_replica1"), "blocks are missing"),
        (without("/law/"), "law: it is missing"),
        (lambda files: {"notes.txt": b"x"}, "not a hmmflow store"),
        (lambda files: {"zarr.json": b'{"attributes": {"hmmflow_format": 99}}'}, "Upgrade"),
    ],
)
def test_a_bad_pack_is_refused_before_anything_is_written(packed, tmp_path, change, message):
    bad = rewritten(packed, tmp_path / "bad.zip", change, zipfile.ZIP_DEFLATED)
    tracemalloc.start()
    try:
        with pytest.raises(hmmflow.InputError, match=message):
            merge(packed, bad, into=tmp_path / "deep" / "new.zarr")
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
    assert list(tmp_path.iterdir()) == [bad]


def test_a_pack_that_is_cut_short_or_has_a_flipped_bit_is_refused(packed, tmp_path):
    content = bytearray(packed.read_bytes())
    (cut := tmp_path / "cut.zip").write_bytes(content[:-100])
    content[content.index(b"core_seconds") + 3] ^= 1
    (flipped := tmp_path / "flipped.zip").write_bytes(content)
    for path, message in ((cut, "cut short"), (flipped, "it is damaged")):
        done = cli("merge", path, "--into", tmp_path / "new.zarr")
        assert done.exit_code == 2 and message in done.stderr
    assert not (tmp_path / "new.zarr").exists()


def test_a_damaged_store_is_not_packed(store, tmp_path):
    next(store.glob("samples/*/rate0.5_replica0/*/series/c.0.0")).unlink()
    done = cli("pack", store)
    assert done.exit_code == 2 and "verify --repair" in done.stderr
    assert list(tmp_path.iterdir()) == [store]
