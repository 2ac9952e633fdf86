"""A task that is queued or compiles does not hang, and one that hangs is still found."""

import logging
import re
import threading
import time
from contextlib import closing

import pytest
from distributed import Client, LocalCluster

from hmmflow.cluster import activity, attempts, stalls
from hmmflow.cluster.connection import Connection
from hmmflow.cluster.local import Local
from hmmflow.cluster.pool import Pool
from hmmflow.store.store import Store
from tests.cluster import tasks
from tests.cluster.running import wait_until
from tests.cluster.tasks import Act, Ticking, fault_kinds, run

slow = pytest.mark.slow
TIMEOUT = 1.0


@pytest.fixture(autouse=True)
def impatience(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "hmmflow")
    monkeypatch.setattr(attempts, "_SNAPSHOT_INTERVAL", 0.1)
    monkeypatch.setattr(attempts, "_DOUBT_SECONDS", 0.2)


@pytest.fixture
def users_client(monkeypatch):
    """A cluster of one thread, which gets 2 s to begin a task."""
    monkeypatch.setattr(stalls, "_ANSWER_SECONDS", 2.0)
    local = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    local |= {"protocol": "tcp", "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def own_pool(tmp_path):
    """A pool that has seen a quick first step, and so expects others to be quick."""
    store = Store.open_or_create(tmp_path / "s.zarr").path
    with closing(Pool(lambda: Local(workers=1).connect(store), TIMEOUT)) as pool:
        run(pool, Act(name="quick"))
        yield pool


def occupy(client, marker):
    future = client.submit(tasks.hold_until, marker)
    wait_until(
        lambda: client.run(lambda dask_worker: len(dask_worker.state.executing)).popitem()[1]
    )
    return future


@slow
@pytest.mark.parametrize("is_cancelled", [False, True])
def test_a_task_behind_other_work_is_queued(users_client, tmp_path, caplog, is_cancelled):
    other = occupy(users_client, tmp_path / "release")
    if is_cancelled:  # the scheduler forgets it, but it keeps its thread
        other.cancel()
    told, release = set(), threading.Timer(4, (tmp_path / "release").touch)
    with closing(Pool(lambda: Connection(users_client), TIMEOUT)) as pool:
        release.start()
        reports = run(pool, Act(), poll=lambda: told.add(pool._dispatcher and waiting_for(pool)))
    assert fault_kinds(reports) == [None]
    assert "1 task is queued behind other work on the cluster" in told
    assert caplog.text.count("act is still queued behind other work") == 1
    assert "hang" not in caplog.text


def waiting_for(pool):
    return pool._dispatcher.waiting_for


@slow
def test_a_queued_task_moves_to_a_worker_that_is_free(users_client, tmp_path):
    users_client.sync(users_client.cluster.scheduler.extensions["stealing"].stop)
    other = occupy(users_client, tmp_path / "release")

    def add_a_worker_once_it_is_queued():
        if pool._dispatcher and waiting_for(pool):
            users_client.cluster.scale(2)

    try:
        with closing(Pool(lambda: Connection(users_client), TIMEOUT)) as pool:
            reports = run(pool, Act(), poll=add_a_worker_once_it_is_queued, seconds=30)
        assert fault_kinds(reports) == [None]
        assert len(users_client.nthreads()) == 2
        assert not other.done()
    finally:
        (tmp_path / "release").touch()


@slow
def test_steps_that_compile_are_left_alone(own_pool, caplog):
    told = set()
    reports = run(
        own_pool,
        Act(tasks.spin, 3 * TIMEOUT, "itself"),
        Act(tasks.spin_in_a_child, 3 * TIMEOUT, "child"),
        Act(tasks.compile_with_numba, 3 * TIMEOUT, "numba", in_step=1),
        poll=lambda: told.add(waiting_for(own_pool)),
    )
    assert fault_kinds(reports) == [None] * 3
    assert {"1 task is setting up or compiling", "1 task is compiling"} <= told
    assert re.search("itself is still setting up or compiling.*numba is still", caplog.text, re.S)


@slow
def test_a_first_step_that_sleeps_and_a_later_one_that_spins_still_stall(own_pool, tmp_path):
    for step, wait in enumerate([time.sleep, tasks.spin]):
        task = Act(tasks.hang_once, (tmp_path / str(step), wait), in_step=step)
        assert fault_kinds(run(own_pool, task, seconds=30)) == ["stall", None]


def test_a_first_step_that_spins_is_excused_for_a_limited_time():
    probe = activity.ActivityProbe(stall_timeout=60)

    def verdict(seconds):
        (thread := threading.Thread(target=tasks.spin, args=[0.1])).start()
        thread.join()
        return probe.activity(seconds, is_first_step=True)

    assert [verdict(599), verdict(601)] == ["setting up", None]


@slow
def test_a_task_without_a_cost_lives_by_another_thread_and_is_no_peer(users_client, tmp_path):
    with closing(Pool(lambda: Connection(users_client), TIMEOUT)) as pool:
        assert fault_kinds(run(pool, Ticking(argument=tmp_path / "first"))) == [None]
        assert fault_kinds(run(pool, Act(time.sleep, 1.8 * TIMEOUT))) == [None]
        assert fault_kinds(run(pool, Ticking(argument=tmp_path / "second"))) == [None]
    wait_until((tmp_path / "second").exists, 10)  # its thread was told to stop
    (topic,) = (each for name, each in users_client.get_events().items() if "hmmflow-" in name)
    states = [state for _, (_, _, state, *_) in topic]
    assert states[-1] == "ended"
    assert states.count("ended") == 3
