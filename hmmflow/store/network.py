"""File operations that survive the transient faults of a network file system."""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

TRANSIENT_ERRORS = frozenset({errno.ESTALE, errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT})
"""A stale handle clears when the path is looked up again, and the others when the server is
back."""

_PAUSES = (0.0, 0.01, 0.1, 0.5, 2.0, 5.0)
"""The seconds between attempts. This is a choice by judgement: they outlast a brief outage, and
report a lasting one within ten seconds."""


def with_retries(action: Callable[[], T]) -> T:
    """Call `action` and return its value, trying again after each transient error."""
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno not in TRANSIENT_ERRORS:
                raise
        time.sleep(pause)
    return action()


def exists(path: Path) -> bool:
    """Look the path up by name, which the server answers even while a cached listing lacks it."""
    try:
        with_retries(path.lstat)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def rename(source: Path, target: Path) -> None:
    """Rename atomically.

    If the server's reply is lost, NFS sends the request again, and that fails although the rename
    is done. Such a failure is ignored.
    """

    def once() -> None:
        try:
            os.replace(source, target)  # noqa: PTH105
        except OSError:
            if exists(source) or not exists(target):
                raise

    with_retries(once)
