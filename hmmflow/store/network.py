"""Calls that survive the passing faults of a network file system."""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

PASSING = frozenset({errno.ESTALE, errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT})
"""A stale handle goes once the path is looked up again; the others, once the server is back."""

_PAUSES = (0.0, 0.01, 0.1, 0.5, 2.0, 5.0)


def persistently(action: Callable[[], T], passing: Collection[int] = PASSING) -> T:
    """The action's value, from the first of a few attempts that meets none of these errors."""
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno not in passing:
                raise
        time.sleep(pause)
    return action()


def exists(path: Path) -> bool:
    """By name, which the server answers even while a cached listing lacks it."""
    try:
        persistently(path.lstat)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def rename(source: Path, target: Path) -> None:
    """If the server's reply is lost, the request is sent again, and then fails: it is done."""

    def once() -> None:
        try:
            os.replace(source, target)  # noqa: PTH105
        except OSError:
            if exists(source) or not exists(target):
                raise

    persistently(once)
