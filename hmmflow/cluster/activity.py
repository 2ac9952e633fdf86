"""On a worker: telling a step that is long because it compiles from one that hangs."""

from __future__ import annotations

import sys
import time
from contextlib import suppress

import psutil

from hmmflow.cluster.children import descendants
from hmmflow.cluster.heartbeat import Activity

_MIN_CORE_SHARE = 0.01
"""A step that uses less than this share of a core is taken to be waiting for something."""
_SET_UP_TIMEOUTS = 10
"""A first step that keeps computing gets this many stall timeouts. An engine may use any compiler,
and only its duration tells that from an endless loop."""
_COMPILING_SECONDS = 3600.0
"""How long a step may take while numba compiles. All three limits are choices by judgement."""


class ActivityProbe:
    """Looks at a running task from the thread of the worker's event loop."""

    def __init__(self, stall_timeout: float) -> None:
        self._set_up_seconds = _SET_UP_TIMEOUTS * stall_timeout
        self._time, self._own, self._children = time.monotonic(), _own_seconds(), 0.0

    def activity(self, step_seconds: float, *, is_first_step: bool) -> Activity | None:
        """Return why a step that has lasted `step_seconds` is not hung, or None if it may be."""
        now, own = time.monotonic(), _own_seconds()
        least = _MIN_CORE_SHARE * (now - self._time)
        is_computing, self._time, self._own = own - self._own > least, now, own
        if is_computing and step_seconds < _COMPILING_SECONDS and _is_numba_compiling():
            return "compiling"
        if not is_first_step or step_seconds > self._set_up_seconds:
            return None
        if not is_computing:
            earlier, self._children = self._children, _children_seconds()
            is_computing = self._children - earlier > least
        return "setting up" if is_computing else None


def _own_seconds() -> float:
    """Return the CPU time of this process without the calling thread, which runs Dask's chores."""
    return time.process_time() - time.thread_time()


def _children_seconds() -> float:
    """Return the CPU time of the programs that this process has started, such as a compiler."""
    own = psutil.Process()
    seconds = own.cpu_times().children_user + own.cpu_times().children_system
    for child in descendants():
        with suppress(psutil.Error):
            times = child.cpu_times()
            seconds += times.user + times.system + times.children_user + times.children_system
    return seconds


def _is_numba_compiling() -> bool:
    module = sys.modules.get("numba.core.compiler_lock")  # importing it would block the worker
    if (compiler_lock := getattr(module, "global_compiler_lock", None)) is None:
        return False
    if is_free := compiler_lock._lock.acquire(blocking=False):
        compiler_lock._lock.release()
    return not is_free
