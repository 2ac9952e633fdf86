"""Reading a store, and finding its damage."""

import shutil

import numpy as np
import pytest
import xarray

import hmmflow
from hmmflow.case.fluids.python import PythonEngine
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from tests.cases import fingerprint


@pytest.mark.parametrize(
    "pattern",
    [
        "samples/*/rate0.5_replica1/*/series/c.0.0",
        "runs/*/law/*/zarr.json",
        pytest.param("samples/*/rate1.0_replica0", marks=pytest.mark.slow),
        *(
            pytest.param(f"runs/*/{part}/*/zarr.json", marks=pytest.mark.slow)
            for part in ("ledger", "solver", "flow", "result")
        ),
    ],
)
def test_damage_is_found_and_computed_again(reference, moved_store, client, pattern):
    (path,) = moved_store.glob(pattern)
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert len(verify(Store.open(moved_store)).problems) == 1
    resumed = hmmflow.resume(moved_store, client=client)
    assert resumed.summary["md"]["tasks"] == pattern.startswith("samples")
    assert verify(Store.open(moved_store)).problems == []
    assert fingerprint(resumed) == fingerprint(reference)
    xarray.testing.assert_identical(resumed.series(0.5), reference.series(0.5))


def test_the_store_opens_in_xarray(reference, recwarn):
    tree = xarray.open_datatree(reference.store, engine="zarr", consolidated=False)
    (sample,) = tree.match("samples/*/rate0.5_replica0/*").leaves
    stored = sample["series"].sel(quantity="stress[0,1]")
    np.testing.assert_array_equal(stored, reference.series(0.5).stress[0, :, 0, 1])
    assert not recwarn.list


@pytest.mark.slow
def test_reading_a_store_runs_none_of_its_code(moved_store, tmp_path, monkeypatch):
    monkeypatch.setattr(PythonEngine, "engine_for", None)
    result = hmmflow.load(moved_store)
    assert result.series(0.5).time[0] == 0.5
    assert "Assumptions" in result.report(tmp_path / "page.html").read_text("utf-8")
