import os
import re
import shutil
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from ipaddress import ip_address
from pathlib import Path

import psutil
import pytest
import xarray
from distributed import Client, Security

import hmmflow
from hmmflow.cluster.local import Local
from hmmflow.cluster.scheduler import OwnScheduler
from hmmflow.cluster.tls import write_key
from hmmflow.errors import ClusterError, StoreError
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from tests.cases import HMMFLOW, cheap_case, fingerprint, write_case
from tests.cluster.running import (
    BLOCKS,
    RATE,
    Running,
    is_alive,
    listening,
    logged_blocks,
    sleepy_case,
    stored_blocks,
    wait_until,
)


@pytest.mark.slow
def test_a_run_stays_on_loopback_refuses_a_rival_and_leaves_no_worker_when_killed(
    tmp_path, block_log
):
    case, store = sleepy_case(tmp_path, 0.3), tmp_path / "s.zarr"
    with Running("run", case, "--store", store, SSH_CONNECTION="a login") as run:
        run.until(lambda: len({line.split()[1] for line in logged_blocks(block_log)}) >= 4)
        family = run.descendants()
        addresses = listening([psutil.Process(run.process.pid), *family])
        assert len(addresses) == 6  # for tasks and for HTTP, on the scheduler and two workers
        assert all(ip_address(address.ip).is_loopback for address in addresses)
        assert "ssh -N -L " in run.log

        with pytest.raises(StoreError, match=f"another controller .process {run.process.pid}"):
            hmmflow.resume(store)

        run.process.kill()
        wait_until(lambda: not any(map(is_alive, family)), 30)
    assert stored_blocks(store).total() == len(logged_blocks(block_log))


@pytest.mark.parametrize(
    ("number", "send"),
    [
        pytest.param(signal.SIGINT, os.killpg, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, os.kill, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, os.killpg, marks=pytest.mark.slow),
        pytest.param(signal.SIGHUP, os.killpg, marks=pytest.mark.exhaustive),
    ],
)
def test_a_signal_loses_no_block_and_the_moved_store_resumes_on_another_cluster(
    tmp_path, block_log, reference, client, number, send
):
    store = tmp_path / "it's here.zarr"
    case = sleepy_case(tmp_path, 0)
    with Running("run", case, "--store", store, CHEAP_ENGINE_SECONDS="0.02") as run:
        run.until(lambda: len(logged_blocks(block_log)) >= 6)
        family = run.descendants()
        send(run.process.pid, number)
        reply = run.finish(128 + number, seconds=25)
        assert reply["resume"] in run.log
        assert "Traceback" not in run.log
    assert not any(map(is_alive, family))
    assert stored_blocks(store).total() == len(logged_blocks(block_log))

    moved = shutil.move(store, tmp_path / "moved.zarr")
    case.unlink()
    existing = {"kind": "existing", "address": client.scheduler.address}
    profile = write_case(tmp_path / "site.toml", {"cluster": existing})
    assert fingerprint(hmmflow.resume(moved, cluster=profile)) == fingerprint(reference)
    blocks = logged_blocks(block_log)
    assert len(blocks) == len(set(blocks))


@pytest.mark.slow
def test_two_runs_share_a_store_at_once_and_a_sample_run_twice_leaves_one_result(
    tmp_path, block_log, calm_series, client
):
    case = cheap_case(seconds_per_block=0.1) | {"md": {"replicas": 1, "checkpoint_interval": 0.2}}
    store = tmp_path / "s.zarr"
    with ThreadPoolExecutor() as threads:
        runs = [
            threads.submit(hmmflow.sample, case, [RATE], store=store, client=client, overrides=each)
            for each in ({}, {"md.sample_time": 30})  # two runs, which ask for the same
        ]
        results = [run.result() for run in runs]
    blocks = logged_blocks(block_log)
    assert len(blocks) > len(set(blocks)) == BLOCKS
    assert len(list(store.glob(f"samples/*/rate{RATE}_replica0/0*"))) == 1
    assert verify(Store.open(store)).problems == []
    expected = calm_series.isel(replica=[0])
    for result in results:
        xarray.testing.assert_equal(result.series(RATE), expected)


@pytest.mark.slow
def test_a_local_cluster_admits_only_who_can_read_its_key(tmp_path):
    store = Store.open_or_create(tmp_path / "s.zarr").path
    with closing(Local(workers=1).connect(store)) as connection:
        wait_until(connection.slots)
        key = Path(connection.client.security.tls_client_key)
        assert not (key.stat().st_mode | key.parent.stat().st_mode) & 0o077
        write_key(other := tmp_path / "other.pem")
        impostor = Security(tls_ca_file=str(key), tls_client_cert=str(other))
        address = connection.client.scheduler.address
        for tried, credentials in ((address.replace("tls", "tcp"), None), (address, impostor)):
            with pytest.raises(OSError):
                Client(tried, security=credentials, timeout=1, set_as_default=False)
        assert all(worker.startswith("tls://127.0.0.1") for worker in connection.workers())
    assert not key.exists()
    assert not key.parent.exists()


@pytest.mark.slow
@pytest.mark.parametrize("kill", [os.kill, os.killpg])
def test_the_key_and_its_folder_are_removed_after_kill_9(tmp_path, block_log, kill):
    (temporary := tmp_path / "it's temporary").mkdir()
    arguments = ("run", sleepy_case(tmp_path, 0.3), "--store", tmp_path / "s.zarr")
    with Running(*arguments, TMPDIR=str(temporary)) as run:
        run.until(lambda: logged_blocks(block_log))
        assert len(list(temporary.glob("hmmflow-workers-*/key.pem"))) == 1
        family = run.descendants()
        kill(run.process.pid, signal.SIGKILL)
        wait_until(lambda: not any(map(is_alive, family)), 30)
    assert not list(temporary.glob("hmmflow-workers-*"))


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux has this timeout")
def test_the_connection_to_the_controllers_own_scheduler_never_times_out():
    with closing(OwnScheduler(ExitStack())) as own:
        for end in (own.client.scheduler_comm, *own.scheduler.client_comms.values()):
            tcp = end.comm.stream.socket
            assert tcp.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 0


@pytest.mark.slow
def test_two_controllers_with_their_own_workers_share_a_store(tmp_path, reference):
    case, store = sleepy_case(tmp_path, 0.01), tmp_path / "s.zarr"
    with Running("train", case, "--store", store) as other:
        other.until(store.exists)
        result = hmmflow.run(case, store=store)
        assert other.finish()["status"] == "complete"
    assert fingerprint(result) == fingerprint(reference)
    assert verify(Store.open(store)).problems == []


@pytest.mark.slow
def test_a_crashing_engine_ends_in_one_error_that_names_the_sample_and_the_log(tmp_path):
    case = write_case(tmp_path / "case.toml", cheap_case(crashes=True) | {"md": {"replicas": 1}})
    with Running("sample", case, "--rates", RATE, "--store", tmp_path / "s.zarr") as run:
        error = run.finish(1)["error"]
        assert run.log.count("error") == 1
        log = Path(re.search(r"rate0\.5-replica0 failed .* See (.*)\.\n", run.log)[1])
    assert "rate 0.5 failed: replica 0: its process exited with status 3" in error
    assert "ended with status 3" in log.read_text()
    assert list(log.parent.iterdir()) == [log]


@pytest.mark.slow
def test_workers_that_cannot_start_are_explained(tmp_path, monkeypatch):
    (tmp_path / "distributed.py").write_text("raise ImportError('a broken installation')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(ClusterError, match=r"(?s)No worker starts.*a broken installation.*\.log"):
        hmmflow.sample(cheap_case(), [RATE], store=tmp_path / "s.zarr")


@pytest.mark.slow
def test_a_disk_that_really_fills_is_explained_and_the_run_resumes_elsewhere(
    tmp_path, reference, client
):
    (disk := tmp_path / "disk").mkdir()
    mounted = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = 'mount -t tmpfs -o size=300k tmpfs "$0"'
    if not shutil.which("unshare") or subprocess.run([*mounted, mount, disk]).returncode:
        pytest.skip("cannot mount a private tmpfs here")
    script = f'{mount}; "$@"; status=$?; cp -r "$0/s.zarr" "$0/.."; exit $status'
    run = [*HMMFLOW, "run", sleepy_case(tmp_path, 0), "--store", disk / "s.zarr"]
    done = subprocess.run(
        [*mounted, script, disk, *run], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 1
    assert "is full" in done.stderr
    assert "Traceback" not in done.stderr
    assert stored_blocks(tmp_path / "s.zarr").total() > 0
    assert verify(Store.open(tmp_path / "s.zarr")).problems == []
    resumed = hmmflow.resume(tmp_path / "s.zarr", client=client)
    assert fingerprint(resumed) == fingerprint(reference)
