"""Fluids with memory, as a user runs them."""

import csv
import json
import subprocess
import time

import meshio
import numpy as np
import pytest

import hmmflow
from hmmflow.workflow.phases.galerkin import GalerkinState
from hmmflow.workflow.phases.solving import Checkpoint
from tests.cases import HMMFLOW, command_json, fingerprint, write_case

FLUID = {
    "model": "oldroyd-b",
    "solvent_viscosity": 0.5,
    "viscosity": [0.3, 0.2],
    "relaxation_time": [2.0, 0.5],
}
COUETTE = {"kind": "couette", "wall_velocity": 2.0, "cells": [1, 1], "degree": 1}


def answer(done):
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def test_curve_gives_the_material_functions(cli, tmp_path):
    hmmflow.train({"fluid": FLUID}, store=tmp_path / "case.zarr")

    def curve(*flags):
        return answer(cli("curve", "case.zarr", *flags, "--json"))

    assert curve("--rates", "2")["points"][0]["first_normal_difference"] == pytest.approx(5.6)
    point = curve("--frequencies", "1")["points"][0]
    assert [
        point[name] for name in ("frequency", "storage_modulus", "loss_modulus")
    ] == pytest.approx([1, 0.2, 0.72])
    found = curve("--rates", "1e-9,1", "--deformation", "uniaxial")
    assert [each["extensional_viscosity"] for each in found["points"]] == [pytest.approx(3), None]
    assert "without end" in found["warnings"][0]
    for flags in (
        [],
        ["--rates", "1", "--frequencies", "1"],
        ["--rates", "1", "--deformation", "x"],
    ):
        assert cli("curve", "case.zarr", *flags).exit_code == 2
    hmmflow.train({"fluid": {"model": "newtonian"}}, store=tmp_path / "case.zarr")
    assert "without memory" in cli("curve", "case.zarr", "--frequencies", "1").stderr


@pytest.mark.parametrize(
    ("setting", "key"),
    [
        ("fluid.relaxation_time=1", "fluid.relaxation_time"),
        ("fluid.mobility=[0.1,0.2,0.3]", "fluid.mobility"),
        ("fluid.mobility=1.5", "fluid.mobility"),
        ("fluid.viscosity=[]", "fluid.viscosity"),
        ("flow.solver=projection", "flow.solver"),
    ],
)
def test_bad_input_names_its_key_and_starts_nothing(cli, tmp_path, setting, key):
    tables = {"fluid": FLUID | {"model": "giesekus", "mobility": 0.1}, "flow": COUETTE}
    done = cli("run", write_case(tmp_path / "case.toml", tables), "--set", setting)
    assert done.exit_code == 2
    assert "case.toml" in done.stderr
    assert key in done.stderr
    assert not (tmp_path / "case.zarr").exists()


def test_history_and_exports_hold_the_elastic_stress(tmp_path):
    timed = {
        "end_time": 1.0,
        "output_interval": 0.5,
        "time_step": 0.025,
        "initial_velocity": ["2*y", 0],
    }
    case = {"fluid": FLUID, "flow": COUETTE | timed, "units": {"preset": "argon"}}
    result = hmmflow.run(case, store=tmp_path / "case.zarr")
    history = result.summary["flow"]["history"]
    times = np.array(history["time"])
    stress = 2 * (1 - 0.3 * np.exp(-times / 2) - 0.2 * np.exp(-2 * times))
    assert np.array(history["forces"]["top"])[:, 0] == pytest.approx(-2 * stress, rel=2e-3)
    assert abs(result.summary["flow"]["forces_mesh_error"]["top"][0]) < 1e-6
    probed = result.probe([0, 0.5]).isel(point=0)
    result.export(tmp_path / "flow.vtu")
    own, si = (meshio.read(tmp_path / name).point_data for name in ("flow.vtu", "flow-si.vtu"))
    assert own["first_normal_difference"] == pytest.approx(float(probed.first_normal_difference))
    assert si["stretch"] == pytest.approx(float(probed.stretch))
    assert si["stress"][:, 1] == pytest.approx(own["stress"][:, 1] * 1.65e-21 / 3.4e-10**3)
    with result.export(tmp_path / "flow.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert float(row["elastic_stress_xy"]) == pytest.approx(stress[-1] - 1, rel=2e-3)


@pytest.mark.slow
def test_a_lost_steady_state_is_never_shown_as_the_cases_flow(cli, tmp_path):
    fluid = {
        "model": "giesekus",
        "density": 1e-8,
        "viscosity": 1,
        "relaxation_time": 1,
        "mobility": 0.5,
    }
    channel = {"kind": "poiseuille", "size": 2, "body_force": 2, "cells": [1, 6], "degree": 2}
    case = write_case(tmp_path / "case.toml", {"fluid": fluid, "flow": channel})
    for done in (cli("run", case, "--json"), cli("resume", "case.zarr", "--json")):
        assert done.exit_code == 1
        assert "Weissenberg number" in json.loads(done.stdout)["error"]
    caveat = "not the flow of the case"
    assert caveat in answer(cli("probe", "case.zarr", "--at", "0,1", "--json"))["warnings"][0]
    assert caveat in cli("export", "case.zarr", "--to", "flow.vtu", "--json").stdout
    cli("report", "case.zarr")
    page = (tmp_path / "case.html").read_text("utf-8")
    assert caveat in page
    assert "relaxation time</th>" in page
    assert "flow" not in hmmflow.load("case.zarr").summary


@pytest.mark.slow
@pytest.mark.parametrize("timed", [{}, {"end_time": 0.6, "time_step": 0.03}], ids=str)
def test_a_killed_run_resumes_to_the_same_bits(tmp_path, timed):
    cavity = {"kind": "cavity", "cells": [6, 6], "wall_velocity": "4*x^2*(1-x)^2", **timed}
    tables = {"fluid": FLUID, "flow": cavity, "md": {"checkpoint_interval": 0.01}}
    case, store = write_case(tmp_path / "case.toml", tables), tmp_path / "killed.zarr"
    whole = hmmflow.run(case, store=tmp_path / "whole.zarr")

    def reached():
        try:
            checkpoint = Checkpoint.load(hmmflow.load(store)._run.folder)
        except hmmflow.HmmflowError:
            return None
        return checkpoint and GalerkinState.from_record(checkpoint.record).flow

    with subprocess.Popen([*HMMFLOW, "run", case, "--store", store]) as process:
        while process.poll() is None and not ((state := reached()) and state.step >= 3):
            time.sleep(0.02)
        process.kill()
    assert not reached().finished
    assert command_json("resume", store)["flow"] == json.loads(json.dumps(whole.summary["flow"]))
    assert fingerprint(hmmflow.load(store)) == fingerprint(whole)
