"""Whether a worker's death counts as a crash, as a kill or as nothing never depends on timing."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import psutil
import pytest
from distributed import Client, LocalCluster

import hmmflow
from hmmflow.cluster import node_reports, retries
from hmmflow.cluster.connection import Connection
from hmmflow.cluster.crashes import is_dumping_core
from hmmflow.cluster.local import Local
from hmmflow.cluster.pool import Pool
from hmmflow.errors import ClusterError
from hmmflow.store.store import Store
from tests.cases import cheap_case, fingerprint, write_case
from tests.cluster import tasks
from tests.cluster.running import Running
from tests.cluster.tasks import Act, fault_kinds, run

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def connection(tmp_path_factory):
    store = Store.open_or_create(tmp_path_factory.mktemp("crashes") / "s.zarr").path
    return Local(workers=1).connect(store)


@pytest.fixture(scope="module")
def pool(connection):
    with closing(connection), closing(Pool(lambda: connection, 60)) as pool:
        assert fault_kinds(run(pool, Act())) == [None]
        yield pool


def supervisor(connection):
    return psutil.Process(connection._process.pid)


@slow
def test_a_signal_to_the_whole_process_stops_the_task_where_it_is(pool, tmp_path):
    reports = run(pool, Act(tasks.signal_the_process, tmp_path / "ran on"))
    assert fault_kinds(reports) == ["crash"] * 3
    assert "signal 11" in reports[-1].failure
    assert not (tmp_path / "ran on").exists()


@slow
def test_a_crash_just_after_a_task_has_returned_is_that_tasks(pool):
    assert fault_kinds(run(pool, Act(tasks.crash_after_the_end))) == ["crash"] * 3


@slow
def test_a_crash_stays_a_crash_while_its_supervisor_is_suspended(pool, connection, tmp_path):
    marker = tmp_path / "struck"

    def wake_later():
        if marker.exists() and time.time() > marker.stat().st_mtime + 7:
            supervisor(connection).resume()

    task = Act(tasks.signal_the_supervisor_and_crash_once, (marker, signal.SIGSTOP))
    try:
        assert fault_kinds(run(pool, task, poll=wake_later)) == ["crash", None]
    finally:
        supervisor(connection).resume()


@slow
def test_a_death_whose_report_is_overdue_counts_as_nothing(pool, connection, tmp_path, monkeypatch):
    monkeypatch.setattr(node_reports, "_PATIENCE_SECONDS", 0.2)
    marker = tmp_path / "struck"

    def wake_once_it_is_requeued():
        if marker.exists() and not pool._dispatcher.attempts.by_key:
            supervisor(connection).resume()

    task = Act(tasks.signal_the_supervisor_and_crash_once, (marker, signal.SIGSTOP))
    try:
        assert fault_kinds(run(pool, task, poll=wake_once_it_is_requeued)) == [None]
    finally:
        supervisor(connection).resume()
    assert marker.exists()


@slow
def test_a_worker_that_dies_with_its_supervisor_counts_as_killed(pool, tmp_path):
    task = Act(tasks.signal_the_supervisor_and_crash_once, (tmp_path / "struck", signal.SIGKILL))
    assert fault_kinds(run(pool, task, seconds=50)) == ["lost", None]


@slow
def test_a_task_that_is_sent_to_a_dying_worker_is_not_blamed(pool, connection):
    run(pool, Act(name="earlier"))
    (worker,) = supervisor(connection).children()
    worker.suspend()

    def kill_once_it_has_the_task():
        if worker.is_running() and any(connection.client.processing().values()):
            worker.kill()

    assert fault_kinds(run(pool, Act(), poll=kill_once_it_has_the_task)) == [None]


@slow
def test_a_crash_is_no_stall_if_a_forked_child_holds_the_connections(pool, tmp_path):
    try:
        reports = run(pool, Act(tasks.fork_and_crash_once, tmp_path / "struck"), seconds=50)
    finally:
        (tmp_path / "struck").unlink()
    assert fault_kinds(reports) == ["crash", None]


def test_a_process_is_seen_to_dump_core(tmp_path):
    script = (
        "import os, resource\n"
        "_, hard = resource.getrlimit(resource.RLIMIT_CORE)\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (hard, hard))\n"
        "memory = b'x' * 200_000_000\n"
        "os.abort()"
    )
    seen = False
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as process:
        while process.poll() is None:
            seen |= is_dumping_core(process.pid)
            time.sleep(0.002)
    if not (dumps := list(tmp_path.iterdir())):
        pytest.skip("this machine writes no core dump into the working folder")
    dumps[0].unlink()
    assert seen
    assert not is_dumping_core(os.getpid())


@slow
def test_on_a_users_cluster_a_lasting_crash_always_counts_as_the_machines(monkeypatch):
    monkeypatch.setattr(retries, "_MAX_FAULTS", 3)  # the number that would fail the work
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, scheduler_kwargs={"allowed_failures": 0}, **local
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        closing(Pool(lambda: Connection(client), 60)) as pool,
    ):
        with pytest.raises(ClusterError, match=r"3 attempts.*Either the engine crashes"):
            run(pool, Act(tasks.segfault))
        # No attempt was taken for one that never began.
        events = client.get_events("all")
        assert sum(bool(each.get("processing-tasks")) for _, each in events) == 3


@pytest.mark.exhaustive
def test_a_lasting_crash_gives_the_same_law_thirty_times_on_a_loaded_machine(tmp_path, faults):
    faults.plant("process-segfault", "always", rate=1.0)
    closure = {"tolerance": 0.04, "min_rate": 0.1, "offline_rate": 1.0, "green_kubo": False}
    tables = cheap_case(seconds_per_block=0.02) | {"closure": closure}
    del tables["flow"]
    case, laws = write_case(tmp_path / "case.toml", tables), []
    with ExitStack() as load:
        for _ in range(os.cpu_count() + 1):
            spinner = [
                sys.executable,
                "-c",
                "import os\np = os.getppid()\nwhile os.getppid() == p: 0",
            ]
            load.callback(load.enter_context(subprocess.Popen(spinner)).kill)
        for number in range(30):
            with Running("train", case, "--store", tmp_path / f"{number}.zarr") as running:
                assert running.finish(seconds=600)["closure"]["valid_rate"] == 0.875
                assert "cut off" not in running.log
            laws.append(fingerprint(hmmflow.load(tmp_path / f"{number}.zarr"))[0])
    assert laws == laws[:1] * 30
