"""How `prune` keeps clear of runs and merges, without file locks.

Each side first shows itself and then looks for the other, so at least one of them sees the other. A
run shows itself by its claim. `prune`, `merge` and a repair do so by a notice: an empty file in the
staging folder. It counts while its process lives or, seen from elsewhere, while it is touched.
"""

from __future__ import annotations

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal, TypeAlias

import psutil

from hmmflow.store.claim import HEARTBEAT_SECONDS, LEASE_SECONDS
from hmmflow.store.disk import STAGING, Disk, names_of_entries, process_table, staged_name

logger = logging.getLogger(__name__)

Activity: TypeAlias = Literal["prune", "write"]
_POLL_SECONDS = 0.2


@contextmanager
def holding_off_prunes(disk: Disk) -> Iterator[None]:
    """Wait until no `prune` is under way, and keep the next one waiting."""
    with _announced(disk, "write"):
        _wait_for(disk, "prune")
        yield


@contextmanager
def pruning(disk: Disk) -> Iterator[None]:
    """Wait until no merge or repair is under way, and keep those and new runs waiting."""
    while True:
        _wait_for(disk, "write")
        with _announced(disk, "prune"):
            if not is_under_way(disk, "write"):
                yield
                return


def _wait_for(disk: Disk, activity: Activity) -> None:
    if is_under_way(disk, activity):
        logger.warning("Waiting for another command that is changing %s", disk.root)
    while is_under_way(disk, activity):
        time.sleep(_POLL_SECONDS)


@contextmanager
def _announced(disk: Disk, activity: Activity) -> Iterator[None]:
    """Post a notice for as long as the block lasts."""
    path, ended = disk.root / STAGING / f"{staged_name()}.{activity}", threading.Event()

    def touch() -> None:
        while not ended.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    with disk.explaining_errors():
        path.parent.mkdir(exist_ok=True)
        path.touch()
    thread = threading.Thread(target=touch, name="hmmflow-notice", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        with suppress(OSError):
            path.unlink()


def is_under_way(disk: Disk, activity: Activity) -> bool:
    for name in names_of_entries(disk.root / STAGING):
        if name.endswith(f".{activity}"):
            with suppress(OSError, ValueError, psutil.Error):
                table, pid, _ = name.split("-")
                touched = (disk.root / STAGING / name).stat().st_mtime
                if table != process_table():
                    is_alive = time.time() - touched < LEASE_SECONDS
                else:  # a process that began later only has the same id
                    process = psutil.Process(int(pid))
                    is_alive = process.create_time() < touched + 2
                    is_alive = is_alive and process.status() != psutil.STATUS_ZOMBIE
                if is_alive:
                    return True
    return False
