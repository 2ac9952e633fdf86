"""Stores that earlier releases wrote open whole, and resume."""

import json
import shutil
import tarfile

import pytest
import xarray

import hmmflow
from hmmflow.maintenance.repair import repair
from hmmflow.store.store import FORMAT_VERSION, Store
from hmmflow.workflow.reading.verification import verify
from tests.compatibility.make_release_store import readings
from tests.compatibility.make_store import FOLDER, outline
from tests.maintenance.stores import listing, merge, pack, prune


def carried(store, way, reference):
    """The store as it is, or after it was packed and then merged into another."""
    if way == "as it is":
        return store
    group = shutil.copytree(reference.store, store.with_name("group.zarr"))
    assert merge(pack(store, store.with_suffix(".zip")), into=group)["renamed"] == []
    assert merge(store, into=group)["runs"] == 0
    assert {each["kind"] for each in prune(group)["items"]} <= {"leftover"}
    return group


@pytest.fixture(params=["as it is", "merged"])
def way(request):
    return request.param


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def old(request, tmp_path, way, reference):
    store = FOLDER / f"format-{request.param}"
    expected = json.loads(store.with_suffix(".json").read_text())
    return carried(shutil.copytree(store, tmp_path / "old.zarr"), way, reference), expected


def test_an_old_store_opens_whole(old, tmp_path):
    store, expected = old
    assert verify(Store.open(store)).problems == []
    assert xarray.open_datatree(store, engine="zarr", consolidated=False).match("samples/*")
    complete = hmmflow.load(store, run=expected["complete"]["run"])
    for name in ("viscosity", "velocity"):
        assert outline(complete)[name] == pytest.approx(expected["complete"][name], rel=1e-12)
    complete.export(tmp_path / "series.pvd")
    # Release 0.1 took no snapshot at the start.
    assert len(list(tmp_path.glob("series_*.vtu"))) == expected.get("snapshots", 2)
    halted = hmmflow.load(store, run=expected["interrupted"]["run"])
    assert halted.summary["status"] == "interrupted"
    assert halted.samples().shear_stress.values.tolist() == expected["shear_stress"]
    assert halted.series(0.5).stress.shape[0] == 2
    assert "Stress law" in halted.report(tmp_path / "page.html").read_text("utf-8")


def test_an_old_store_resumes_with_its_own_samples(old, client):
    store, expected = old
    finished = hmmflow.resume(store, run=expected["interrupted"]["run"], client=client)
    assert (finished.summary["run"], finished.summary["status"]) == (
        expected["interrupted"]["run"],
        "complete",
    )
    assert 0 < finished.summary["md"]["online_tasks"] == finished.summary["md"]["tasks"]
    assert outline(finished)["velocity"] == pytest.approx([0.25, 0], abs=1e-5)
    # New samples are another draw on another processor.
    law = finished.curve([0.5, 1])
    differences = abs(law.viscosity - expected["interrupted"]["viscosity"])
    assert (differences < 4 * 2**0.5 * law.viscosity_error).all()


def test_format_1_is_raised_only_by_writing_and_keeps_every_record(tmp_path):
    store = shutil.copytree(FOLDER / "format-1", tmp_path / "old.zarr")
    before = listing(store)
    assert (
        hmmflow.load(pack(store, tmp_path / "old.zip")).summary["run"]
        == hmmflow.load(store).summary["run"]
    )
    assert listing(store) == before
    hmmflow.train({"fluid": {"model": "newtonian"}}, store=store)
    after = listing(store)
    assert [path for path in before if before[path] != after[path]] == [store / "zarr.json"]
    assert Store.open(store).version == FORMAT_VERSION


def test_format_1_is_repaired_without_md(tmp_path):
    store = shutil.copytree(FOLDER / "format-1", tmp_path / "old.zarr")
    expected = json.loads((FOLDER / "format-1.json").read_text())["complete"]
    for pattern in ("zarr.json", "samples/*/*/zarr.json", "samples/*/rate*/*/*/zarr.json"):
        for path in store.glob(pattern):
            path.unlink()
    assert repair(Store.open(store, any_root=True))[1].problems == []
    found = outline(hmmflow.load(store, run=expected["run"]))
    assert found["viscosity"] == pytest.approx(expected["viscosity"], rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("release", ["0.2.0"])
def test_a_releases_memory_heat_and_mixed_cells_read_as_they_did(release, tmp_path, way, reference):
    with tarfile.open(FOLDER / f"release-{release}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(store := tmp_path / "old.zarr")
    store = carried(store, way, reference)
    assert verify(Store.open(store)).problems == []
    for run, expected in json.loads((FOLDER / f"release-{release}.json").read_text()).items():
        result = hmmflow.load(store, run=run)
        found = readings(result)
        for name, values in expected.items():
            assert found[name] == pytest.approx(values, rel=1e-9, abs=1e-12), name
        assert hmmflow.resume(store, run=run).summary["md"]["tasks"] == 0
        assert result.export(tmp_path / "flow.vtu").stat().st_size
        assert "Stress law" in result.report(tmp_path / "page.html").read_text("utf-8")
