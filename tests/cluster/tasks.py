"""Small tasks for a pool, and the things that they do on its workers."""

import ctypes
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hmmflow.cluster.task import TaskOutcome


@dataclass(frozen=True)
class Act:
    """A task of two steps, one of which calls `action` with `argument`."""

    action: Callable = time.sleep
    argument: object = 0
    name: str = "act"
    step_cost: int = 1
    in_step: int = 0
    steps: int = 2

    @property
    def subject(self):
        return self

    def progress(self):
        return 0

    def with_early_checkpoints(self):
        return self

    def __call__(self, should_stop):
        outcome = None
        for step in range(self.steps):
            if should_stop():
                return TaskOutcome(False)
            if step == self.in_step:
                outcome = self.action(self.argument)
        return outcome or TaskOutcome(True, self.steps)


@dataclass(frozen=True)
class Ticking(Act):
    """Has no cost, and gives signs of life from another thread, even after its end."""

    step_cost: int = 0

    def __call__(self, should_stop):
        def tick():
            while not should_stop():
                time.sleep(0.05)
            should_stop()
            Path(self.argument).touch()

        threading.Thread(target=tick, daemon=True).start()
        time.sleep(1.5)
        return TaskOutcome(True)


def run(pool, *tasks, poll=lambda: None, seconds=100):
    """Return the reports on all attempts."""
    deadline, batch = time.monotonic() + seconds, pool.submit(tasks)
    try:
        while batch.unfinished and not batch.error:
            assert time.monotonic() < deadline, "waited in vain"
            poll()
            pool.update()
            pool.pause()
    finally:
        pool.stop(batch)
    if batch.error:
        raise batch.error
    return list(batch.reports)


def fault_kinds(reports):
    return [each.outcome.fault and each.outcome.fault.kind for each in reports]


def is_first_time(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def segfault(_=None):
    ctypes.string_at(0)


def signal_the_process(marker):
    os.kill(os.getpid(), signal.SIGSEGV)
    marker.touch()


class _FatalOutcome(TaskOutcome):
    def __sizeof__(self):  # Dask asks for it between the task's end and its word to the scheduler
        segfault()


def crash_after_the_end(_):
    return _FatalOutcome(True)


def signal_the_supervisor_and_crash_once(arguments):
    marker, number = arguments
    if is_first_time(marker):
        os.kill(os.getppid(), number)
        segfault()


def fork_and_crash_once(marker):
    """The child holds the worker's connections for as long as the marker exists."""
    if is_first_time(marker):
        if os.fork():
            segfault()
        for _ in range(600):
            if marker.exists():
                time.sleep(0.1)
        os._exit(0)


def spin(seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        pass


def spin_in_a_child(seconds):
    script = f"import time\nt = time.time()\nwhile time.time() < t + {seconds}: pass"
    subprocess.run([sys.executable, "-c", script], check=True)


def compile_with_numba(seconds):
    import numba

    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        numba.njit(lambda x: x + 1)(1)


def hang_once(arguments):
    marker, wait = arguments
    if is_first_time(marker):
        wait(3600)


def hold_until(marker):
    while not marker.exists():
        time.sleep(0.02)


def describe_files(_):
    count = len(list(Path("/dev/fd").iterdir()))
    return TaskOutcome(True, remark=(count, resource.getrlimit(resource.RLIMIT_NOFILE)[0]))
