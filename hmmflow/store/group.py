"""A record as a Zarr group, with a checksum: Zarr itself reads a missing chunk as zeros."""

from __future__ import annotations

import hashlib
import json
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore, MemoryStore

from hmmflow.errors import StoreError
from hmmflow.records import Record, Variable
from hmmflow.store.disk import read_attributes
from hmmflow.store.network import exists, with_retries

_CHECKSUM_KEY = "hmmflow_seal"


class DamagedRecord(StoreError):
    """A record is incomplete, or does not match its checksum."""


def record_files(record: Record) -> dict[str, bytes]:
    """Return the files of a record's Zarr group, by their paths."""
    files: dict[str, Buffer] = {}
    seal = {"sha256": _checksum(record), "variables": list(record.variables)}
    group = zarr.create_group(
        MemoryStore(files), zarr_format=3, attributes={**record.attributes, _CHECKSUM_KEY: seal}
    )
    for name, variable in record.variables.items():
        values = np.asarray(variable.values)
        array = group.create_array(
            name,
            shape=values.shape,
            dtype=str if _is_text(values) else values.dtype,
            chunks=tuple(max(length, 1) for length in values.shape),
            dimension_names=variable.dimensions,
            chunk_key_encoding={"name": "default", "separator": "."},  # no folder per axis
            config={"write_empty_chunks": True},
        )
        array[...] = values
    return {name: content.to_bytes() for name, content in files.items()}


def read_record(path: Path) -> Record:
    """Read and check the record at `path`. Raises `DamagedRecord`, which says what is wrong."""
    try:
        attributes = read_attributes(path) or {}
        seal = attributes.pop(_CHECKSUM_KEY, None)
        if seal is None:
            raise DamagedRecord("its metadata is missing or damaged")
        record = Record(
            attributes,
            {name: with_retries(partial(_read_array, path / name)) for name in seal["variables"]},
        )
        if _checksum(record) != seal["sha256"]:
            raise DamagedRecord("its checksum does not match")
    except (KeyError, TypeError):
        raise DamagedRecord("its metadata is damaged") from None
    except OSError as error:  # it may be transient, so the record does not count as damaged
        raise StoreError(f"{path}: cannot read: {error.strerror or error}.") from error
    return record


def _read_array(path: Path) -> Variable:
    try:
        array = zarr.open_array(LocalStore(path, read_only=True), mode="r", zarr_format=3)
        if array.size and not exists(path / ("c" + ".0" * array.ndim)):
            raise DamagedRecord(f"the chunk of `{path.name}` is missing")
        dimensions = getattr(array.metadata, "dimension_names", None) or ()
        return Variable(tuple(dimensions), np.asarray(array[...]))
    except DamagedRecord:
        raise
    except Exception as error:  # each codec has errors of its own
        if isinstance(error, OSError) and error.errno and not isinstance(error, FileNotFoundError):
            raise
        raise DamagedRecord(f"the array `{path.name}` is missing or damaged") from error


def _checksum(record: Record) -> str:
    attributes = json.loads(json.dumps(record.attributes, allow_nan=False))  # as they read back
    digest = hashlib.sha256(json.dumps(attributes, sort_keys=True).encode())
    for name in sorted(record.variables):
        variable = record.variables[name]
        values = np.asarray(variable.values)
        digest.update(json.dumps([name, variable.dimensions, values.shape]).encode())
        if _is_text(values):
            digest.update(json.dumps(values.tolist()).encode())
        else:
            digest.update(values.dtype.str.encode() + values.tobytes())
    return digest.hexdigest()


def _is_text(values: np.ndarray) -> bool:
    return values.dtype.kind in "OTU"
