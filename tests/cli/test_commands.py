import json
import shutil
import subprocess
import sys

import pytest

from hmmflow.case.shipped import shipped_cases
from tests.cases import cheap_case, write_case

NEWTONIAN = """\
# Écoulement à 20 °C
[fluid]
model = "newtonian"
viscosity = 2.0
[flow]
kind = "couette"
wall_velocity = 3.0
cells = [1, 2]
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_case_just_works_as_windows_saves_it(cli, tmp_path, encoding):
    case = tmp_path / "mes données" / "cas [red]n° 1.toml"
    case.parent.mkdir()
    case.write_bytes(NEWTONIAN.replace("\n", "\r\n").encode(encoding))
    assert cli("run", case).stdout.startswith("cas [red]n° 1: complete")
    probed = cli("probe", "cas [red]n° 1.zarr", "--at", "-0.5,0.25", "--json")
    assert json.loads(probed.stdout)["points"][0]["velocity"] == pytest.approx([0.75, 0], abs=1e-6)


@pytest.mark.parametrize("at", ["0,2", "0,0.5,0", "0"])
def test_a_point_that_is_not_in_the_flow_is_bad_input(cli, tmp_path, at):
    (tmp_path / "case.toml").write_text(NEWTONIAN, "utf-8")
    cli("run", "case.toml")
    done = cli("probe", "case.zarr", "--at", at)
    assert (done.exit_code, "--at" in done.stderr) == (2, True)


def test_reading_commands_take_the_latest_run_that_has_what_they_need(cli, tmp_path):
    (tmp_path / "case.toml").write_text(NEWTONIAN, "utf-8")
    cli("run", "case.toml")
    cli("train", "case.toml", "--set", "fluid.viscosity=5")

    def first_point(*words):
        return json.loads(cli(*words, "--json").stdout)["points"][0]

    assert first_point("curve", "case.zarr", "--rates", "-2")["shear_stress"] == -10
    assert first_point("curve", "case.zarr", "--rates", "1", "--run", "run")["viscosity"] == 2
    assert first_point("probe", "case.zarr", "--at", "0,1")["viscosity"] == 2


def test_an_unsteady_flow_has_errors_in_its_summary_and_at_a_probe(cli, tmp_path, reference):
    write_case(tmp_path / "case.toml", cheap_case())
    shutil.copytree(reference.store, tmp_path / "case.zarr")
    summary = json.loads(cli("run", "case.toml", "--set", "flow.end_time=0.01", "--json").stdout)
    assert summary["flow"]["forces_error"]["top"][0] > 0
    done = cli("probe", "case.zarr", "--at", "0,0.5", "--json")
    assert json.loads(done.stdout)["points"][0]["velocity_error"][0] > 0


@pytest.mark.parametrize("name", [name for name in shipped_cases() if "/" not in name])
def test_init_writes_all_that_a_shipped_case_needs(cli, name):
    from hmmflow.case.load import Draft
    from hmmflow.workflow.run.job import Job

    case = json.loads(cli("init", name, "--json").stdout)["files"][0]
    if "lammps" in Draft.read(case).tables["fluid"]["model"]:
        pytest.importorskip("lammps")
    Job("run", Draft.read(case).validated()).check()


def test_init_overwrites_nothing(cli, tmp_path):
    (tmp_path / "couette.toml").write_text("mine")
    assert cli("init", "couette").exit_code == 2
    assert (tmp_path / "couette.toml").read_text() == "mine"


def test_help_loads_no_numerical_package():
    script = "import sys, hmmflow.cli; print(*{'numpy', 'pydantic', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
