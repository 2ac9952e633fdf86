"""Forces, flow rates and probes over time."""

import shutil
import xml.etree.ElementTree as ET

import numpy as np
import pytest

import hmmflow
from hmmflow.errors import InputError
from hmmflow.report.plots.history import history_figure
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.phases.solving import FlowRun
from tests.case.gmsh_files import run_on
from tests.cases import cheap_case
from tests.flow.meshes import unit_box
from tests.report.runs import cli, csv_rows, newtonian_couette

TIMES = np.arange(4) * 0.1
STICKS = {"velocity": [0, 0]}


@pytest.fixture(scope="module")
def start_up(tmp_path_factory):
    """A unit channel at rest, on which a pressure drop of 12 is switched."""
    return run_on(
        tmp_path_factory.mktemp("history"),
        unit_box("quadrilateral", (1, 6)),
        boundary={"x0": {"pressure": 12}, "x1": {"outflow": True}, "y0": STICKS, "y1": STICKS},
        end_time=0.3,
        output_interval=0.1,
        ramp_time=0,
        time_step=0.002,
        degree=3,
        probes=[[0.5, 0.5]],
    )


def series(weight):
    """Σ weight(n) (1 − exp(−n²π²t)) over odd n: each Fourier mode approaches its steady value."""
    n = np.arange(1, 20_001, 2)
    return (weight(n) * -np.expm1(-np.outer(TIMES, (n * np.pi) ** 2))).sum(axis=1)


def test_the_history_is_that_of_the_closed_form(start_up):
    history = start_up.summary["flow"]["history"]
    assert history["time"] == pytest.approx(TIMES)
    rate = series(lambda n: 96 / (n * np.pi) ** 4)
    drag = series(lambda n: 48 / (n * np.pi) ** 2)
    middle = series(lambda n: 48 * np.sin(n * np.pi / 2) / (n * np.pi) ** 3)
    assert history["flow_rates"]["x1"] == pytest.approx(rate, abs=1e-3)
    assert np.array(history["forces"]["y1"])[:, 0] == pytest.approx(drag, abs=6e-3)
    assert np.array(history["velocities"])[0, :, 0] == pytest.approx(middle, abs=1.5e-3)


def test_the_pressure_is_there_from_the_first_instant(start_up):
    lift = np.array(start_up.summary["flow"]["history"]["forces"]["y1"])[:, 1]
    assert lift == pytest.approx(6, rel=1e-3)


def test_every_form_has_the_same_history(start_up, tmp_path):
    history, dataset = start_up.summary["flow"]["history"], start_up.history()
    assert dataset["flow_rate"].sel(boundary="x1").values.tolist() == history["flow_rates"]["x1"]
    assert dataset["force"].sel(boundary="y0").values.tolist() == history["forces"]["y0"]
    assert dataset["velocity"].values.tolist() == history["velocities"]
    assert (
        cli("export", start_up.store, "--to", tmp_path / "h.csv", "--table", "history").exit_code
        == 0
    )
    rows = csv_rows(tmp_path / "h.csv")
    assert [float(row["flow_rate (x1)"]) for row in rows] == history["flow_rates"]["x1"]
    assert float(rows[-1]["velocity_x (probe 1)"]) == history["velocities"][0][-1][0]
    assert "The history of the flow" in start_up.report(tmp_path / "r.html").read_text("utf-8")


def test_a_pvd_series_starts_at_time_zero(start_up, tmp_path):
    start_up.export(tmp_path / "f.pvd")
    times = [float(each.get("timestep")) for each in ET.parse(tmp_path / "f.pvd").iter("DataSet")]
    assert times == pytest.approx(TIMES)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"probes": [[0, 0]]}, "flow.probes: they are followed in time"),
        ({"probes": [[0, 7]], "end_time": 1, "output_interval": 0.5}, "flow.probes"),
        ({"probes": [[0, 0, 0]], "end_time": 1, "output_interval": 0.5}, "flow.probes"),
    ],
)
def test_probes_that_cannot_be_followed_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        hmmflow.run(newtonian_couette(**keys), store=tmp_path / "s.zarr")


def test_a_steady_run_says_how_to_get_a_history(tmp_path):
    with pytest.raises(InputError, match=r"flow.output_interval"):
        hmmflow.run(newtonian_couette(), store=tmp_path / "s.zarr").history()


def test_a_resumed_run_has_the_whole_history_to_the_bit(tmp_path, monkeypatch):
    case = newtonian_couette(end_time=0.3, output_interval=0.1, time_step=0.02, probes=[[0, 0.5]])
    undisturbed = hmmflow.run(case, store=tmp_path / "a.zarr").summary["flow"]["history"]

    def die_midway(run):
        if run._state.flow.step == 3:
            run._checkpoint()
        if run._state.flow.step == 8:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FlowRun, "_safe_point", die_midway)
        hmmflow.run(case, store=tmp_path / "b.zarr")
    assert hmmflow.resume(tmp_path / "b.zarr").summary["flow"]["history"] == undisturbed


def test_the_laws_errors_are_in_the_dataset_the_table_and_the_plot(reference, tmp_path):
    case = cheap_case()
    case["flow"] |= {"end_time": 0.02, "output_interval": 0.01, "probes": [[0, 0.25]]}
    result = hmmflow.run(case, store=shutil.copytree(reference.store, tmp_path / "s.zarr"))
    history, dataset = result.summary["flow"]["history"], result.history()
    errors = np.array(history["forces_error"]["top"])
    assert errors[-1, 0] > 0
    assert dataset["force_error"].sel(boundary="top").values.tolist() == errors.tolist()
    assert dataset["velocity_error"].values.tolist() == history["velocities_error"]
    rows = csv_rows(result.export(tmp_path / "h.csv", "history"))
    assert [float(row["force_x_error (top)"]) for row in rows] == errors[:, 0].tolist()
    is_error = ["_error" in name for name in rows[0]]
    assert is_error == sorted(is_error)  # the values keep their places
    forces = history_figure(result._run, ResultUnits.of(result._run.job.case)).axes[0]
    (band,) = (
        band.get_paths()[0].vertices
        for line, band in zip(forces.lines, forces.collections, strict=True)
        if line.get_label() == " top, along x"
    )
    assert np.ptp(band[band[:, 0] == 0.02, 1]) == pytest.approx(2 * 1.96 * errors[-1, 0], rel=1e-3)
