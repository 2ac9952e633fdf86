"""A reader that goes away ends no command, and changes no exit status."""

import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

import hmmflow
from hmmflow.store.store import Store
from hmmflow.workflow.reading.status import run_status
from hmmflow.workflow.reading.stored import find_run
from tests.cases import HMMFLOW, cheap_case, write_case
from tests.cluster.running import RATE, logged_blocks, sleepy_case, stored_blocks, wait_until

slow = pytest.mark.slow
TALKATIVE = """
import os, subprocess, sys
from tests.cheap_engine import CheapEngine

class Talkative(CheapEngine):
    def plan(self, rate):
        print("to standard output")
        print("to standard error", file=sys.stderr)
        os.write(2, b"from compiled code")
        subprocess.run(["echo", "from a program"], stdout=2, check=True)
        return super().plan(rate)
"""


@pytest.fixture
def unread():
    """The writing end of a pipe whose reader has gone."""
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@contextmanager
def started(*arguments, **keywords):
    words = [*HMMFLOW, *map(str, arguments)]
    with subprocess.Popen(words, start_new_session=True, **keywords) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_result_that_nobody_reads_is_no_error(unread, unbuffered):
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with started("init", stdout=unread, stderr=subprocess.PIPE, env=environment) as process:
        assert process.communicate(timeout=60)[1] == b""
    assert process.returncode == 0


def test_an_error_that_nobody_reads_keeps_its_status_and_its_json(unread):
    with started("init", "nothing", "--json", stdout=subprocess.PIPE, stderr=unread) as process:
        assert json.loads(process.communicate(timeout=60)[0])["status"] == "invalid"
    assert process.returncode == 2


@pytest.mark.parametrize("redirection", [">&-", "2>&-", "<&- >&- 2>&-"])
def test_streams_may_be_closed_from_the_start(tmp_path, redirection):
    words = ["sh", "-c", f'exec "$@" {redirection}', "sh", *HMMFLOW, "init", "couette"]
    assert subprocess.run(words, cwd=tmp_path, capture_output=True, timeout=60).returncode == 0
    assert (tmp_path / "couette.toml").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
def test_a_result_that_a_full_disk_loses_is_still_an_error():
    words = ["sh", "-c", 'exec "$@" >/dev/full', "sh", *HMMFLOW, "init"]
    done = subprocess.run(words, capture_output=True, timeout=60)
    assert done.returncode != 0
    assert b"No space left" in done.stderr


@slow
def test_an_engine_may_print_when_nobody_reads(tmp_path, unread):
    (tmp_path / "engine.py").write_text(TALKATIVE)
    tables = cheap_case()
    tables["fluid"] |= {"file": "engine.py", "factory": "Talkative"}
    case = write_case(tmp_path / "case.toml", tables)
    arguments = ("sample", case, "--rates", RATE, "--store", tmp_path / "s.zarr")
    with started(*arguments, stdout=unread, stderr=unread) as process:
        assert process.wait(120) == 0
    assert hmmflow.load(tmp_path / "s.zarr").summary["status"] == "complete"


@slow
@pytest.mark.parametrize("make", [os.pipe, pytest.param(pty.openpty, marks=pytest.mark.exhaustive)])
def test_a_run_its_heartbeat_and_a_watcher_outlast_their_reader(tmp_path, make):
    store, (reader, writer) = tmp_path / "s.zarr", make()
    arguments = ("sample", sleepy_case(tmp_path, 0.25), "--rates", RATE, "--store", store)
    # With this variable, the heartbeat's thread redraws the progress in a pipe too.
    environment = os.environ | {"FORCE_COLOR": "1"}
    streams = {"stdout": subprocess.PIPE, "stderr": writer, "env": environment}
    with started(*arguments, "--json", **streams) as process:
        wait_until(lambda: any(store.glob("runs/*/case/0*")))
        os.close(reader)
        run, beats = find_run(Store.open(store), None), set()
        with started("status", store, "--watch", "--json", **streams) as watcher:
            os.close(writer)

            def has_ended():
                if (status := run_status(run))["status"] == "running":
                    beats.add(status["heartbeat"])
                return process.poll() is not None

            wait_until(has_ended, 120, pause=0.2)
            for each in (process, watcher):
                assert json.loads(each.communicate(timeout=60)[0])["status"] == "complete"
                assert each.returncode == 0
    assert len(beats) >= 3


@slow
def test_ctrl_c_under_tee_exits_with_130_and_loses_no_block(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEAP_ENGINE_LOG", str(log := tmp_path / "blocks.log"))
    arguments = ("run", sleepy_case(tmp_path, 0.1), "--store", tmp_path / "s.zarr")
    with started(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        wait_until(lambda: len(logged_blocks(log)) >= 4)
        process.stdout.close()  # the same Ctrl-C ends tee
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
    assert stored_blocks(tmp_path / "s.zarr").total() == len(logged_blocks(log))


def test_a_command_can_tell_that_nobody_reads_either_stream(unread):
    script = (
        "import sys\n"
        "from hmmflow.cli.streams import guard_streams, has_reader\n"
        "guard_streams()\n"
        "print('progress', file=sys.stderr)\n"
        "sys.exit(10 + has_reader())"
    )
    statuses = [
        subprocess.run([sys.executable, "-c", script], stdout=stdout, stderr=unread).returncode
        for stdout in (unread, subprocess.DEVNULL)
    ]
    assert statuses == [10, 11]
