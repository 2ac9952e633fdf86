"""One controller per run, without file locks.

A claim is a generation of the run's `claim` slot, so of two controllers only one publishes it.
A holder whose process can be looked up is alive if that is. One on another machine or in another
container is alive while its heartbeat moves. The points of a study share the study's heartbeat.
"""

from __future__ import annotations

import logging
import os
import socket
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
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

_held: set[str] = set()
"""The tokens of this process's claims. A full disk can keep one from being released on it."""


class RunIsTaken(StoreError):
    """Another controller is working on the run."""


@dataclass(frozen=True)
class Claim:
    run: RunFolder
    generation: int
    token: str = ""
    """What the holder's tasks repeat when they add generations of their own."""

    def is_lost(self) -> bool:
        """Return whether another controller took this one for dead, and claimed the run."""
        if max(self.run["claim"].generations(), default=0) <= self.generation:
            return False
        return not self.token or self.run.attributes("claim").get("token") != self.token

    def check(self) -> None:
        if self.is_lost():
            raise RunIsTaken(
                f"{self.run.disk.root}: another controller took {self.run.id} over while this one "
                "was unresponsive. Follow it with `hmmflow status --watch`."
            )

    @property
    def guarded_run(self) -> RunFolder:
        """The run, which refuses every change once the claim is lost."""
        return replace(self.run, disk=replace(self.run.disk, guard=self.check))


@contextmanager
def claimed(
    run: RunFolder, study: Claim | None = None, used: float | None = None
) -> Iterator[Claim]:
    """Hold the run. Raises `RunIsTaken` if a live controller has it.

    A point is held for as long as its `study` is. `used` is the time by which the run is sorted,
    if that is not now.
    """
    slot = run["claim"]
    claim = Claim(run, max(slot.settled_generations(), default=0) + 1, uuid.uuid4().hex)
    holder = run.attributes("claim")
    alive = _is_alive_here(run, holder)
    if alive or (alive is None and _has_heartbeat(run, holder)):
        raise _refusal(run, holder)
    run.disk.ensure_group(run.path)
    own_record = {
        "host": socket.gethostname(),
        "process_table": process_table(),
        "pid": os.getpid(),
        "process_started": psutil.Process().create_time(),
        "folder": _folder_identity(run),
        "claimed": time.time(),
        "token": claim.token,
        **({"study": [study.run.id, study.token]} if study else {}),
        **({} if used is None else {"used": used}),
    }
    if not slot.add(Record(own_record), claim.generation) or claim.is_lost():
        raise _refusal(run, run.attributes("claim"))
    _held.add(claim.token)
    try:
        slot.prune(claim.generation)
        yield claim
    finally:
        _held.discard(claim.token)
        with suppress(StoreError, OSError):
            if (last := max(slot.generations(), default=0)) and not claim.is_lost():
                slot.save(Record({**own_record, "released": True}), last + 1)


def delegated(run: RunFolder, token: str) -> Claim:
    """Return the claim of a task that writes to the run for the controller with this token.

    Any earlier attempt at the task loses its own, so the run keeps a single writer.
    """
    slot = run["claim"]
    while True:
        claim = Claim(run, max(slot.settled_generations(), default=0) + 1)
        holder = run.attributes("claim")
        if holder.get("token") != token or holder.get("released"):
            raise RunIsTaken(f"{run.disk.root}: the controller no longer holds {run.id}.")
        if slot.add(Record(holder), claim.generation) and not claim.is_lost():
            slot.prune(claim.generation)
            return claim


def is_active(run: RunFolder) -> bool:
    """Return whether a controller seems to be working on the run, without waiting to be sure."""
    alive = _is_alive_here(run, holder := run.attributes("claim"))
    return _silent_seconds(run, holder) < LEASE_SECONDS if alive is None else alive


def last_used(run: RunFolder) -> float:
    """Return when a command last worked on the run, in seconds since the epoch."""
    holder = run.attributes("claim")
    return float(holder.get("used", holder.get("claimed")) or run.read_progress().get("started", 0))


def _is_alive_here(run: RunFolder, holder: Mapping[str, Any]) -> bool | None:
    """Return whether the holder's process lives, or None if it cannot be looked up from here."""
    if not holder or holder.get("released") or run.disk.is_pack:
        return False
    if holder.get("process_table") != process_table():
        return None if _holds_its_study(run, holder) else False
    if holder["folder"] != _folder_identity(run):  # a copy of a store that is in use
        return False
    if holder["pid"] == os.getpid():
        return holder.get("token") in _held
    try:
        process = psutil.Process(holder["pid"])
        same = abs(process.create_time() - holder["process_started"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _holds_its_study(run: RunFolder, holder: Mapping[str, Any]) -> bool:
    """A study that was resumed has a heartbeat again, but not that of its points' holder."""
    if "study" not in holder:
        return True
    of_study = _beating(run, holder).attributes("claim")
    return of_study.get("token") == holder["study"][1] and not of_study.get("released")


def _beating(run: RunFolder, holder: Mapping[str, Any]) -> RunFolder:
    """Return the run whose progress is the holder's heartbeat."""
    return run.sibling(holder["study"][0]) if "study" in holder else run


def _has_heartbeat(run: RunFolder, holder: Mapping[str, Any]) -> bool:
    logger.info("Checking whether the controller on %s is still alive", holder["host"])
    # Clocks differ between machines, so even a long silence is confirmed by watching.
    remaining = LEASE_SECONDS - _silent_seconds(run, holder)
    timeout = min(max(remaining, 3 * HEARTBEAT_SECONDS), LEASE_SECONDS)
    beating = _beating(run, holder)
    before, deadline = beating.read_progress(), time.monotonic() + timeout
    while time.monotonic() < deadline:
        time.sleep(0.2)
        if beating.read_progress() != before:
            return not run.attributes("claim").get("released")
    return False


def _silent_seconds(run: RunFolder, holder: Mapping[str, Any]) -> float:
    heartbeat = _beating(run, holder).read_progress().get("heartbeat", 0.0)
    return float(time.time() - max(heartbeat, holder.get("claimed", 0.0)))


def _folder_identity(run: RunFolder) -> str:
    status = with_retries(run.path.stat)
    return f"{status.st_dev}:{status.st_ino}"


def _refusal(run: RunFolder, holder: Mapping[str, Any]) -> RunIsTaken:
    part = f", as a point of {holder['study'][0]}" if "study" in holder else ""
    return RunIsTaken(
        f"{run.disk.root}: another controller (process {holder.get('pid')} on "
        f"{holder.get('host')}) is already working on this run{part}. Follow it with "
        "`hmmflow status --watch`, or stop it first."
    )
