"""A result is declared once, as an `Output`, and every page shows it from there."""

import json

import pytest

import hmmflow
from hmmflow.errors import InputError
from hmmflow.flow import outputs
from hmmflow.quantities import Output, Quantity, WithErrors, as_fields, measured
from hmmflow.records import Record, json_ready
from hmmflow.workflow.reading.result_record import public_fields, save_result
from tests.cases import write_case
from tests.report.runs import cli, csv_rows, newtonian_couette, sections

SWEEP = {"sweep": {"fluid.viscosity": [2.0, 4.0]}}


def with_units(case):
    """Then every result can be converted to SI."""
    return case | {"units": {"preset": "colloid"}}


def test_the_outputs_of_the_stored_flow_are_its_json_fields(channel):
    fields = json_ready(as_fields(measured(outputs.OUTPUTS, channel._run.flow)))
    assert {"steady", "max_rate", "forces_error", "flow_rates_mesh_error"} < set(fields)
    assert fields == {name: channel.summary["flow"][name] for name in fields}
    assert "peak_velocity" not in channel.summary["flow"]
    assert "outputs" not in channel.summary
    last = ["unknowns", "forces_mesh_error", "flow_rates_mesh_error", "singular_forces"]
    last += [f"unyielded_fraction{suffix}" for suffix in ("", "_error", "_mesh_error")]
    assert list(channel.summary["flow"])[-7:] == last


def test_a_run_without_stored_quantities_shows_the_same(tmp_path):
    case = write_case(tmp_path / "c.toml", with_units(newtonian_couette()))
    store = tmp_path / "c.zarr"

    def shown():
        text = cli("run", case, "--store", store).stdout
        result = hmmflow.load(store)
        page = sections(result.report(tmp_path / "r.html"))
        return text, result._run.quantities, page["summary"], page["flow"]

    new, folder = shown(), hmmflow.load(store)._run.folder
    assert folder.attributes("result") != public_fields(folder.attributes("result"))
    folder["result"].save(
        Record(public_fields(folder.attributes("result")))
    )  # as releases up to 0.2 wrote it
    assert shown() == new


@pytest.fixture
def wall_stress(monkeypatch):
    """What a new file in `flow/outputs` holds, and the line that lists it."""

    def measure(flow):
        return WithErrors(flow.law.shear_stress(flow.max_rate).item(), 0.25)

    new = Output("wall_stress", "Stress at the wall", measure, "stress")
    monkeypatch.setattr(outputs, "OUTPUTS", (*outputs.OUTPUTS, new))


def test_a_new_output_is_in_the_json_the_terminal_and_the_report(wall_stress, tmp_path):
    case = write_case(tmp_path / "c.toml", with_units(newtonian_couette()))
    text = cli("run", case, "--store", tmp_path / "c.zarr").stdout
    result = hmmflow.load(tmp_path / "c.zarr")
    flow = result.summary["flow"]
    assert (flow["wall_stress"], flow["wall_stress_error"]) == pytest.approx((2.0, 0.25))
    in_pascals = "0.0083 ± 0.0010 Pa"  # a unit of stress is k_B × 300 K over (1 µm)³
    assert f"Stress at the wall: 2.00 ± 0.25 = {in_pascals}" in text
    page = sections(result.report(tmp_path / "r.html"))
    assert f"Stress at the wall 2.00 ± 0.25 {in_pascals}" in page["summary"]


def test_a_new_output_is_in_a_studys_table_plots_and_csv(wall_stress, tmp_path, client):
    study = SWEEP | {"plots": [{"y": ["wall_stress"]}]}
    result = hmmflow.study(
        with_units(newtonian_couette()) | {"study": study}, store=tmp_path / "s.zarr", client=client
    )
    assert result.table()["wall_stress"].values == pytest.approx([2, 4])
    assert "wall_stress" in result.summary["main_columns"]
    assert result.plot().axes[0].lines[0].get_ydata() == pytest.approx([2, 4])
    first, _ = csv_rows(result.export(tmp_path / "t.csv"))
    assert float(first["wall_stress [Pa]"]) == pytest.approx(2 * 4.142e-3, rel=1e-3)
    assert float(first["wall_stress_error"]) == 0.25
    assert "4.00 ± 0.25 0.0166 ± 0.0010 Pa" in sections(result.report(tmp_path / "r.html"))["table"]


FILM = [
    Quantity("film", "Thinnest film", 0.5, "flow_length", 0.01, 0.02, "headline"),
    Quantity("centre", "Centre of pressure", [0.25, 0.75], "flow_length"),
    Quantity("leakage", "Leakage", {"left": 3.0}, "flow_rate", {"left": 0.5}, None, "boundaries"),
]


def as_of_another_model(result):
    """Leave in the store what a flow model leaves that has quantities, but no `FlowSolution`."""
    folder = result._run.folder
    folder["flow"].clear()
    save_result(
        folder, public_fields(folder.attributes("result")) | {"flow": as_fields(FILM)}, FILM
    )


def test_a_run_of_another_model_is_printed_and_reported_but_not_probed(tmp_path):
    case = write_case(tmp_path / "c.toml", with_units(newtonian_couette()))
    as_of_another_model(hmmflow.run(case, store=(store := tmp_path / "c.zarr")))
    text = cli("run", case, "--store", store).stdout
    assert "Thinnest film: 0.500 ± 0.022 = (5.00 ± 0.22)e-7 m" in text
    assert "left: 3.00 ± 0.50" in text
    page = sections(hmmflow.load(store).report(tmp_path / "r.html"))
    assert "Centre of pressure (0.25, 0.75) (2.5e-07, 7.5e-07) m" in page["summary"]
    assert "leakage (m²/s)" in page["flow"]
    assert cli("verify", store).exit_code == 0
    exports = (("export", store, "--to", tmp_path / name) for name in ("f.csv", "f.vtu", "f.pvd"))
    for words in (("probe", store, "--at", "0,0"), *exports):
        refusal = cli(*words, "--json")
        assert refusal.exit_code == 2
        assert "stores no fields" in json.loads(refusal.stdout)["error"]
    with pytest.raises(InputError, match="no history"):
        hmmflow.load(store).history()


def test_a_study_of_another_model_has_its_columns(tmp_path, client):
    case = with_units(newtonian_couette()) | {"study": SWEEP}
    for point in hmmflow.study(case, store=tmp_path / "s.zarr", client=client).points:
        as_of_another_model(point)
    result = hmmflow.load(tmp_path / "s.zarr")
    assert result.table()["film_mesh_error"].values.tolist() == [0.02, 0.02]
    first, _ = csv_rows(result.export(tmp_path / "t.csv"))
    assert float(first["film [m]"]) == pytest.approx(5e-7)
    assert "0.500 ± 0.022" in sections(result.report(tmp_path / "r.html"))["table"]
