"""A flow model that stores no fields is printed, reported and tabulated like any other."""

import pytest

import hmmflow
from tests.cases import write_case
from tests.report.runs import cli, csv_rows, sections
from tests.workflow.phases.test_flow_model import listed  # noqa: F401  (it lists the model)

CASE = {
    "fluid": {"model": "newtonian", "viscosity": 2.0},
    "flow": {"kind": "slit", "gradient": 12},
    "units": {"preset": "colloid"},
}


def test_a_run(tmp_path):
    store = tmp_path / "c.zarr"
    text = cli("run", write_case(tmp_path / "c.toml", CASE), "--store", store).stdout
    assert text.splitlines()[1].startswith("  Discharge: 0.5 = ")
    assert text.splitlines()[1].endswith(" m²/s")
    assert "Discharge 0.5 " in sections(hmmflow.load(store).report(tmp_path / "r.html"))["summary"]
    assert [cli(command, store).exit_code for command in ("verify", "status")] == [0, 0]
    assert cli("export", store, "--to", tmp_path / "law.csv", "--table", "law").exit_code == 0
    assert "stores no fields" in cli("probe", store, "--at", "0,0").stderr


@pytest.mark.parametrize("plots", [[], [{"y": ["discharge"]}]])
def test_a_study(tmp_path, plots, client):
    case = CASE | {"study": {"sweep": {"flow.gap": [1, 2]}, "plots": plots}}
    result = hmmflow.study(case, store=tmp_path / "s.zarr", client=client)
    rows = csv_rows(result.export(tmp_path / "t.csv"))
    assert [float(row["discharge"]) for row in rows] == pytest.approx([0.5, 4])
    assert "discharge [m²/s]" in rows[0]
    assert result.summary["main_columns"] == ["flow.gap", "discharge"]
    assert result.plot().axes[-1].lines[0].get_ydata() == pytest.approx([0.5, 4])
