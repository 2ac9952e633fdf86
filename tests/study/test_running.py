import json
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

import hmmflow
from hmmflow.studies.stress_plots import series_misfit
from hmmflow.workflow.sampling.batch import SampleBatch
from tests.cases import HMMFLOW, cheap_case, command_json, fingerprint, write_case
from tests.cheap_engine import viscosity
from tests.report.runs import cli, csv_rows, newtonian_couette, sections

LABELS = ['<b>&"x', "=1+1", "$a^$"]


def sample_study():
    """The second point blows up at rate 2, and the third is no valid case."""
    together = {
        "label": LABELS,
        "fluid.options.blows_up_at": ["default", 2.0, "default"],
        "md.replicas": [2, 2, 0],
    }
    study = {"rates": [0.5, 2.0], "together": together, "skip_refused": True}
    return cheap_case() | {"study": study, "units": {"preset": "argon"}}


@pytest.fixture(scope="module")
def sampled(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("study") / "s.zarr"
    return hmmflow.study(sample_study(), store=store, client=client)


@pytest.fixture
def copy(sampled, tmp_path):
    return shutil.copytree(sampled.store, tmp_path / "copy.zarr")


def test_a_point_that_blows_up_is_a_row_that_says_so(sampled):
    rows = sampled.summary["rows"]
    assert [row["status"] for row in rows] == ["complete"] * 3 + ["failed"] + ["refused"] * 2
    assert "The particles overlap" in rows[3]["error"]
    for row in rows[:3]:
        assert abs(row["viscosity"] - viscosity(row["rate"])) < 4 * row["viscosity_error"]
    assert sampled.summary["status"] == "complete"
    assert sampled.summary["md"]["tasks"] == 8
    assert len(sampled.warnings) == 2


def test_a_point_is_the_run_that_its_case_gives_alone(sampled, copy):
    alone = hmmflow.sample(cheap_case(), [0.5, 2.0], store=copy)
    assert alone.summary["md"]["tasks"] == 0
    assert alone.summary["run"] == sampled.points[0].summary["run"]
    assert np.array_equal(alone.samples().viscosity, sampled.table().viscosity[:2])
    assert hmmflow.load(copy).summary["run"] == alone.summary["run"]


def test_a_finished_study_only_retries_its_failure_and_is_the_stores_latest(sampled, copy, client):
    study = hmmflow.study(sample_study(), store=copy, client=client)
    for again in (study, hmmflow.resume(copy, client=client)):
        assert (again.summary["md"]["tasks"], again.summary["md"]["particle_steps"]) == (2, 0)
        assert again.summary["rows"] == sampled.summary["rows"]
    status = json.loads(cli("status", copy, "--json").stdout)
    assert (status["run"], status["status"]) == (sampled.summary["run"], "complete")
    assert cli("verify", copy).exit_code == 0


def test_a_lost_point_is_pending_until_resume_brings_it_back(sampled, copy, client):
    shutil.rmtree(copy / "runs" / sampled.summary["rows"][0]["run"])
    assert cli("verify", copy).exit_code == 1
    assert hmmflow.load(copy).summary["rows"][0]["status"] == "pending"
    assert hmmflow.resume(copy, client=client).summary["rows"] == sampled.summary["rows"]


def test_labels_stay_text_in_the_table_and_on_the_page(sampled, tmp_path):
    rows = csv_rows(sampled.export(tmp_path / "t.csv"))
    assert [row["label"] for row in rows[::2]] == [LABELS[0], "'=1+1", LABELS[2]]
    assert float(rows[0]["rate [1/s]"]) == pytest.approx(0.5 / 2.1558e-12, rel=1e-4)
    page = sampled.report(tmp_path / "r.html")
    assert "<b>" not in page.read_text("utf-8")
    assert all(label in sections(page)["table"] for label in LABELS)


def test_all_points_samples_go_into_one_batch_and_shared_ones_once(tmp_path, client, monkeypatch):
    batches, add = [], SampleBatch.add
    monkeypatch.setattr(
        SampleBatch,
        "add",
        lambda b, tasks, *a, **k: batches.append(tasks) or add(b, tasks, *a, **k),
    )
    study = {"rates": 1, "sweep": {"md.seed": [1, 2], "md.sample_time": [4, 8]}}
    result = hmmflow.study(cheap_case() | {"study": study}, store=tmp_path / "s", client=client)
    assert list(map(len, batches)) == [result.summary["md"]["tasks"]] == [4]
    grid = result.table().set_index(row=["md.seed", "md.sample_time"]).unstack()
    assert grid.time.values.tolist() == [[8, 16], [8, 16]]


def test_the_command_compares_flows_with_their_formulas_and_writes_its_files(tmp_path):
    together = {"flow": {"wall_velocity": [1, 2]}, "expected_velocity": ["y", "2.5*y"]}
    file = write_case(
        tmp_path / "walls.toml", newtonian_couette() | {"study": {"together": together}}
    )
    done = cli("study", file, "--store", tmp_path / "s.zarr", "--to", tmp_path / "out")
    assert done.exit_code == 0 and "20.00%" in done.stdout
    rows = csv_rows(tmp_path / "out" / "walls-table.csv")
    assert [float(row["deviation"]) for row in rows] == pytest.approx([0, 0.2], abs=1e-6)
    assert [float(row["force"]) for row in rows] == pytest.approx([-4, -8])
    assert (tmp_path / "out" / "walls.png").read_bytes().startswith(b"\x89PNG")


def test_a_kink_at_rest_needs_a_split_series():
    eigenvalues = np.delete(np.linspace(-1, 1, 17), 8)
    points = (eigenvalues, eigenvalues + np.abs(eigenvalues) / 2, np.full(16, 1e-3))
    assert series_misfit(*points, 1, joint=False) < 1 < series_misfit(*points, 6, joint=True)


@pytest.mark.slow
def test_trainings_equal_those_run_alone_and_every_plot_of_them_draws(tmp_path, client):
    kinds = ["stress", "principal-stresses", "singular-values", "fit", "law", "relaxation", "table"]
    study = {"command": "train", "rates": [0.25], "sweep": {"closure.fit": ["split", "joint"]}}
    study["plots"] = [{"show": kind} for kind in kinds]
    result = hmmflow.study(cheap_case() | {"study": study}, store=tmp_path / "s", client=client)
    joint = {"closure.fit": "joint"}
    alone = hmmflow.train(cheap_case(), overrides=joint, store=tmp_path / "t", client=client)
    assert fingerprint(result.points[1]) == fingerprint(alone)
    figure = result.plot()
    assert len(figure.axes) == 14 and all(axes.lines for axes in figure.axes)
    figure.savefig(tmp_path / "all.png", dpi=30)


@pytest.mark.slow
def test_a_study_of_real_md_draws_its_profiles_on_the_imposed_lines(tmp_path, client):
    md = {"relax_time": 4, "sample_time": 10, "replicas": 1}
    study = {"rates": [1.0], "plots": {"show": "box-profile"}}
    tables = {"fluid": {"model": "wca"}, "md": md, "study": study}
    (axes,) = hmmflow.study(tables, store=tmp_path / "s", client=client).plot().axes
    measured, imposed = (line.get_data() for line in axes.lines)
    assert measured[1] == pytest.approx(np.interp(measured[0], *imposed), abs=0.2)


@pytest.mark.slow
def test_an_interrupted_study_resumes_without_its_file_to_the_same_table(tmp_path, client):
    study = {"rates": [0.5, 1], "sweep": {"md": {"seed": [1, 2]}}}
    tables = cheap_case(seconds_per_block=0.03) | {"study": study}
    file, store = write_case(tmp_path / "seeds.toml", tables), tmp_path / "s.zarr"
    words = [*HMMFLOW, "study", str(file), "--store", str(store)]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        while not any(store.glob("samples/*/rate*")) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    file.unlink()
    stopped = hmmflow.load(store)
    assert {row["status"] for row in stopped.summary["rows"]} == {"pending"}
    assert "hmmflow resume" in sections(stopped.report(tmp_path / "r.html"))["warnings"]
    resumed = command_json("resume", store)
    whole = hmmflow.study(tables, store=tmp_path / "t.zarr", client=client)
    assert [row["viscosity"] for row in resumed["rows"]] == whole.table().viscosity.values.tolist()
