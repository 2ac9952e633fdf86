"""Changes to a store that happen whole or not at all.

Everything is written in a staging folder, synced, and put in place by one rename. Removal is a
rename too, so a reader never meets half of anything. No file locks are used: cluster file
systems do not all honour them.
"""

from __future__ import annotations

import errno
import json
import os
import re
import shutil
import socket
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from hmmflow.errors import StoreError

METADATA = "zarr.json"
STAGING = "_staging"
_STAGED = re.compile(r"(?P<host>.+)-(?P<pid>\d+)-[0-9a-f]{32}")
_ABANDONED_AFTER_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Disk:
    """Atomic, durable writes below `root`."""

    root: Path

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A private path that does not exist yet. What is left there is removed afterwards."""
        folder = self.root / STAGING / f"{socket.gethostname()}-{os.getpid()}-{uuid.uuid4().hex}"
        with self._explained():
            try:
                folder.parent.mkdir(exist_ok=True)
                folder.mkdir()
                yield folder / "item"
            finally:
                shutil.rmtree(folder, ignore_errors=True)

    def publish(self, staged: Path, target: Path) -> bool:
        """Move a staged folder into place. False if another writer was there first."""
        for path in (*staged.rglob("*"), staged):
            _sync(path)
        try:
            staged.rename(target)
        except OSError as error:
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                return False
            raise
        _sync(target.parent)
        return True

    def discard(self, path: Path) -> None:
        with self.staged() as aside, suppress(FileNotFoundError):
            path.rename(aside)

    def ensure_group(self, path: Path) -> None:
        """Make `path` and its parents Zarr groups, unless they are."""
        if path == self.root or read_attributes(path) is not None:
            return
        self.ensure_group(path.parent)
        if not path.is_dir():
            with self.staged() as group:
                group.mkdir()
                (group / METADATA).write_text(_group_metadata({}))
                if self.publish(group, path):
                    return
        self.write_attributes(path, {})

    def write_attributes(self, group: Path, attributes: Mapping[str, Any]) -> None:
        """Replace the attributes of a group that has a single writer."""
        with self.staged() as file:
            file.write_text(_group_metadata(attributes))
            _sync(file)
            file.replace(group / METADATA)
            _sync(group)

    def sweep(self) -> None:
        """Remove what killed writers left in the staging folder."""
        for name in names_in(self.root / STAGING):
            path = self.root / STAGING / name
            with suppress(FileNotFoundError):
                if (writer := _STAGED.fullmatch(name)) and _is_abandoned(path, writer):
                    shutil.rmtree(path, ignore_errors=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            cause = "the disk or your quota is full" if full else error.strerror or str(error)
            remedy = "Free some space or move the store" if full else "Mend that"
            raise StoreError(
                f"{self.root}: cannot write: {cause}. What was stored before is unharmed. "
                f"{remedy}, then continue with `hmmflow resume`."
            ) from error


def read_attributes(group: Path) -> dict[str, Any] | None:
    """A group's attributes; None if it is missing or damaged."""
    try:
        return dict(json.loads((group / METADATA).read_bytes())["attributes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def names_in(folder: Path) -> list[str]:
    """The sorted names in a folder, bar its metadata and what file managers leave behind."""
    try:
        names = [path.name for path in folder.iterdir()]
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(name for name in names if name != METADATA and not name.startswith("."))


def _group_metadata(attributes: Mapping[str, Any]) -> str:
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(document, allow_nan=False)


def _is_abandoned(path: Path, writer: re.Match[str]) -> bool:
    if writer["host"] == socket.gethostname() and not psutil.pid_exists(int(writer["pid"])):
        return True
    return time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some mounts cannot sync folders
            raise
    finally:
        os.close(descriptor)
