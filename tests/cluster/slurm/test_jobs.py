"""Runs on the real one-node SLURM that deploy/test-slurm.sh starts."""

import os
import re
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from ipaddress import ip_address
from pathlib import Path

import psutil
import pytest
import xarray
from distributed import Client, Security

import hmmflow
from hmmflow.cluster.slurm.kind import Slurm
from hmmflow.cluster.tls import security, write_key
from hmmflow.errors import ClusterError
from hmmflow.store.store import Store
from tests.cases import cheap_case, fingerprint
from tests.cluster.jobs import ON_LOOPBACK, assert_nothing_is_left, queued, slurm_says
from tests.cluster.running import (
    BLOCKS,
    RATE,
    Running,
    listening,
    logged_blocks,
    sleepy_case,
    stored_blocks,
    wait_until,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("slurm")]


def failure(folder, **keys):
    with pytest.raises(ClusterError) as caught:
        case = cheap_case() | {"cluster": ON_LOOPBACK | keys}
        hmmflow.sample(case, [RATE], store=folder / "s.zarr")
    assert_nothing_is_left(folder)
    assert str(folder) in str(caught.value).rpartition("See ")[2]
    return str(caught.value)


def isolated(flag, setup="true"):
    """A prologue that starts the job again in a namespace of its own, as if on another node."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-r", flag, "true"]).returncode:
        pytest.skip("cannot make namespaces here")
    return [f'[ -n "$ISOLATED" ] || ISOLATED=1 exec unshare -r {flag} bash "$0"', setup]


def test_jobs_all_cancelled_in_mid_sample_give_the_local_answer(tmp_path, block_log, reference):
    case = sleepy_case(tmp_path, 0.02, cluster=ON_LOOPBACK | {"jobs": 2, "cores": 2})
    store = tmp_path / """it's "$(odd)" 100%j #1.zarr"""
    with ThreadPoolExecutor() as threads:
        run = threads.submit(hmmflow.run, case, store=store)
        wait_until(lambda: run.done() or len(logged_blocks(block_log)) >= 8)
        slurm_says("scancel", *(cancelled := queued(tmp_path)))
        assert fingerprint(run.result(180)) == fingerprint(reference)
    assert len(cancelled) == 2
    assert len(list(store.with_suffix(".logs").glob("job-*.log"))) >= 3
    assert len(logged_blocks(block_log)) == stored_blocks(store).total()
    assert_nothing_is_left(tmp_path)


def test_a_sample_that_outlasts_the_wall_time_loses_no_block(tmp_path, block_log, calm_series):
    # SLURM looks at time limits twice a minute, so a job of one minute gets up to 90 s.
    cluster = ON_LOOPBACK | {"cores": 2, "walltime": "1min"}
    result = hmmflow.sample(
        sleepy_case(tmp_path, 95 / BLOCKS, cluster=cluster), [RATE], store=tmp_path / "s.zarr"
    )
    assert queued(tmp_path, "timeout")
    xarray.testing.assert_equal(result.series(RATE), calm_series)
    assert len(logged_blocks(block_log)) == 2 * BLOCKS
    assert_nothing_is_left(tmp_path)


def test_an_adaptive_pool_follows_the_demand_behind_tls_with_a_process_a_core(tmp_path):
    keys = {"adaptive": True, "idle_timeout": 1, "jobs": 3, "cores": 2}
    store = Store.open_or_create(tmp_path / "s.zarr").path
    with closing(Slurm(**ON_LOOPBACK | keys).connect(store)) as connection:
        client = connection.client
        wait_until(lambda: not connection.maintain_workers(3) and connection.slots() == 4)
        assert len(queued(tmp_path)) == 2
        pids = set(client.run(os.getpid).values())
        assert len(pids) == 4
        assert set(client.nthreads().values()) == {1}
        assert set(client.run(os.getenv, "OMP_NUM_THREADS").values()) == {"1"}
        addresses = listening(map(psutil.Process, pids))
        assert len(addresses) == 8
        assert all(ip_address(address.ip).is_loopback for address in addresses)

        (key,) = tmp_path.rglob("key.pem")
        assert not (key.stat().st_mode | key.parent.stat().st_mode) & 0o077
        write_key(other := tmp_path / "other.pem")
        impostor = Security(tls_ca_file=str(key), tls_client_cert=str(other))
        address = client.scheduler.address
        for tried, credentials in ((address.replace("tls", "tcp"), None), (address, impostor)):
            with pytest.raises(OSError):
                Client(tried, security=credentials, timeout=1, set_as_default=False)
        with Client(address, security=security(key), set_as_default=False) as admitted:
            assert admitted.submit(abs, -1).result() == 1

        connection.maintain_workers(0)  # as during a long step of the solver
        wait_until(lambda: not queued(tmp_path) and not connection.slots(), 30)
        wait_until(lambda: not connection.maintain_workers(1) and connection.slots() == 2)
    assert_nothing_is_left(tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_job_outlives_a_controller_that_is_stopped(tmp_path, block_log, number):
    # Only one of these jobs can run at a time, so the other is still pending.
    cluster = ON_LOOPBACK | {"jobs": 2, "extra_directives": ["--dependency=singleton"]}
    cluster["extra_directives"].append(f"--job-name={tmp_path.name}")
    store = tmp_path / "s.zarr"
    with Running("run", sleepy_case(tmp_path, 0.3, cluster=cluster), "--store", store) as run:
        run.until(lambda: len(logged_blocks(block_log)) >= 2)
        assert (len(queued(tmp_path)), "ssh -N -L " in run.log) == (2, True)
        os.killpg(run.process.pid, number)
        if number == signal.SIGKILL:
            wait_until(lambda: not queued(tmp_path), 20)
        else:
            run.finish(128 + number)
    assert_nothing_is_left(tmp_path)
    assert stored_blocks(store).total() == len(logged_blocks(block_log))


def test_a_long_queue_is_reported_with_slurms_reason(tmp_path):
    case = sleepy_case(tmp_path, 0, cluster=ON_LOOPBACK | {"queue": "closed"})
    with Running("run", case, "--store", tmp_path / "s.zarr") as run:
        told = run.until(lambda: re.search("Still waiting in SLURM's queue.*\n", run.log))[0]
        assert "PartitionDown" in told
        assert str(tmp_path / "s.logs") in told
        (folder,) = Store.open(tmp_path / "s.zarr").runs()
        assert "PartitionDown" in folder.read_progress()["waiting_for"]
        run.process.terminate()
        run.finish(128 + signal.SIGTERM)
    assert_nothing_is_left(tmp_path)


def test_plain_tcp_on_a_named_interface_works_when_asked_for(tmp_path, calm_series):
    cluster = {"kind": "slurm", "interface": "lo", "tls": False, "cores": 1}
    case = cheap_case() | {"cluster": cluster}
    result = hmmflow.sample(case, [RATE], store=tmp_path / "s.zarr")
    xarray.testing.assert_equal(result.series(RATE), calm_series)
    assert "tcp://127.0.0.1" in next(tmp_path.glob("s.logs/job-*.log")).read_text()
    assert_nothing_is_left(tmp_path)


def test_a_job_that_leaves_no_log_points_to_the_file_system(tmp_path):
    error = failure(tmp_path, prologue=[f"rm {tmp_path}/s.logs/job-$SLURM_JOB_ID.log", "exit 1"])
    assert "wrote no log" in error


def test_a_rejected_job_is_explained_in_slurms_words(tmp_path):
    queue = """no "such" queue's #1"""
    error = failure(tmp_path, queue=queue)
    assert "SLURM rejected the job" in error
    assert f"invalid partition specified: {queue}" in error


def test_a_failing_prologue_is_named(tmp_path):
    error = failure(tmp_path, prologue=["true", "absent-module load python"])
    assert "cluster.prologue failed with status 127 at `absent-module load python`" in error
    assert "command not found" in Path(error.rpartition("See ")[2].rstrip(".")).read_text()


def test_workers_that_cannot_reach_the_scheduler_say_so(tmp_path):
    error = failure(tmp_path, prologue=isolated("--net"))
    assert "cannot reach the scheduler at tls://127.0.0.1" in error
    assert "cluster.interface" in error


def test_workers_that_cannot_see_the_store_say_so(tmp_path):
    hide = f"mount -t tmpfs tmpfs {tmp_path / 's.zarr'}"
    assert "cannot see the store" in failure(tmp_path, prologue=isolated("--mount", hide))
