"""Changes to a store that happen whole or not at all.

Everything is written in a staging folder, synced, and put in place by one rename. Removal is a
rename too, so a reader never meets half of anything. No file locks are used: cluster file
systems do not all honour them.
"""

from __future__ import annotations

import errno
import hashlib
import json
import os
import re
import shutil
import socket
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import psutil

from hmmflow.errors import StoreError
from hmmflow.store.network import exists, rename, with_retries

T = TypeVar("T")

METADATA = "zarr.json"
STAGING = "_staging"
_STAGED = re.compile(r"\.?(?P<table>.+)-(?P<pid>\d+)-[0-9a-f]{32}")
_ABANDONED_AFTER_SECONDS = 24 * 3600
"""The age at which a staged file is removed, even if its writer cannot be looked up."""


@dataclass(frozen=True)
class Disk:
    """Atomic, durable writes below `root`."""

    root: Path

    def publish(self, files: Mapping[str, bytes], target: Path) -> bool:
        """Write `files`, given by path, as a new folder. Return False if it exists already."""

        def write(staged: Path) -> bool:
            folders = {staged, *((staged / name).parent for name in files)}
            for folder in sorted(folders):
                with_retries(partial(folder.mkdir, exist_ok=True))
            for name, content in files.items():
                # One by one: a record has so many files that a fresh start may meet another fault.
                with_retries(partial(_write, staged / name, content))
            for folder in folders:
                _sync(folder)
            try:
                rename(staged, target)
            except OSError as error:
                if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                    return False
                raise
            return True

        is_ours = self._with_staged_path(target, write)
        with self._explaining_errors():
            _sync(target.parent)
        return is_ours

    def discard(self, path: Path) -> None:
        def move(aside: Path) -> None:
            try:
                rename(path, aside)
            except FileNotFoundError:
                pass
            except OSError as error:
                if error.errno != errno.EXDEV or aside.parent != path.parent:
                    raise
                # An overlay cannot rename a folder of its lower layer at all. What is left of a
                # record fails its checksum, so it counts as absent.
                shutil.rmtree(path, ignore_errors=True)

        self._with_staged_path(path, move)

    def ensure_group(self, path: Path) -> None:
        """Make `path` and its parents Zarr groups, unless they are."""
        if path == self.root or read_attributes(path) is not None:
            return
        self.ensure_group(path.parent)
        if exists(path) or not self.publish({METADATA: _group_metadata({})}, path):
            self.write_attributes(path, {})

    def write_attributes(self, group: Path, attributes: Mapping[str, Any]) -> None:
        """Replace the attributes of a group that has a single writer."""

        def write(staged: Path) -> None:
            _write(staged, _group_metadata(attributes))
            rename(staged, group / METADATA)
            _sync(group)

        self._with_staged_path(group / METADATA, write)

    def remove_abandoned(self, folder: Path | None = None) -> None:
        """Remove what killed writers left in the staging folder, or in another."""
        for path in _entries(folder or self.root / STAGING):
            with suppress(OSError):
                if (writer := _STAGED.fullmatch(path.name)) and _is_abandoned(path, writer):
                    _remove(path)

    def _with_staged_path(self, target: Path, action: Callable[[Path], T]) -> T:
        """Call `action` with an unused path that can be renamed to `target`, and then clear it."""

        def attempt(folder: Path, prefix: str = "") -> T:
            staged = folder / f"{prefix}{process_table()}-{os.getpid()}-{uuid.uuid4().hex}"
            try:
                return action(staged)
            finally:
                _remove(staged)

        def stage_anywhere() -> T:
            (self.root / STAGING).mkdir(exist_ok=True)
            try:
                return attempt(self.root / STAGING)
            except OSError as error:
                if error.errno != errno.EXDEV:
                    raise
            # Another volume, quota or metadata server: only a neighbour can be renamed.
            self.remove_abandoned(target.parent)
            return attempt(target.parent, prefix=".")

        with self._explaining_errors():
            return with_retries(stage_anywhere)

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            cause = "the disk or your quota is full" if full else error.strerror or str(error)
            remedy = "Free some space or move the store" if full else "Correct that"
            raise StoreError(
                f"{self.root}: cannot write: {cause}. What was stored before is unharmed. "
                f"{remedy}, then continue with `hmmflow resume`."
            ) from error


def read_attributes(group: Path) -> dict[str, Any] | None:
    """Return a group's attributes, or None if the group is missing or damaged."""
    try:
        return dict(json.loads(with_retries((group / METADATA).read_bytes))["attributes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def names_in(folder: Path) -> list[str]:
    """Return the sorted names in a folder, except its metadata and hidden files."""
    names = (path.name for path in _entries(folder))
    return sorted(name for name in names if name != METADATA and not name.startswith("."))


def _entries(folder: Path) -> list[Path]:
    try:
        return with_retries(lambda: list(folder.iterdir()))
    except (FileNotFoundError, NotADirectoryError):
        return []


def _group_metadata(attributes: Mapping[str, Any]) -> bytes:
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(document, allow_nan=False).encode()


def _is_abandoned(path: Path, writer: re.Match[str]) -> bool:
    if writer["table"] == process_table() and not psutil.pid_exists(int(writer["pid"])):
        return True
    return time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        _flush(file.fileno())


def _sync(folder: Path) -> None:
    def once() -> None:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _flush(descriptor)
        finally:
            os.close(descriptor)

    with_retries(once)


def _flush(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some mounts cannot sync folders
            raise


@cache
def process_table() -> str:
    """Return a hash that is equal for processes that can look each other up by id.

    A host name is not enough: containers share it, and so can the nodes of a cloned image.
    """
    parts = [socket.gethostname()]
    with suppress(OSError):  # only Linux has namespaces
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]
