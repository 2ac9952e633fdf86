"""A record as a Zarr group, with a checksum: Zarr itself reads a missing chunk as zeros.

Every Zarr array costs three inodes. So only the variables that users open with xarray are arrays of
their own, and the others lie end to end in one file. Format 1 made an array of each.
"""

from __future__ import annotations

import hashlib
import json
import math
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hmmflow.errors import StoreError
from hmmflow.records import Record, Variable
from hmmflow.store.arrays import array_files, chunk_name, decoded_array, is_text
from hmmflow.store.disk import METADATA, Disk, group_attributes, group_metadata

SEAL = "hmmflow_seal"
_SEAL_KEYS = {"sha256", "variables", "packed", "files"}
PACKED = "packed"
"""The array that holds the packed variables. In a record with other arrays it is a plain file in
the first one's folder, where Zarr does not look."""
_NAME = re.compile(r"\w[\w.-]*")


class DamagedRecord(StoreError):
    """A record is incomplete, or does not match its checksum."""


class UnreadableRecord(StoreError):
    """The system refuses to read a record. That may pass, so it does not count as damaged."""


def record_files(record: Record, open_arrays: Collection[str] | None = ()) -> dict[str, bytes]:
    """Return the files of a record's Zarr group, by their paths. None opens all arrays."""
    seal: dict[str, Any] = {"sha256": checksum(record), "variables": list(record.variables)}
    files: dict[str, bytes] = {}
    packed: dict[str, Variable] = {}
    for name, variable in record.variables.items():
        values = np.asarray(variable.values)
        if open_arrays is None or name in open_arrays or is_text(values):
            files |= array_files(name, variable)
        else:
            packed[name] = Variable(variable.dimensions, values)
    if packed:
        seal["packed"] = {
            name: [x.dimensions, x.values.dtype.str, x.values.shape] for name, x in packed.items()
        }
        content = b"".join(x.values.tobytes() for x in packed.values())
        if arrays := [name for name in record.variables if name not in packed]:
            files[f"{arrays[0]}/{PACKED}"] = content
        else:
            files = array_files(PACKED, Variable(("byte",), np.frombuffer(content, np.uint8)))
    if files:
        seal["files"] = _files_checksum(files)
    return {METADATA: group_metadata({**record.attributes, SEAL: seal}), **files}


def read_record(disk: Disk, path: Path) -> Record:
    """Read and check the record at `path`. Raises `DamagedRecord`, which says what is wrong."""
    found: dict[str, bytes] = {}

    def read(name: str) -> bytes:
        try:
            found[name] = disk.read(path / name)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise DamagedRecord(f"its file {name} is missing") from None
        except OSError as error:
            raise UnreadableRecord(f"{path}: cannot read: {error.strerror or error}.") from error
        return found[name]

    attributes = group_attributes(read(METADATA)) or {}
    try:
        seal = attributes.pop(SEAL)
        if not set(seal) <= _SEAL_KEYS or not all(map(_NAME.fullmatch, seal["variables"])):
            raise KeyError(SEAL)
        record = Record(attributes, _variables(seal, read, disk.most_array_bytes))
        is_intact = checksum(record) == seal["sha256"]
    except (KeyError, TypeError, ValueError, AttributeError):
        raise DamagedRecord(f"its file {METADATA} is damaged") from None
    except MemoryError:
        raise UnreadableRecord(
            f"{path}: an array would unpack beyond the limit of "
            f"{disk.most_array_bytes / 2**30:.3g} GiB."
        ) from None
    arrays = {name: content for name, content in found.items() if name != METADATA}
    if not is_intact or ("files" in seal and _files_checksum(arrays) != seal["files"]):
        raise DamagedRecord("its checksum does not match")
    return record


def is_sealed(disk: Disk, path: Path) -> bool:
    """Return whether hmmflow wrote the group at `path`, without checking it."""
    return SEAL in (disk.attributes(path) or {})


def _variables(
    seal: Mapping[str, Any], read: Callable[[str], bytes], most_bytes: int
) -> dict[str, Variable]:
    def array(name: str) -> Variable:
        try:
            chunk = chunk_name(metadata := read(f"{name}/{METADATA}"))
            return decoded_array(metadata, read(f"{name}/{chunk}") if chunk else b"", most_bytes)
        except (StoreError, MemoryError):
            raise
        except Exception as error:  # each codec has errors of its own
            raise DamagedRecord(f"the array `{name}` is damaged") from error

    layout = seal.get("packed", {})
    variables = {name: array(name) for name in seal["variables"] if name not in layout}
    if layout:
        first = next(iter(variables), None)
        content = read(f"{first}/{PACKED}") if first else array(PACKED).values.tobytes()
        variables |= unpacked_variables(layout, content)
    return {name: variables[name] for name in seal["variables"]}


def unpacked_variables(layout: Mapping[str, Any], content: bytes) -> dict[str, Variable]:
    """Cut the variables that lie end to end apart, as a seal's `packed` lists them."""
    variables, start = {}, 0
    for name, (dimensions, dtype, shape) in layout.items():
        if (end := start + math.prod(shape) * np.dtype(dtype).itemsize) > len(content):
            raise DamagedRecord(f"the array `{name}` is cut short")
        values = np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape).copy()
        variables[name], start = Variable(tuple(dimensions), values), end
    return variables


def checksum(record: Record) -> str:
    """Return the SHA-256 of a record's contents, which does not depend on how they are stored."""
    attributes = json.loads(json.dumps(record.attributes, allow_nan=False))  # as they read back
    digest = hashlib.sha256(json.dumps(attributes, sort_keys=True).encode())
    for name in sorted(record.variables):
        variable = record.variables[name]
        values = np.asarray(variable.values)
        digest.update(json.dumps([name, variable.dimensions, values.shape]).encode())
        if is_text(values):
            digest.update(json.dumps(values.tolist()).encode())
        else:
            digest.update(values.dtype.str.encode() + values.tobytes())
    return digest.hexdigest()


def _files_checksum(files: Mapping[str, bytes]) -> str:
    """This also covers what only Zarr reads, such as an array's codecs."""
    digest = hashlib.sha256()
    for name in sorted(files):
        digest.update(files[name])
    return digest.hexdigest()
