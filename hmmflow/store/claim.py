"""One controller per run, without file locks.

A claim is a generation of the run's `claim` slot, so of two controllers only one publishes it.
A holder whose process can be looked up is alive if that is. One on another machine or in another
container is alive while its heartbeat moves.
"""

from __future__ import annotations

import logging
import os
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil

from hmmflow.errors import StoreError
from hmmflow.records import Record
from hmmflow.store.disk import process_table
from hmmflow.store.network import with_retries
from hmmflow.store.runs import RunFolder

logger = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 2.0
"""The time between two heartbeats of a controller, which are writes of its progress."""
LEASE_SECONDS = 20.0
"""How long a controller on another machine may be silent before it counts as dead. This is a choice
by judgement: a longer lease delays `resume` after a kill, and a shorter one lets a slow file system
cost a live controller its run."""

_held: set[tuple[str, int]] = set()
"""The claims of this process. A full disk can keep one from being released in the store."""


@dataclass(frozen=True)
class Claim:
    run: RunFolder
    generation: int

    def is_lost(self) -> bool:
        """Return whether another controller took this one for dead, and claimed the run."""
        return max(self.run["claim"].generations(), default=0) > self.generation


@contextmanager
def claimed(run: RunFolder) -> Iterator[Claim]:
    """Hold the run. Raises `StoreError` if a live controller has it."""
    slot = run["claim"]
    claim = Claim(run, max(slot.settled_generations(), default=0) + 1)
    holder = run.attributes("claim")
    alive = _is_alive_here(run, holder)
    if alive or (alive is None and _has_heartbeat(run, holder)):
        raise _refusal(run, holder)
    own_record = {
        "host": socket.gethostname(),
        "process_table": process_table(),
        "pid": os.getpid(),
        "process_started": psutil.Process().create_time(),
        "folder": _folder_identity(run),
        "claimed": time.time(),
    }
    key = (_folder_identity(run), claim.generation)
    if not slot.add(Record(own_record), claim.generation) or claim.is_lost():
        raise _refusal(run, run.attributes("claim"))
    _held.add(key)
    try:
        slot.prune(claim.generation)
        yield claim
    finally:
        _held.discard(key)
        with suppress(StoreError):
            slot.save(Record({**own_record, "released": True}), claim.generation + 1)


def is_active(run: RunFolder) -> bool:
    """Return whether a controller seems to be working on the run, without waiting to be sure."""
    alive = _is_alive_here(run, run.attributes("claim"))
    return _silent_seconds(run) < LEASE_SECONDS if alive is None else alive


def last_claimed(run: RunFolder) -> float:
    """Return when a controller last claimed the run, in seconds since the epoch."""
    return float(run.attributes("claim").get("claimed", 0.0))


def _is_alive_here(run: RunFolder, holder: Mapping[str, Any]) -> bool | None:
    """Return whether the holder's process lives, or None if it cannot be looked up from here."""
    if not holder or holder.get("released"):
        return False
    if holder.get("process_table") != process_table():
        return None
    if holder["folder"] != _folder_identity(run):  # a copy of a store that is in use
        return False
    if holder["pid"] == os.getpid():
        return (holder["folder"], max(run["claim"].generations())) in _held
    try:
        process = psutil.Process(holder["pid"])
        same = abs(process.create_time() - holder["process_started"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _has_heartbeat(run: RunFolder, holder: Mapping[str, Any]) -> bool:
    logger.info("Checking whether the controller on %s is still alive", holder["host"])
    # Clocks differ between machines, so even a long silence is confirmed by watching.
    timeout = min(max(LEASE_SECONDS - _silent_seconds(run), 3 * HEARTBEAT_SECONDS), LEASE_SECONDS)
    before, deadline = run.read_progress(), time.monotonic() + timeout
    while time.monotonic() < deadline:
        time.sleep(0.2)
        if run.read_progress() != before:
            return not run.attributes("claim").get("released")
    return False


def _silent_seconds(run: RunFolder) -> float:
    return time.time() - max(run.read_progress().get("heartbeat", 0.0), last_claimed(run))


def _folder_identity(run: RunFolder) -> str:
    run.disk.ensure_group(run.path)
    status = with_retries(run.path.stat)
    return f"{status.st_dev}:{status.st_ino}"


def _refusal(run: RunFolder, holder: Mapping[str, Any]) -> StoreError:
    return StoreError(
        f"{run.disk.root}: another controller (process {holder.get('pid')} on "
        f"{holder.get('host')}) is already working on this run. Follow it with "
        "`hmmflow status --watch`, or stop it first."
    )
