"""A mode with several parameters, and the recipe by which one file and one line add it."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hmmflow.case.load import Draft
from hmmflow.closure.laws import modes
from hmmflow.closure.laws.stored import law_from_record
from hmmflow.closure.laws.viscoelastic import Perturbation, ViscoelasticLaw
from hmmflow.conditions import UNIT_GRADIENTS
from tests.closure.laws import power_ptt

STRESSES = np.array([0.05, 0.5, 1.5])
FACTORS = 1 + 2 * 0.2 * STRESSES**2
RATES = STRESSES * FACTORS**3
ERRORS = Perturbation(((0.0, 0.0, 0.01, 0.0),)), Perturbation(((0.0, 0.0, 0.0, 0.1),))
LAW = ViscoelasticLaw((power_ptt.PowerPTTMode(1.0, 1.0, (0.2, 3.0)),), None, ERRORS)


def test_steady_shear_and_the_end_of_start_up_have_the_closed_form():
    assert LAW(RATES) == pytest.approx(STRESSES)
    gradients = np.tile(RATES[1] * UNIT_GRADIENTS["shear"], (2, 1, 1))
    stress = LAW.stress_history(gradients, np.array([15.0, 1.0]))[-1]
    assert [stress[0, 1], stress[0, 0] - stress[1, 1]] == pytest.approx([0.5, 0.5], rel=1e-5)


def test_each_parameter_has_its_own_error():
    by_stress = 1 / STRESSES + 3 * 4 * 0.2 * STRESSES / FACTORS
    expected = -np.array([0.01 * 3 * 2 * STRESSES**2 / FACTORS, 0.1 * np.log(FACTORS)]) / by_stress
    found = LAW.errors_of(lambda law: law(RATES))
    assert found.transpose() == pytest.approx(expected, rel=1e-3)
    assert LAW.perturbed(np.array([1.0, -2.0])).modes[0].parameters == pytest.approx((0.21, 2.8))


def test_records_name_several_parameters_and_keep_the_form_of_one(monkeypatch):
    monkeypatch.setitem(modes.MODELS, "power-ptt", power_ptt.PowerPTTMode)
    assert LAW.modes[0].as_json()["parameters"] == {"epsilon": 0.2, "power": 3.0}
    assert law_from_record(LAW.to_record()) == LAW
    assert json.dumps(modes.mode_as_json(modes.MODELS["oldroyd-b"](1.0, 2.0))) == (
        '{"model": "oldroyd-b", "viscosity": 1.0, "relaxation_time": 2.0, "parameter": 0.0, '
        '"slip": 0.0}'
    )


def test_the_settings_of_a_model_can_be_pickled():
    keys = {"model": "giesekus", "viscosity": 1, "relaxation_time": 1, "mobility": 0.2}
    fluid = Draft.read({"fluid": keys}).validated().fluid
    assert pickle.loads(pickle.dumps(fluid)) == fluid


PROGRAM = """
import importlib.util, json, sys

class EditedModes:
    def find_spec(self, name, path, target=None):
        if name == "hmmflow.closure.laws.modes":
            return importlib.util.spec_from_file_location(name, "modes/__init__.py")

sys.meta_path.insert(0, EditedModes())
import hmmflow

given, table = json.loads(sys.argv[1])
flow = {"kind": "couette", "wall_velocity": given.pop("rate"), "cells": [1, 1], "degree": 1}
hmmflow.run({"fluid": given, "flow": flow}, store="given.zarr")
stored = hmmflow.load("given.zarr")
fitted = hmmflow.train({"fluid": table, "closure": {"memory": True}}, store="table.zarr").law
laws = [[(each.model, *each.parameters) for each in law.modes] for law in (stored.law, fitted)]
print(json.dumps([stored.summary["flow"]["forces"]["top"][0], *laws]))
"""


@pytest.mark.slow
def test_one_file_and_one_line_give_a_fluid_that_flows_is_stored_and_is_fitted(tmp_path):
    package = shutil.copytree(Path(modes.__file__).parent, tmp_path / "modes")
    shutil.copy(power_ptt.__file__, package)
    listing = package / "__init__.py"
    listing.write_text(listing.read_text().replace('"fene_p"', '"fene_p", "power_ptt"'))

    frequencies, stresses = np.geomspace(0.03, 30, 13), np.geomspace(0.05, 2, 12)
    moduli = 1j * frequencies / (1 + 1j * frequencies)
    tables = {
        "moduli.csv": ("ω (rad/s),G' (Pa),G'' (Pa)", [frequencies, moduli.real, moduli.imag]),
        "curve.csv": (
            "rate (1/s),stress (Pa)",
            [stresses * (1 + 0.4 * stresses**2) ** 3, stresses],
        ),
    }
    for name, (header, columns) in tables.items():
        np.savetxt(tmp_path / name, np.transpose(columns), "%.8g", ",", header=header, comments="")
    given = {"model": "power-ptt", "viscosity": 1, "relaxation_time": 1, "epsilon": 0.2, "power": 3}
    table = {"model": "table", "file": "moduli.csv", "second_file": "curve.csv"}
    cases = json.dumps([given | {"rate": RATES[1]}, table])
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, cases], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    force, [stored], [fitted] = json.loads(done.stdout)
    assert force == pytest.approx(-2 * STRESSES[1])
    assert stored == ["power-ptt", 0.2, 3.0]
    assert fitted == ["power-ptt", pytest.approx(0.2, rel=1e-3), 3.0]
