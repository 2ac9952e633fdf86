import shutil

import numpy as np
import pytest
import xarray
from scipy.integrate import quad
from scipy.optimize import brentq

import hmmflow
from hmmflow.case.fluids.python import PythonEngine
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from tests.cases import cheap_case, fingerprint
from tests.cheap_engine import viscosity


@pytest.fixture(scope="module")
def reference(tmp_path_factory, client):
    return hmmflow.run(cheap_case(), store=tmp_path_factory.mktemp("run") / "s.zarr", client=client)


@pytest.fixture
def copy(reference, tmp_path):
    return shutil.copytree(reference.store, tmp_path / "moved here.zarr")


def test_the_solver_waits_for_samples_and_matches_the_true_balance(reference):
    summary = reference.summary
    assert 0 < summary["md"]["online_tasks"] < summary["md"]["tasks"]
    assert summary["closure"]["valid_rate"] >= summary["flow"]["max_rate"] > 1
    assert summary["flow"]["extrapolated_fraction"] == 0

    def rate_at(distance):
        return brentq(lambda rate: viscosity(rate) * rate - 3.75 * distance, 0, 10)

    centre = reference.probe([0, 0.5]).sel(axis="x").squeeze()
    assert 0 < centre.velocity_error < 0.02 * centre.velocity
    assert abs(centre.velocity - quad(rate_at, 0, 0.5)[0]) < 4 * centre.velocity_error


def test_a_repeated_run_submits_no_task_even_in_a_moved_store(reference, copy):
    for again in (hmmflow.run(cheap_case(), store=copy), hmmflow.resume(copy)):
        assert again.summary["md"] == dict.fromkeys(reference.summary["md"], 0)
        assert fingerprint(again) == fingerprint(reference)


def test_another_flow_of_the_same_fluid_reuses_the_samples(copy):
    result = hmmflow.run(cheap_case(), store=copy, overrides={"flow.body_force": 1.0})
    assert result.summary["md"]["tasks"] == 0


def test_other_physics_is_never_reused(reference, copy, client):
    result = hmmflow.train(cheap_case(), store=copy, overrides={"md.seed": 2}, client=client)
    assert result.summary["md"]["tasks"] > 0
    assert result.law.viscosity(0.5) != reference.law.viscosity(0.5)


def test_result_is_independent_of_what_else_the_store_holds(reference, tmp_path, client):
    longer = {"md.sample_time": 700}
    hmmflow.sample(cheap_case(), [0.3, 0.5, 1], store=tmp_path, overrides=longer, client=client)
    result = hmmflow.run(cheap_case(), store=tmp_path, client=client)
    assert fingerprint(result) == fingerprint(reference)


def test_result_is_independent_of_the_worker_count(reference, tmp_path):
    result = hmmflow.run(cheap_case(), store=tmp_path, overrides={"cluster.workers": 1})
    assert fingerprint(result) == fingerprint(reference)


@pytest.mark.parametrize(
    "pattern",
    ["samples/*/rate0.5_replica1/*/series/c.0.0", "samples/*/rate1.0_replica0"]
    + [f"runs/*/{part}/*/zarr.json" for part in ("ledger", "law", "solver", "flow", "result")],
)
def test_damage_is_found_and_computed_again(reference, copy, client, pattern):
    (path,) = copy.glob(pattern)
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert len(verify(Store.open(copy)).problems) == 1
    resumed = hmmflow.resume(copy, client=client)
    assert resumed.summary["md"]["tasks"] == pattern.startswith("samples")
    assert verify(Store.open(copy)).problems == []
    assert fingerprint(resumed) == fingerprint(reference)
    xarray.testing.assert_identical(resumed.series(0.5), reference.series(0.5))


def test_the_store_opens_in_xarray(reference, recwarn):
    tree = xarray.open_datatree(reference.store, engine="zarr", consolidated=False)
    (sample,) = tree.match("samples/*/rate0.5_replica0/*").leaves
    stored = sample["series"].sel(quantity="stress[0,1]")
    np.testing.assert_array_equal(stored, reference.series(0.5).stress[0, :, 0, 1])
    assert not recwarn.list


def test_a_sample_that_blows_up_is_named_and_never_fitted(tmp_path, client):
    case = cheap_case(blows_up_at=0.25)
    result = hmmflow.train(case, store=tmp_path, client=client)
    assert 0.25 not in result.summary["closure"]["rates"] + list(result.law.rates)
    assert any("rate 0.25" in text and "overlap" in text for text in result.warnings)
    assert hmmflow.train(case, store=tmp_path).summary["md"]["tasks"] == 0
    with pytest.raises(hmmflow.SampleError, match=r"rate 0\.25.*overlap"):
        hmmflow.sample(case, [0.25, 0.5], store=tmp_path, client=client)


def test_the_law_ends_at_max_rate_and_the_extrapolation_is_reported(copy, client):
    result = hmmflow.run(
        cheap_case(), store=copy, overrides={"closure.max_rate": 0.5}, client=client
    )
    assert result.summary["closure"]["valid_rate"] == 0.5
    # With nearly constant viscosity, the share beyond rate r is 1 - (r / wall rate)³.
    share = 1 - (0.5 / result.summary["flow"]["max_rate"]) ** 3
    assert result.summary["flow"]["extrapolated_fraction"] == pytest.approx(share, abs=0.08)
    assert any("extrapolated" in text for text in result.warnings)


def test_the_budget_bounds_the_work(tmp_path, client):
    overrides = {"closure.tolerance": 1e-4, "closure.budget": 1e6}
    summary = hmmflow.run(cheap_case(), store=tmp_path, overrides=overrides, client=client).summary
    assert summary["md"]["particle_steps"] <= 1e6
    assert summary["closure"]["stopped_by"] == "budget"
    assert any("closure.budget" in text for text in summary["warnings"])


def test_samples_come_in_the_order_asked_with_either_sign_and_zero(tmp_path, client):
    samples = hmmflow.sample(cheap_case(), [1, -1, -0.0], store=tmp_path, client=client).summary
    assert [row["rate"] for row in samples["samples"]] == [1, -1, 0]
    for row in samples["samples"]:
        truth = viscosity(row["rate"]) * row["rate"]
        assert abs(row["shear_stress"] - truth) < 4 * row["shear_stress_error"]


def test_a_given_law_needs_no_cluster(tmp_path):
    case = cheap_case() | {
        "fluid": {"model": "newtonian", "viscosity": 2.0},
        "cluster": {"kind": "existing", "scheduler_file": str(tmp_path / "absent.json")},
    }
    result = hmmflow.run(case, store=tmp_path)
    assert result.probe([0, 0.5]).velocity[0, 0] == pytest.approx(3.75 / 16)


def test_a_flow_tolerance_is_met_for_less_than_the_whole_law_costs(tmp_path, client):
    def run(name, key):
        return hmmflow.run(
            cheap_case(), store=tmp_path / name, overrides={key: 0.005}, client=client
        )

    aimed, whole = run("aimed", "flow.tolerance").summary, run("whole", "closure.tolerance").summary
    flow = aimed["flow"]
    half_width = 1.96 * flow["flow_rates_error"]["outlet"] / flow["flow_rates"]["outlet"]
    assert half_width == pytest.approx(flow["half_width"], rel=0.01)
    assert half_width <= 0.005
    assert aimed["md"]["particle_steps"] < whole["md"]["particle_steps"] / 3


def test_a_solve_that_diverges_says_so_and_keeps_its_last_good_state(tmp_path):
    case = {
        "fluid": {"model": "newtonian"},
        "flow": {"kind": "cavity", "reynolds": 1e7, "cells": [3, 3], "degree": 2},
    }
    with pytest.raises(hmmflow.HmmflowError, match="last good state"):
        hmmflow.run(case, store=tmp_path)
    kept = hmmflow.load(tmp_path)
    assert kept.summary["status"] == "failed"
    assert np.isfinite(kept.fields().velocity).all()


def test_reading_a_store_runs_none_of_its_code(copy, tmp_path, monkeypatch):
    monkeypatch.setattr(PythonEngine, "engine", None)
    result = hmmflow.load(copy)
    assert result.series(0.5).time[0] == 0.5
    assert "Assumptions" in result.report(tmp_path / "page.html").read_text("utf-8")


def test_after_a_change_of_physics_resume_leaves_the_old_run_as_it_is(
    reference, copy, client, monkeypatch
):
    physics = PythonEngine.physics
    monkeypatch.setattr(PythonEngine, "physics", lambda *given: physics(*given) | {"version": 2})
    resumed = hmmflow.resume(copy, client=client)
    assert resumed.summary["run"] != reference.summary["run"]
    assert resumed.summary["md"]["tasks"] == reference.summary["md"]["tasks"]
    assert fingerprint(hmmflow.load(copy, run=reference.summary["run"])) == fingerprint(reference)
