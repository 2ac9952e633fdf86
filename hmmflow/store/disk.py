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
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import psutil

from hmmflow.errors import StoreError
from hmmflow.store.network import exists, rename, with_retries

T = TypeVar("T")

METADATA = "zarr.json"
STAGING = "_staging"
_STAGED = re.compile(r"\.?(?P<table>.+)-(?P<pid>\d+)-[0-9a-f]{32}(\.[a-z]+)?")
_STAGED_BESIDE = re.compile(r"\.(?P<table>[0-9a-f]{16})-(?P<pid>\d+)-[0-9a-f]{32}")
"""The names outside the staging folder, among which a user's own files may lie."""
_ABANDONED_AFTER_SECONDS = 24 * 3600
"""The age at which a staged file is removed, even if its writer cannot be looked up."""


class CannotWrite(StoreError):
    """The store is read-only or full. What it holds can still be read."""


@dataclass(frozen=True)
class Disk:
    """Reads, and atomic and durable writes, below `root`."""

    root: Path
    guard: Callable[[], None] | None = field(default=None, compare=False)
    """It is called before every change, and raises if this writer has lost its right to it."""
    is_pack: ClassVar[bool] = False

    @property
    def most_array_bytes(self) -> int:
        """The size of the largest array that is read."""
        return _memory_bytes()

    def read(self, path: Path) -> bytes:
        return with_retries(path.read_bytes)

    def exists(self, path: Path) -> bool:
        return exists(path)

    def is_folder(self, path: Path) -> bool:
        return with_retries(path.is_dir)

    def usage(self, path: Path) -> tuple[int, int]:
        """Return the bytes in a file or below a folder, and the count of files and folders."""
        if not self.is_folder(path):
            return self._size(path), 1
        parts = [self.usage(path / name) for name in self._listing(path)]
        return sum(size for size, _ in parts), 1 + sum(count for _, count in parts)

    def _size(self, path: Path) -> int:
        with suppress(FileNotFoundError):
            return path.lstat().st_size
        return 0

    def names_in(self, folder: Path) -> list[str]:
        """Return the sorted names in a folder, except its metadata and hidden files."""
        names = self._listing(folder)
        return sorted(name for name in names if name != METADATA and not name.startswith("."))

    def _listing(self, folder: Path) -> Iterable[str]:
        return names_of_entries(folder)

    def attributes(self, group: Path) -> dict[str, Any] | None:
        """Return a group's attributes, or None if the group is missing or damaged."""
        try:
            return group_attributes(self.read(group / METADATA))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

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
                sync(folder)
            try:
                rename(staged, target)
            except OSError as error:
                if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                    return False
                raise
            return True

        is_ours = self._with_staged_path(target, write)
        with self.explaining_errors():
            sync(target.parent)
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
        if path == self.root or self.attributes(path) is not None:
            return
        self.ensure_group(path.parent)
        if exists(path) or not self.publish({METADATA: group_metadata({})}, path):
            self.write_attributes(path, {})

    def write_attributes(self, group: Path, attributes: Mapping[str, Any]) -> None:
        """Replace the attributes of a group that has a single writer."""

        def write(staged: Path) -> None:
            _write(staged, group_metadata(attributes))
            rename(staged, group / METADATA)
            sync(group)

        self._with_staged_path(group / METADATA, write)

    def remove_abandoned(self, folder: Path | None = None) -> None:
        """Remove what killed writers left in the staging folder, or in another."""
        for path in self.abandoned(folder):
            _remove(path)

    def abandoned(self, folder: Path | None = None) -> list[Path]:
        found, pattern = [], _STAGED_BESIDE if folder else _STAGED
        folder = folder or self.root / STAGING
        for name in names_of_entries(folder):
            with suppress(OSError):
                if (writer := pattern.fullmatch(name)) and _is_abandoned(folder / name, writer):
                    found.append(folder / name)
        return found

    def _with_staged_path(self, target: Path, action: Callable[[Path], T]) -> T:
        """Call `action` with an unused path that can be renamed to `target`, and then clear it."""

        def attempt(folder: Path, prefix: str = "") -> T:
            staged = folder / f"{prefix}{staged_name()}"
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

        if self.guard:
            self.guard()
        with self.explaining_errors():
            return with_retries(stage_anywhere)

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause, remedy = error.strerror or str(error), "Correct that"
            if is_full(error):
                cause = "the disk or your quota is full, in bytes or in files"
                remedy = "Free some space, as with `hmmflow prune`, or move the store"
            raise CannotWrite(
                f"{self.root}: cannot write: {cause}. What was stored before is unharmed. "
                f"{remedy}, then give the command again or use `hmmflow resume`."
            ) from error


def is_full(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def names_of_entries(folder: Path) -> list[str]:
    try:
        return with_retries(lambda: os.listdir(folder))  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []


def staged_name() -> str:
    """Return an unused name, from which others can tell whether its writer still lives."""
    return f"{process_table()}-{os.getpid()}-{uuid.uuid4().hex}"


def group_attributes(metadata: bytes) -> dict[str, Any] | None:
    """Return the attributes in a group's metadata, or None if Zarr could not read it."""
    try:
        document = json.loads(metadata)
        is_group = (document["zarr_format"], document["node_type"]) == (3, "group")
        return dict(document["attributes"]) if is_group else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def group_metadata(attributes: Mapping[str, Any]) -> bytes:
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


def sync(path: Path) -> None:
    """Wait until a file, or a folder's entries, are on the disk."""

    def once() -> None:
        descriptor = os.open(path, os.O_RDONLY)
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
def _memory_bytes() -> int:
    return int(psutil.virtual_memory().total)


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
