"""The real test SLURM, behind commands that lose, delay or change what it says."""

import os
import shutil
import signal
from contextlib import closing

import pytest

from hmmflow.cluster.slurm import commands, liveness
from hmmflow.cluster.slurm.kind import Slurm
from hmmflow.store.store import Store
from tests.cluster.jobs import ON_LOOPBACK, assert_nothing_is_left, queued, slurm_says
from tests.cluster.running import Running, logged_blocks, sleepy_case, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("slurm")]
HELD = {"queue": "closed"}


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Put a script in front of a command. In it, `real` is SLURM's, and $n counts the calls."""
    (folder := tmp_path / "bin").mkdir()

    def put(name, body):
        script = f"""#!/usr/bin/env bash
            real() {{ {shutil.which(name)} "$@"; }}
            [[ $* == *STDOUT* ]] && {{ real "$@"; exit; }}  # the test's own question
            echo "$*" >> $0.calls
            n=$(wc -l < $0.calls)
            {body}
        """
        (folder / name).write_text(script)
        (folder / name).chmod(0o755)
        return lambda: logged_blocks(folder / f"{name}.calls")

    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return put


@pytest.fixture
def connect(tmp_path):
    store = Store.open_or_create(tmp_path / "s.zarr").path
    yield lambda **keys: closing(Slurm(**ON_LOOPBACK | keys).connect(store))
    assert_nothing_is_left(tmp_path)


def until(connection, condition):
    wait_until(lambda: (connection.maintain_workers(1), condition())[1], pause=0.2)


def test_a_job_outlives_replies_that_are_empty_or_fail_or_call_it_revoked(tmp_path, wrap, connect):
    revoked = 'real "$@" | sed s/PENDING/REVOKED/'
    replies = f'case $n in 1|2) ;; 3) exit 1;; 4|5) {revoked};; *) real "$@";; esac'
    asked, submitted = wrap("squeue", replies), wrap("sbatch", 'real "$@"')
    with connect(**HELD) as connection:
        until(connection, lambda: len(asked()) > 6)
        assert len(submitted()) == len(queued(tmp_path)) == 1


def test_a_job_that_stays_unlisted_is_cancelled_as_it_is_replaced(
    tmp_path, wrap, connect, monkeypatch
):
    monkeypatch.setattr(liveness, "UNLISTED_SECONDS", 1)
    submitted = wrap("sbatch", 'real "$@"')
    wrap("squeue", '((n < 3)) || real "$@"')
    with connect(**HELD) as connection:
        until(connection, lambda: len(submitted()) == 2 and len(queued(tmp_path)) == 1)


def test_a_requeued_job_is_not_left_beside_its_replacement(tmp_path, connect):
    with connect(skip_directives=["--no-requeue"]) as connection:
        until(connection, connection.slots)
        first = connection.workers()
        slurm_says("scontrol", "requeue", *queued(tmp_path))
        until(connection, lambda: connection.slots() and connection.workers() != first)
        assert len(queued(tmp_path)) == 1


def test_the_variables_of_sbatch_and_of_an_outer_job_do_not_overrule_the_profile(
    tmp_path, connect, monkeypatch
):
    ambient = {"SBATCH_PARTITION": "closed", "SBATCH_TIMELIMIT": "1", "SBATCH_ARRAY_INX": "1-3"}
    ambient |= {"SBATCH_OUTPUT": "/dev/null", "SBATCH_WAIT": "1", "SBATCH_MEM_PER_CPU": "9G"}
    ambient |= {"SLURM_MEM_PER_CPU": "7", "SLURM_HINT": "nonsense", "SBATCH_ACCOUNT": "ours"}
    for name, value in ambient.items():
        monkeypatch.setenv(name, value)
    with connect(queue="main", walltime="2h") as connection:
        until(connection, connection.slots)
        (job,) = queued(tmp_path)
        assert slurm_says("squeue", "-hj", job, "-o", "%P %l %m %a").split() == [
            "main",
            "2:00:00",
            "1G",
            "ours",
        ]
        assert set(connection.client.run(os.getenv, "SLURM_MEM_PER_CPU").values()) == {None}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_cluster_that_sbatch_names_is_asked_and_cancelled_on(tmp_path, wrap, number):
    wrap("sbatch", 'echo "$(real "$@");other"')
    there = '[ "$1 $2" != "${1/--clusters=other} ${2/--clusters=other}" ] || exit 0; '
    there += 'real $(printf "%s\\n" "$@" | grep -v -e --clusters)'
    asked = wrap("squeue", f"echo CLUSTER: other; {there}")
    wrap("scancel", there)
    case = sleepy_case(tmp_path, 0, cluster=ON_LOOPBACK | HELD)
    with Running("run", case, "--store", tmp_path / "s.zarr") as run:
        run.until(lambda: len(asked()) >= 2)
        assert all("--clusters=other" in call for call in asked())
        run.process.send_signal(number)
        wait_until(lambda: not queued(tmp_path), 20)


@pytest.mark.parametrize(
    "first",
    [
        "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1",
        "echo 'sbatch: error: something new' >&2; exit 1",
        "sleep 600",
        'real "$@" >/dev/null; sleep 600',
    ],
    ids=["busy", "unknown", "hangs", "hangs once it has submitted"],
)
def test_a_first_sbatch_that_fails_leaves_exactly_one_job(
    tmp_path, wrap, connect, monkeypatch, first
):
    monkeypatch.setattr(commands, "COMMAND_SECONDS", 3)
    wrap("sbatch", f'if ((n == 1)); then {first}; fi; real "$@"')
    with connect() as connection:
        until(connection, connection.slots)
        assert len(queued(tmp_path)) == 1


def test_a_stop_does_not_wait_for_a_hung_sbatch_and_cancels_its_job(tmp_path, wrap):
    wrap("sbatch", 'real "$@" >/dev/null; sleep 600')
    case = sleepy_case(tmp_path, 0, cluster=ON_LOOPBACK | HELD)
    with Running("run", case, "--store", tmp_path / "s.zarr") as run:
        run.until(lambda: queued(tmp_path))
        run.process.terminate()
        run.finish(128 + signal.SIGTERM, seconds=30)
    assert_nothing_is_left(tmp_path)


def test_a_suspended_job_is_replaced(tmp_path, block_log):
    case = sleepy_case(tmp_path, 0.1, cluster=ON_LOOPBACK | {"stall_timeout": 3})
    with Running("sample", case, "--rates", 0.5, "--store", tmp_path / "s.zarr") as run:
        run.until(lambda: len(logged_blocks(block_log)) >= 6)
        slurm_says("scontrol", "suspend", *queued(tmp_path))
        run.finish()
        assert "SUSPENDED, but with no workers" in run.log
    wait_until(lambda: not queued(tmp_path, "pending,running,suspended"), 30)
