import math

import meshio
import numpy as np
import pytest

import hmmflow
from hmmflow import InputError
from hmmflow.report.files import write_csv
from tests.report.runs import cli, csv_rows, newtonian_couette

COLLOID_TIME, COLLOID_STRESS = 3.643273e-4, 1.380649e-23 * 300 / 1e-18


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def test_the_exported_law_is_the_law_to_the_last_digit_and_in_si_too(channel, tmp_path):
    rows = csv_rows(channel.export(tmp_path / "new folder" / "law.CSV", "law"))
    rates, viscosity = column(rows, "rate"), column(rows, "viscosity")
    assert np.array_equal(viscosity, channel.law.viscosity(rates))
    assert column(rows, "rate [1/s]") == pytest.approx(rates / COLLOID_TIME, rel=1e-5)
    pascal_seconds = viscosity * COLLOID_STRESS * COLLOID_TIME
    assert column(rows, "viscosity [Pa s]") == pytest.approx(pascal_seconds, rel=1e-5, abs=0)


def test_exported_samples_leave_what_was_not_measured_empty(channel, tmp_path):
    rows = csv_rows(channel.export(tmp_path / "samples.csv", "samples"))
    assert np.array_equal(column(rows, "shear_stress"), channel.samples().shear_stress)
    assert {row["energy"] for row in rows} == {""}


@pytest.mark.parametrize("table", [None, "profile"])
def test_exported_fields_are_the_couette_solution(table, tmp_path):
    result = hmmflow.run(newtonian_couette(wall_velocity=3), store=tmp_path / "s.zarr")
    rows = csv_rows(result.export(tmp_path / "flow.csv", table))
    assert column(rows, "velocity_x") == pytest.approx(3 * column(rows, "y"), abs=1e-6)
    assert column(rows, "stress_xy") == pytest.approx(6)


def test_an_exported_law_in_si_can_be_read_back_as_a_table_fluid(tmp_path):
    source = tmp_path / "curve.csv"
    rates = np.geomspace(0.1, 100, 12)
    source.write_text("rate (1/s),stress (Pa)\n" + "".join(f"{r},{r**0.6}\n" for r in rates))
    first = hmmflow.train({"fluid": {"model": "table", "file": source}}, store=tmp_path / "s.zarr")
    fluid = {"model": "table", "file": first.export(tmp_path / "law.csv")}
    second = hmmflow.train({"fluid": fluid}, store=tmp_path / "s.zarr")
    assert second._run.job.case.fluid.is_si
    assert second.law.shear_stress(rates) == pytest.approx(rates**0.6, rel=2e-3)


def test_with_units_a_second_vtu_file_holds_the_flow_in_si(channel, tmp_path):
    reduced = meshio.read(channel.export(tmp_path / "flow.vtu"))
    si = meshio.read(tmp_path / "flow-si.vtu")
    assert si.points / 1e-6 == pytest.approx(reduced.points)
    for name, unit in {
        "velocity": 1e-6 / COLLOID_TIME,
        "shear_rate": 1 / COLLOID_TIME,
        "viscosity": COLLOID_STRESS * COLLOID_TIME,
        "stress": COLLOID_STRESS,
    }.items():
        expected = pytest.approx(reduced.point_data[name], rel=1e-5, abs=1e-9)
        assert si.point_data[name] / unit == expected


def test_a_pvd_series_has_every_snapshot(tmp_path):
    case = newtonian_couette(end_time=0.2, output_interval=0.1)
    listing = hmmflow.run(case, store=tmp_path / "s.zarr").export(tmp_path / "t.pvd").read_text()
    assert 'timestep="0.1"' in listing and 'timestep="0.2"' in listing
    assert listing.count("<DataSet") == len(list(tmp_path.glob("t_*.vtu")))


def test_text_never_becomes_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", " @SUM(A1)", "-x", '+"a",\nb', "η"]
    write_csv({"=name": texts, "value": [-1.5, math.nan, None, 2, math.inf]}, tmp_path / "t.csv")
    rows = csv_rows(tmp_path / "t.csv")
    assert [row["'=name"] for row in rows] == [*(f"'{text}" for text in texts[:4]), "η"]
    assert [row["value"] for row in rows] == ["-1.5", "", "", "2", ""]


@pytest.mark.parametrize(
    ("name", "table", "says"),
    [
        ("out.xlsx", None, "cannot write `.xlsx`"),
        ("out", None, "no suffix"),
        (".", None, "is a folder"),
        ("file/out.csv", None, "cannot write it"),
        ("x" * 300 + ".csv", None, "cannot write it"),
        ("out.csv", "laws", "no table `laws`"),
        ("out.vtu", "law", "holds the fields"),
    ],
)
def test_a_bad_destination_is_bad_input_and_leaves_nothing(channel, tmp_path, name, table, says):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=says):
        channel.export(tmp_path / name, table)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_the_command_refuses_what_the_run_lacks_and_the_stores_inside(tmp_path):
    store = hmmflow.train(newtonian_couette(), store=tmp_path / "s.zarr").store
    assert cli("export", store, "--to", tmp_path / "law.csv").exit_code == 0
    for words in (
        [tmp_path / "a.vtu"],
        [tmp_path / "a.csv", "--table", "samples"],
        [store / "a.csv"],
    ):
        assert cli("export", store, "--to", *words).exit_code == 2
