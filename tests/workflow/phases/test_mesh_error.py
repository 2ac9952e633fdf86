"""The mesh's error and refinement in whole runs."""

import logging

import numpy as np
import pytest

import hmmflow
from hmmflow.store.store import Store
from tests.cases import cheap_case, fingerprint, write_case
from tests.cluster.running import Running

PASTE_FLOW_RATE = 9.2545e-8
THINNING = {"model": "power-law", "consistency": 1.0, "index": 0.15}


@pytest.fixture
def paste(tmp_path):
    """τ = 50 + 4 √γ̇ in a channel whose plug fills nine tenths of the gap."""
    rows = [f"{rate:.5g},{50 + 4 * rate**0.5:.5g}" for rate in np.logspace(-3, 3, 31)]
    table = tmp_path / "paste.csv"
    table.write_text("\n".join(["Shear rate [1/s],Shear stress [Pa]", *rows]))
    return {
        "fluid": {"model": "table", "file": str(table), "density": 1000},
        "flow": {"kind": "poiseuille", "size": 2e-3, "body_force": 55000},
    }


def test_a_paste_gets_its_flow_rate_by_default(paste, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "hmmflow"):
        result = hmmflow.run(paste, store=tmp_path / "s.zarr")
    flow = result.summary["flow"]
    rate, error, mesh_error = (
        flow[f"flow_rates{part}"]["outlet"] for part in ("", "_error", "_mesh_error")
    )
    assert abs(rate - PASTE_FLOW_RATE) < 2 * error + mesh_error < 0.015 * rate
    assert 0 < mesh_error < 0.005 * rate
    assert flow["forces_mesh_error"].keys() == flow["forces"].keys()
    assert result.warnings == []
    levels = [text for text in caplog.messages if text.startswith("Mesh level")]
    assert len(levels) > 1
    assert f"{flow['unknowns']:,} unknowns" in levels[-1]
    plug = result.probe([0, 1e-3]).velocity.sel(axis="x").item()
    assert rate / 2e-3 < plug < 1.1 * rate / 2e-3


def test_a_wall_layer_that_two_degrees_miss_alike_is_not_taken_for_resolved(
    paste, tmp_path, monkeypatch
):
    """On this mesh one degree more hardly changes the flow rate, which is under half the truth."""
    monkeypatch.setattr("hmmflow.flow.solvers.enriched.ROUGH_UNKNOWNS", 0)
    overrides = {"flow.cells": [1, 7], "flow.degree": 2}
    flow = hmmflow.run(paste, store=tmp_path / "s.zarr", overrides=overrides).summary["flow"]
    assert flow["flow_rates"]["outlet"] < PASTE_FLOW_RATE / 2
    assert flow["flow_rates_mesh_error"]["outlet"] > flow["flow_rates"]["outlet"] / 3


def test_given_cells_are_kept_even_at_their_default_and_the_advice_works(tmp_path):
    case = {"fluid": THINNING, "flow": {"kind": "poiseuille", "body_force": 2, "degree": 2}}
    refined = hmmflow.run(case, store=tmp_path).summary
    given = hmmflow.run(case, store=tmp_path, overrides={"flow.cells": [3, 3]}).summary
    assert given["run"] != refined["run"]
    assert given["flow"]["unknowns"] == 9 * 15 < refined["flow"]["unknowns"]
    (warning,) = given["warnings"]
    assert "Set flow.mesh_tolerance = 0.005" in warning
    advised = {"flow.cells": [3, 3], "flow.mesh_tolerance": 0.005}
    followed = hmmflow.run(case, store=tmp_path, overrides=advised).summary
    assert (followed["warnings"], followed["flow"]) == ([], refined["flow"])


def test_snapshots_have_no_estimate(tmp_path):
    flow = {"kind": "couette", "degree": 1, "end_time": 0.1, "time_step": 0.05}
    case = {"fluid": {"model": "newtonian"}, "flow": flow | {"output_interval": 0.05}}
    run = hmmflow.run(case, store=tmp_path)._run
    assert [each.force_mesh_errors for each in run.snapshots()] == [None] * 3
    assert run.flow.force_mesh_errors["top"][0] > 0


@pytest.mark.slow
def test_exports_and_the_report_show_the_refined_mesh(paste, tmp_path):
    result = hmmflow.run(paste, store=tmp_path / "s.zarr")
    cells = len(result._run.flow.mesh.cells)
    assert cells > 9
    result.export(tmp_path / "flow.vtu")
    assert f'NumberOfCells="{cells}"'.encode() in (tmp_path / "flow.vtu").read_bytes()
    assert f"{cells} quadrilateral cells" in result.report(tmp_path / "p.html").read_text("utf-8")


@pytest.mark.slow
def test_samples_are_ordered_for_a_refined_flow(tmp_path, client):
    overrides = {"flow.degree": 1, "flow.mesh_tolerance": 0.002, "flow.tolerance": 0.01}
    summary = hmmflow.run(cheap_case(), store=tmp_path, overrides=overrides, client=client).summary
    flow = summary["flow"]
    assert summary["md"]["online_tasks"] > 0
    assert flow["unknowns"] > 3 * 7
    assert flow["half_width"] <= 0.01
    assert flow["flow_rates_mesh_error"]["outlet"] <= 0.002 * flow["flow_rates"]["outlet"]
    assert flow["extrapolated_fraction"] == 0


def is_refined_twice(store):
    records = (
        Store.open(store).run(x.parent.name)["solver"].latest() for x in store.glob("runs/*/solver")
    )
    return any("splits_1" in each.variables for each in records if each)


@pytest.mark.slow
def test_a_run_that_is_killed_on_a_refined_mesh_resumes_to_the_same_bits(tmp_path):
    flow = {"kind": "contraction", "cells": [4, 3], "degree": 2, "mesh_tolerance": 6e-4}
    case = {"fluid": THINNING | {"index": 0.6}, "flow": flow, "md": {"checkpoint_interval": 0.01}}
    path, store = write_case(tmp_path / "case.toml", case), tmp_path / "killed.zarr"
    with Running("run", path, "--store", store) as run:
        run.until(lambda: is_refined_twice(store))
        run.kill_group()
    assert not any(store.glob("runs/*/flow/0*"))
    undisturbed = hmmflow.run(path, store=tmp_path / "whole.zarr")
    assert fingerprint(hmmflow.resume(store)) == fingerprint(undisturbed)
