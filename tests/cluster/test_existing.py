import json
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray
from distributed import Client

import hmmflow
from hmmflow.cluster import existing
from hmmflow.cluster.connection import Connection
from hmmflow.cluster.snapshot import take_snapshot
from hmmflow.errors import ClusterError, InputError
from tests.cases import cheap_case, fingerprint, write_case
from tests.cluster.running import RATE, Running, logged_blocks, sleepy_case, wait_until

CLUSTER = """
import asyncio, signal, sys
from distributed import Scheduler, Worker

async def serve():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    scheduler = await Scheduler(port=0, scheduler_file=sys.argv[1], dashboard=False, **local)
    await Worker(scheduler.address, nthreads=2, **local)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, (end := asyncio.Event()).set)
    await end.wait()
    await scheduler.close()

asyncio.run(serve())
"""


@pytest.fixture
def users_cluster(tmp_path, block_log):
    """A process with a scheduler and a worker, which writes scheduler.json."""
    file = tmp_path / "scheduler.json"
    with subprocess.Popen([sys.executable, "-c", CLUSTER, file]) as process:
        try:
            wait_until(file.exists)
            yield process
        finally:
            process.kill()


def test_a_scheduler_file_is_found_beside_the_case_and_its_cluster_is_left_running(
    tmp_path, client, calm_series
):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    cluster = {"kind": "existing", "scheduler_file": "scheduler.json"}
    case = write_case(tmp_path / "case.toml", cheap_case() | {"cluster": cluster})
    result = hmmflow.sample(case, [RATE], store=tmp_path / "s.zarr")
    xarray.testing.assert_equal(result.series(RATE), calm_series)
    assert client.submit(abs, -1).result() == 1


def test_a_missing_scheduler_file_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(existing, "_FILE_SECONDS", 0.1)
    cluster = {"kind": "existing", "scheduler_file": str(tmp_path / "absent.json")}
    with pytest.raises(InputError, match=r"cluster\.scheduler_file.*absent\.json"):
        hmmflow.train(cheap_case() | {"cluster": cluster}, store=tmp_path / "s.zarr")
    assert not (tmp_path / "s.zarr").exists()


def test_an_address_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(existing, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        case = cheap_case() | {"cluster": {"kind": "existing", "address": address}}
        with pytest.raises(ClusterError, match=f"Cannot reach the Dask scheduler at {address}"):
            hmmflow.train(case, store=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_scheduler_that_goes_away_ends_the_run_with_one_error(
    tmp_path, users_cluster, block_log, number
):
    cluster = {"kind": "existing", "scheduler_file": "scheduler.json"}
    case = sleepy_case(tmp_path, 0.3, cluster=cluster)
    with Running("run", case, "--store", tmp_path / "s.zarr") as run:
        run.until(lambda: logged_blocks(block_log))
        users_cluster.send_signal(number)
        assert "connection to the Dask scheduler is lost" in run.finish(1, seconds=90)["error"]
        assert "Traceback" not in run.log, run.log


def test_task_names_tell_the_rate_and_the_replica(tmp_path, client):
    case = cheap_case(seconds_per_block=0.02)
    with ThreadPoolExecutor() as threads:
        run = threads.submit(hmmflow.sample, case, [RATE], store=tmp_path, client=client)
        keys = wait_until(lambda: [key for keys in client.processing().values() for key in keys])
        run.result()
    assert all(key.startswith("md-rate0.5-replica") for key in keys)


BARE_SCHEDULER = """
import asyncio, sys
from distributed import Scheduler

sys.modules["hmmflow"] = None

async def serve():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    await (await Scheduler(port=0, scheduler_file=sys.argv[1], dashboard=False, **local)).finished()

asyncio.run(serve())
"""
WORKER = """
import asyncio, sys
from distributed import Worker

async def serve():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    await (await Worker(scheduler_file=sys.argv[1], nthreads=1, **local)).finished()

asyncio.run(serve())
"""


@pytest.fixture
def bare_cluster(tmp_path, faults):
    """A scheduler that lacks hmmflow, and two workers. Yields a client of it."""
    file = tmp_path / "scheduler.json"
    scripts = (BARE_SCHEDULER, WORKER, WORKER)
    processes = [subprocess.Popen([sys.executable, "-c", each, file]) for each in scripts]
    try:
        wait_until(file.exists)
        with Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["hang", "suspended", "paused"])
def test_samples_leave_a_worker_that_is_not_ours_to_end(
    tmp_path, bare_cluster, faults, reference, mishap
):
    cluster = {"kind": "existing", "scheduler_file": "scheduler.json", "stall_timeout": 3}
    case = sleepy_case(tmp_path, 0.02, cluster=cluster)

    def pause(dask_worker):
        """As Dask does to a worker that is short of memory."""
        dask_worker.status = type(dask_worker.status).paused

    if mishap != "paused":
        faults.plant(mishap)
    with Running("run", case, "--store", tmp_path / "s.zarr") as run:
        if mishap == "paused":
            worker, _ = run.until(lambda: next(iter(queued_tasks(bare_cluster)), None))
            bare_cluster.run(pause, workers=[worker])
        run.finish()
        assert "stalled on worker" in run.log
        assert "No live page" in run.log
        assert "Traceback" not in run.log, run.log
    assert fingerprint(hmmflow.load(tmp_path / "s.zarr")) == fingerprint(reference)


@pytest.mark.slow
def test_a_worker_says_what_it_runs_without_importing_hmmflow(bare_cluster):
    worker = next(iter(bare_cluster.nthreads()))
    other = bare_cluster.submit(time.sleep, 100, workers=[worker])
    wait_until(
        lambda: bare_cluster.run(lambda dask_worker: len(dask_worker.active_threads))[worker]
    )
    other.cancel()
    wait_until(lambda: not bare_cluster.processing()[worker])
    arguments = Connection(bare_cluster), lambda _: False, [worker]
    wait_until(lambda: worker in bare_cluster.sync(take_snapshot, *arguments).shared)
    assert not bare_cluster.run(lambda: "hmmflow" in sys.modules)[worker]


def queued_tasks(client):
    return [(worker, keys) for worker, keys in client.processing().items() if len(keys) > 1]
