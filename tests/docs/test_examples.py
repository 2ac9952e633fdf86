import json
import runpy
import tomllib

import pytest

import hmmflow
from hmmflow.case.shipped import FOLDER
from tests.cases import ROOT


def test_a_stored_law_drives_another_solver_to_the_closed_form(tmp_path):
    fluid = {"model": "carreau", "viscosity": 2.0, "relaxation_time": 1.0, "index": 3.0}
    hmmflow.train({"fluid": fluid}, store=tmp_path)
    surface_velocity = runpy.run_path(str(ROOT / "examples" / "own_solver.py"))["surface_velocity"]
    # τ = 2(γ̇ + γ̇³) is 4 on the slope, where γ̇ = 1; then u = ∫ γ̇ dτ / g = (1 + 3/2) / 4.
    assert surface_velocity(hmmflow.load(tmp_path).law, 4.0) == pytest.approx(0.625, rel=1e-5)


def test_the_schema_takes_the_shipped_cases_and_refuses_mistakes():
    jsonschema = pytest.importorskip("jsonschema")
    schema = json.loads((ROOT / "docs" / "case.schema.json").read_text("utf-8"))
    validator = jsonschema.Draft202012Validator(schema)
    validator.check_schema(schema)
    for path in FOLDER.rglob("*.toml"):
        validator.validate(tomllib.loads(path.read_text("utf-8")))
    for fluid in ({"model": "wca", "density": -1}, {"model": "wca", "densty": 1}, {"density": 1}):
        assert not validator.is_valid({"fluid": fluid})


@pytest.mark.slow
def test_the_notebook_runs_under_an_event_loop(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert hmmflow.load(tmp_path / "channel.zarr").summary["closure"]["valid_rate"] >= 0.8
    assert (tmp_path / "channel.html").exists()
