"""The sbatch scripts, submitted for real."""

import json
import os
import sys
from pathlib import Path

import pytest
import xarray

import hmmflow
from tests.cases import ROOT
from tests.cluster.jobs import ON_LOOPBACK, assert_nothing_is_left, queued, slurm_says
from tests.cluster.running import (
    BLOCKS,
    RATE,
    logged_blocks,
    sleepy_case,
    stored_blocks,
    wait_until,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("slurm")]
DEPLOY = ROOT / "deploy"
SAMPLE = ("sample", "case.toml", "--rates", str(RATE), "--json")


@pytest.fixture
def sbatch(tmp_path, monkeypatch, slurm):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    jobs = []

    def submit(*arguments):
        jobs.append(slurm_says("sbatch", "--parsable", *map(str, arguments)).strip())
        return jobs[-1]

    yield submit
    slurm_says("scancel", "--quiet", *jobs)


def ending(job):
    """The job's exit status and its log, once it has left the queue."""

    def left():
        return job not in slurm_says("squeue", "--noheader", "--format=%i").split()

    wait_until(left, seconds=240, pause=0.5)
    status = slurm_says("scontrol", "show", "job", job).partition(" ExitCode=")[2].partition(":")[0]
    return int(status), Path(f"hmmflow-{job}.log").read_text()


def test_a_controller_requeues_itself_at_its_wall_time(tmp_path, sbatch, block_log, calm_series):
    # The warning comes at SLURM's next look at time limits, within 30 s.
    sleepy_case(tmp_path, 30 / BLOCKS, cluster=ON_LOOPBACK | {"cores": 2})
    job = sbatch("--time=2", "--signal=B:USR1@119", DEPLOY / "controller.sbatch", *SAMPLE)
    log = Path(f"hmmflow-{job}.log")
    wait_until(lambda: log.exists() and "requeueing" in log.read_text())
    wait_until(lambda: job in queued(tmp_path, "pending"), pause=0.5)
    # No earlier start: a node can refuse the job until its old credential has expired.
    slurm_says("scontrol", "update", f"JobId={job}", "TimeLimit=10")
    status, text = ending(job)
    assert status == 0, text
    assert json.loads(text.splitlines()[-1])["status"] == "complete"
    xarray.testing.assert_equal(hmmflow.load("case.zarr").series(RATE), calm_series)
    assert len(logged_blocks(block_log)) == 2 * BLOCKS
    assert_nothing_is_left(tmp_path)


def test_a_run_inside_one_allocation_stops_on_slurms_warning_and_continues(
    tmp_path, sbatch, block_log, calm_series
):
    sleepy_case(tmp_path, 0.1)
    line = ["--nodes=1", "--cpus-per-task=2", DEPLOY / "allocation.sbatch", *SAMPLE]
    line += ["--cluster", DEPLOY / "profiles" / "allocation.toml"]
    line += ["--set", "cluster.host=127.0.0.1"]
    job = sbatch(*line)
    wait_until(lambda: len(logged_blocks(block_log)) >= 4)
    slurm_says("scancel", "--batch", "--signal=TERM", job)
    status, text = ending(job)
    assert status == 143, text
    assert stored_blocks(tmp_path / "case.zarr").total() == len(logged_blocks(block_log))

    job = sbatch(*line)
    status, text = ending(job)
    assert status == 0, text
    assert Path(f"case.logs/job-{job}.log").read_text().count("Registered to") == 2
    xarray.testing.assert_equal(hmmflow.load("case.zarr").series(RATE), calm_series)
    assert_nothing_is_left(tmp_path)
