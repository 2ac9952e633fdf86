"""Summaries and reports begin with what the case was run for."""

import pytest

import hmmflow
from tests.case.gmsh_files import run_on
from tests.cases import write_case
from tests.flow.meshes import unit_box
from tests.report.runs import cli, newtonian_couette, sections

STICKS = {"velocity": [0, 0]}


def test_the_command_and_the_report_open_with_the_force(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = write_case(tmp_path / "c.toml", newtonian_couette())
    lines = cli("run", case).stdout.splitlines()
    assert lines[1].startswith("  Force on top along x: ")
    page = sections(hmmflow.load(tmp_path / "c.zarr").report(tmp_path / "r.html"))
    assert "Force on top along x" in next(iter(page.values()))
    assert not any("thinning" in text.lower() for text in page.values())


def test_the_answer_carries_the_error_of_the_law(channel):
    (answer,) = channel._run.headlines
    flow = channel.summary["flow"]
    name = max(flow["flow_rates"], key=flow["flow_rates"].get)
    assert answer.value == flow["flow_rates"][name]
    assert answer.whole_error >= answer.error == flow["flow_rates_error"][name] > 0


@pytest.mark.parametrize(
    ("inlet", "titles"),
    [
        (17, ["Flow rate through x1", "Force on y0 along y", "Force on y1 along y"]),
        (5, ["Force on y0 along y", "Force on y1 along y"]),
    ],
)
def test_a_mesh_leads_with_what_flows_and_with_its_walls(tmp_path, inlet, titles):
    boundary = {"x0": {"pressure": inlet}, "x1": {"pressure": 5}, "y0": STICKS, "y1": STICKS}
    result = run_on(tmp_path, unit_box("quadrilateral", 2), boundary=boundary)
    assert [each.title for each in result._run.headlines] == titles
