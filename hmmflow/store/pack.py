"""A store in one zip file, as Zarr's `ZipStore` reads it. It is read in place, and never changed.

Nothing is extracted under a name from the file, so a pack cannot write anywhere.
"""

from __future__ import annotations

import os
import stat
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path, PureWindowsPath
from typing import ClassVar, TypeVar

from hmmflow.errors import InputError
from hmmflow.store.disk import METADATA, CannotWrite, Disk, staged_name, sync

T = TypeVar("T")

MOST_EXPANSION, SPARE_BYTES = 100, 64 * 2**20
"""A pack's files may hold this many times its own size, and these bytes more. `hmmflow pack` does
not compress them at all, and other zip programs reach a factor of about three."""
_SPARE_ARRAY_BYTES = 2**30
"""One array may be larger still, since zeros compress without limit."""
_DATE = (1980, 1, 1, 0, 0, 0)


@dataclass(frozen=True)
class Pack(Disk):
    """The files of the pack at `root`, under the paths that they would have in a folder there."""

    is_pack: ClassVar[bool] = True

    @cached_property
    def _contents(self) -> _Contents:
        status = self.root.stat()
        version = status.st_ino, status.st_mtime_ns, status.st_size
        return _contents(self.root, version, os.getpid())

    @property
    def most_array_bytes(self) -> int:
        return _SPARE_ARRAY_BYTES + MOST_EXPANSION * self._contents.size

    def read(self, path: Path) -> bytes:
        if (entry := self._contents.files.get(self._name(path))) is None:
            raise FileNotFoundError(path)
        try:
            with self._contents.archive.open(entry) as file:
                return file.read(entry.file_size)
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError):
            return b""  # which fails the checks of any record or group

    def exists(self, path: Path) -> bool:
        name = self._name(path)
        return name in self._contents.folders or name in self._contents.files

    def is_folder(self, path: Path) -> bool:
        return self._name(path) in self._contents.folders

    def _size(self, path: Path) -> int:
        return self._contents.files[self._name(path)].file_size

    def abandoned(self, folder: Path | None = None) -> list[Path]:
        return []

    def _listing(self, folder: Path) -> Iterable[str]:
        return self._contents.folders.get(self._name(folder), ())

    def _name(self, path: Path) -> str:
        return str(path)[len(str(self.root)) + 1 :]

    def _with_staged_path(self, target: Path, action: Callable[[Path], T]) -> T:
        raise CannotWrite(
            f"{self.root}: a pack can only be read. To work on it, first unpack it with "
            "`hmmflow merge PACK --into STORE`."
        )


class _Contents:
    """A zip file's entries as a tree. A single folder around the store is looked through.

    Some of Windows' programs separate the parts of a name by backslashes.
    """

    def __init__(self, path: Path, size: int) -> None:
        self.archive, self.size = _opened(path), size
        entries = self.archive.infolist()
        _check_entries(entries, size, path)
        names = (each.filename.replace("\\", "/").removeprefix("./") for each in entries)
        files = {name: x for name, x in zip(names, entries, strict=True) if not name.endswith("/")}
        if METADATA not in files:
            tops = {name.partition("/")[0] for name in files} - {"__MACOSX"}
            if len(tops) == 1 and not tops & {"runs", "samples", "files"}:
                top = f"{tops.pop()}/"
                files = {n.removeprefix(top): x for n, x in files.items() if n.startswith(top)}
        self.files = files
        self.folders: dict[str, list[str]] = defaultdict(list)
        for name in files:
            is_new = True
            while name and is_new:
                name, _, last = name.rpartition("/")
                is_new = name not in self.folders
                self.folders[name].append(last)


@lru_cache(maxsize=4)
def _contents(path: Path, version: tuple[int, int, int], process: int) -> _Contents:
    """A forked process opens the file again, so that it has a position of its own in it."""
    return _Contents(path, version[2])


def _opened(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        with path.open("rb") as file:
            is_zip = file.read(2) == b"PK"
    if is_zip:
        raise InputError("this zip file is damaged or cut short", "Copy it again", file=path)
    remedy = "Give a store (such as couette.zarr) or a pack, or for a new store an unused path"
    raise InputError("this is not a hmmflow store; it was left alone", remedy, file=path)


def _check_entries(entries: list[zipfile.ZipInfo], size: int, path: Path) -> None:
    remedy = "Ask for a pack that `hmmflow pack` has made"
    for entry in entries:
        name = entry.filename
        is_odd = ".." in name or "\\" in name or ":" in name or name.startswith("/")
        if is_odd and ((other := PureWindowsPath(name)).anchor or ".." in other.parts):
            raise InputError(f"its entry {name!r} lies outside the store", remedy, file=path)
        if stat.S_ISLNK(entry.external_attr >> 16):
            raise InputError(f"its entry {name!r} is a link", remedy, file=path)
        if entry.flag_bits & 1 or entry.compress_type not in (0, zipfile.ZIP_DEFLATED):
            problem = "it is encrypted, or compressed by another method than deflate"
            raise InputError(problem, remedy, file=path)
    limit = SPARE_BYTES + MOST_EXPANSION * size
    if (total := sum(entry.file_size for entry in entries)) > limit:
        raise InputError(
            f"it would unpack to {total / 2**20:,.0f} MiB, over the limit of {MOST_EXPANSION} "
            f"times its size and {SPARE_BYTES >> 20} MiB",
            remedy,
            file=path,
        )


@contextmanager
def writing_pack(
    path: Path, check: Callable[[Path], None]
) -> Iterator[Callable[[str, bytes], None]]:
    """Yield a function that adds a file. The pack appears at `path` whole, once `check` passes."""
    Disk(path.parent).remove_abandoned(path.parent)
    staged = path.with_name(f".{staged_name()}")
    try:
        with zipfile.ZipFile(staged, "x") as archive:

            def add(name: str, content: bytes) -> None:
                entry = zipfile.ZipInfo(name, _DATE)
                entry.external_attr = (stat.S_IFREG | 0o644) << 16
                archive.writestr(entry, content)

            yield add
        sync(staged)
        check(staged)
        staged.replace(path)
        sync(path.parent)
    finally:
        staged.unlink(missing_ok=True)
