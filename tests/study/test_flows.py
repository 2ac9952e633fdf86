"""A study's flows are Dask tasks, and give the bits that they give alone."""

import json
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

import hmmflow
from hmmflow.machine import MemoryLimit
from hmmflow.records import Record
from hmmflow.store.claim import RunIsTaken, claimed, delegated, is_active
from hmmflow.store.store import Store
from hmmflow.studies import runner
from hmmflow.studies.point_task import FlowTask
from tests.cases import cheap_case, command, fingerprint, write_case
from tests.cluster.running import Running, wait_until
from tests.maintenance.stores import problems, small_case
from tests.state_cases import state_case
from tests.workflow.test_memory import elastic_case

CARREAU = {
    "fluid": {"model": "carreau", "viscosity": 1.0, "relaxation_time": 2.0, "index": 0.5},
    "flow": {"kind": "poiseuille", "body_force": 1.0, "cells": [1, 4], "degree": 2},
}
LONG = CARREAU | {
    "flow": CARREAU["flow"] | {"end_time": 6, "time_step": 0.01, "output_interval": 1}
}


def swept(case, key, values):
    return case | {"study": {"sweep": {key: values}}}


def assert_as_alone(study, case, key, values, folder, client):
    for number, (point, value) in enumerate(zip(study.points, values, strict=True)):
        alone = hmmflow.run(
            case, store=folder / f"alone{number}", overrides={key: value}, client=client
        )
        assert fingerprint(point) == fingerprint(alone)
        assert point._run.result == alone._run.result


def test_a_formulas_flows_run_on_the_cluster_and_a_finished_study_needs_none(tmp_path, client):
    from distributed import get_task_stream

    sweep = CARREAU, "flow.body_force", [1.0, 2.0, 3.0]
    with get_task_stream(client) as stream:
        study = hmmflow.study(swept(*sweep), store=tmp_path / "s", client=client)
    assert [each["key"].partition("-")[0] for each in stream.data] == ["flow"] * 3
    assert study.summary["md"]["tasks"] == 0
    assert_as_alone(study, *sweep, tmp_path, client)
    closed = {"cluster": {"kind": "existing", "address": "tcp://127.0.0.1:1"}}
    assert hmmflow.resume(tmp_path / "s", overrides=closed).summary["rows"] == study.summary["rows"]


@pytest.mark.parametrize(
    ("case", "values"),
    [
        pytest.param(cheap_case(), [3.75, 1.0], id="online"),
        pytest.param(
            cheap_case(blows_up_at=1.0), [3.75, 3.5], id="failing", marks=pytest.mark.slow
        ),
        pytest.param(elastic_case(), [1.0, 3.0], id="memory", marks=pytest.mark.slow),
        pytest.param(state_case(), [0.08, 0.04], id="heat", marks=pytest.mark.slow),
        pytest.param(
            cheap_case()
            | {"flow": cheap_case()["flow"] | {"end_time": 0.5, "output_interval": 0.25}},
            [3.75, 5.0],
            id="unsteady",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            cheap_case() | {"closure": cheap_case()["closure"] | {"parallel_samples": 8}},
            [3.75, 5.0],
            id="speculative",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_flows_that_wait_for_samples_keep_their_bits(case, values, tmp_path, client):
    study = hmmflow.study(
        swept(case, "flow.body_force", values), store=tmp_path / "s", client=client
    )
    assert study.summary["md"]["online_tasks"] > 0 and problems(tmp_path / "s") == []
    assert_as_alone(study, case, "flow.body_force", values, tmp_path, client)


@pytest.mark.slow
def test_a_flow_that_needs_samples_does_not_hold_the_only_worker(tmp_path, reference):
    case = swept(cheap_case() | {"cluster": {"workers": 1}}, "flow.body_force", [3.75, 5.0])
    with Running(
        "study", write_case(tmp_path / "s.toml", nested(case)), "--store", tmp_path / "s"
    ) as run:
        assert run.finish()["md"]["online_tasks"] > 0
    assert fingerprint(hmmflow.load(tmp_path / "s").points[0]) == fingerprint(reference)


def nested(case):
    """The sweep's dotted key as a table, which `write_case` can write."""
    ((key, values),) = case["study"]["sweep"].items()
    table, name = key.split(".")
    return case | {"study": case["study"] | {"sweep": {table: {name: values}}}}


def test_a_flow_that_diverges_is_a_row_that_says_so(tmp_path, client):
    fluid = {"model": "newtonian", "conductivity": 1, "heat_capacity": 1}
    fluid |= {"temperature": 1, "temperature_coefficient": 1}
    flow = {"kind": "poiseuille", "cells": [1, 2], "degree": 2, "wall_temperature": 1}
    case = swept({"fluid": fluid, "flow": flow}, "flow.body_force", [1, 1000])
    rows = hmmflow.study(case, store=tmp_path, client=client).summary["rows"]
    assert [row["status"] for row in rows] == ["complete", "failed"] and rows[1]["error"]


def test_an_earlier_attempt_at_a_flow_can_no_longer_write(tmp_path):
    run = Store.open_or_create(tmp_path).run("run-a")
    with claimed(run) as claim:
        stalled, retried = (delegated(run, claim.token) for _ in range(2))
        retried.guarded_run["solver"].save(Record({"step": 2}))
        with pytest.raises(RunIsTaken):
            stalled.guarded_run["solver"].save(Record({"step": 1}))
        assert not claim.is_lost() and is_active(run)
    assert run.attributes("solver") == {"step": 2} and not is_active(run)
    with pytest.raises(RunIsTaken):
        delegated(run, claim.token)


@pytest.mark.slow
def test_local_workers_take_only_the_flows_that_fit_in_memory(tmp_path, monkeypatch):
    counts, fits = [], runner.StudyRunner._fits
    monkeypatch.setattr(runner, "memory_limit", lambda: MemoryLimit(2**29, "this test"))
    monkeypatch.setattr(
        runner.StudyRunner, "_fits", lambda r, e: counts.append(len(r._on_workers)) or fits(r, e)
    )
    case = swept(CARREAU | {"cluster": {"workers": 2}}, "flow.body_force", [1, 2, 3])
    rows = hmmflow.study(case, store=tmp_path).summary["rows"]
    assert max(counts) == 1 and {row["status"] for row in rows} == {"complete"}


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["worker", "interrupt", "controller"])
def test_flows_go_on_from_their_checkpoints(mishap, tmp_path, client):
    sweep = (
        LONG | {"md": {"checkpoint_interval": 0.2}, "cluster": {"workers": 2}},
        "flow.body_force",
        [1.0, 2.0],
    )
    file, store = write_case(tmp_path / "s.toml", nested(swept(*sweep))), tmp_path / "s"
    with Running("study", file, "--store", store) as run:
        run.until(lambda: len(list(store.glob("runs/run-*/snapshots/00000001"))) == 2)
        if mishap == "worker":
            run.workers()[0].kill()
            run.finish()
        elif mishap == "interrupt":
            run.process.send_signal(signal.SIGINT)
            run.finish(130)
            points = hmmflow.load(store).points
            assert all(x._run.folder.attributes("solver")["state"]["step"] >= 100 for x in points)
    study = hmmflow.resume(store, client=client)
    assert_as_alone(study, *sweep, tmp_path, client)
    assert problems(store) == []


def test_a_second_study_waits_for_a_common_point_and_does_the_others(tmp_path, client):
    case = swept(small_case(), "md.seed", [1, 2, 3])
    case["study"]["rates"] = [0.5]
    common = hmmflow.study(case, store=tmp_path / "ids", client=client).summary["rows"][0]["run"]
    store = Store.open_or_create(tmp_path / "s")
    with ThreadPoolExecutor() as threads:
        with claimed(store.run(common)):
            second = threads.submit(hmmflow.study, case, store=store.path, client=client)
            study = wait_until(lambda: [run for run in store.runs() if run.command == "study"])[0]
            wait_until(lambda: "another controller" in study.read_progress().get("waiting_for", ""))
            assert study.read_progress()["points"]["complete"] == 2 and not second.done()
        assert [row["status"] for row in second.result().summary["rows"]] == ["complete"] * 3


@pytest.mark.slow
def test_two_studies_with_a_common_point_both_finish(tmp_path):
    store, runs = tmp_path / "s", []
    for name, forces in (("a", [1.0, 2.0]), ("b", [1.0, 3.0])):
        case = swept(LONG | {"cluster": {"workers": 1}}, "flow.body_force", forces)
        runs.append(
            Running("study", write_case(tmp_path / f"{name}.toml", nested(case)), "--store", store)
        )
    with runs[0] as first, runs[1] as second:
        rows = [first.finish()["rows"], second.finish()["rows"]]
        assert "Another controller has this point" in first.log + second.log
    assert rows[0][0] == rows[1][0] and {row["status"] for each in rows for row in each} == {
        "complete"
    }


@pytest.mark.slow
def test_a_live_studys_point_is_refused_to_another_pid_namespace(tmp_path):
    container = ["unshare", "--map-root-user", "--pid", "--kill-child", "--mount-proc"]
    if not shutil.which("unshare") or subprocess.run([*container, "true"]).returncode:
        pytest.skip("cannot make a PID namespace here")
    case = cheap_case() | {"study": {"command": "train", "sweep": {"md": {"seed": [1]}}}}
    file, store = write_case(tmp_path / "s.toml", case), tmp_path / "s"
    with Running(
        "study", file, "--store", store, inside=container, CHEAP_ENGINE_SECONDS="0.02"
    ) as study:
        point = study.until(lambda: next(store.glob("runs/train-*/ledger"), None)).parent.name
        workers = [each for each in study.descendants() if not each.children()]
        for worker in workers:  # so that the point stays open
            worker.suspend()
        refused = command("resume", store, "--run", point, "--json")
        assert (
            refused.returncode == 1
            and "as a point of study-" in json.loads(refused.stdout)["error"]
        )
    # The study's new controller has a heartbeat, but does not wait for its former self.
    assert hmmflow.resume(store).summary["rows"][0]["status"] == "complete"


def test_a_flow_task_names_a_worker_of_another_release(tmp_path, client):
    run = hmmflow.run(CARREAU, store=tmp_path)._run.folder
    with claimed(run) as claim:
        outcome = FlowTask(tmp_path, run.id, claim.token, "run-0123", {})(lambda: False)
    assert outcome.fault.kind == "machine" and "another release" in outcome.fault.cause
