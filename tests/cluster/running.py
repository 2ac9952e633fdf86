"""A command under way in a process group of its own, and what it has put in its store."""

import json
import os
import signal
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from hmmflow.store.store import Store
from tests.cases import HMMFLOW, cheap_case, write_case

RATE = 0.5
BLOCKS = 32
"""Of one cheap sample."""


def wait_until(condition, seconds=90, pause=0.03):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return found


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Running:
    def __init__(self, *arguments, inside=(), **environment):
        self._stdout, self._stderr = (tempfile.NamedTemporaryFile() for _ in range(2))  # noqa: SIM115
        self.process = subprocess.Popen(
            [*inside, *HMMFLOW, *map(str, arguments), "--json"],
            stdout=self._stdout,
            stderr=self._stderr,
            env=os.environ | environment,
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.kill_group()
        self._stdout.close()
        self._stderr.close()

    @property
    def log(self):
        return Path(self._stderr.name).read_text()

    def until(self, condition):
        """The condition's value, which must come while the command runs."""
        wait_until(lambda: self.process.poll() is not None or condition())
        assert self.process.poll() is None, self.log
        return condition()

    def finish(self, status=0, seconds=180):
        assert self.process.wait(seconds) == status, self.log
        return json.loads(Path(self._stdout.name).read_text())

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def workers(self):
        """Return a local cluster's workers, which are the children of its node supervisor."""
        with suppress(psutil.NoSuchProcess):
            supervisors = psutil.Process(self.process.pid).children()
            return [
                worker
                for supervisor in supervisors
                for worker in supervisor.children()
                if is_alive(worker)
            ]
        return []

    def kill_group(self):
        members = self.workers()
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        wait_until(lambda: not any(map(is_alive, members)))


def sleepy_case(folder, seconds_per_block, **tables):
    """A case file whose samples take time but no CPU, with no checkpoint but the last."""
    case = cheap_case(seconds_per_block=seconds_per_block)
    case["md"]["checkpoint_interval"] = 3600
    return write_case(folder / "case.toml", case | tables)


def stored_blocks(store):
    """By sample, the length of its newest checkpoint."""
    if not (store / "samples").exists():
        return Counter()
    slots = (slot for slot in Store.open(store).slots() if "_replica" in slot.path.name)
    return Counter({slot.path.name: max(slot.generations(), default=0) for slot in slots})


def logged_blocks(log):
    """A line for each block that the cheap engine computed; equal lines are the same block."""
    return log.read_text().splitlines() if log.exists() else []


def listening(processes):
    """The addresses of their listening TCP sockets, and of any UDP sockets."""
    sockets = [each for process in processes for each in process.net_connections("inet")]
    return [each.laddr for each in sockets if each.status in (psutil.CONN_LISTEN, psutil.CONN_NONE)]


class Faults:
    """Those that the cheap engine is to meet."""

    def __init__(self, folder):
        self.folder = folder

    def plant(self, kind, when="once", rate=RATE, block=5):
        (path := self.folder / f"{rate!r}_{block}_{kind}_{when}").touch()
        return path

    def struck(self):
        """The kind of each that has happened, and the process that it happened in."""
        return [line.split() for line in logged_blocks(self.folder / "struck")]
