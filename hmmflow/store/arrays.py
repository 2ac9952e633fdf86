"""One array as the two files of a Zarr array: its metadata and its only chunk.

Zarr makes the metadata, and its codecs are called directly. That is many times faster for small
arrays, bounds the memory that a chunk can take, and loads no codec that a store names.
"""

from __future__ import annotations

import json
import math
from functools import lru_cache

import numpy as np
from numcodecs import VLenUTF8, Zstd

from hmmflow.records import Variable
from hmmflow.store.disk import METADATA

_MOST_LABEL_BYTES = 256
"""The longest mean length of the texts in an array."""


def array_files(name: str, variable: Variable) -> dict[str, bytes]:
    """Return the array's files, by their paths from its group."""
    values = np.asarray(variable.values)
    dtype = "str" if is_text(values) else values.dtype.name
    metadata = _metadata(values.shape, dtype, tuple(variable.dimensions))
    files = {f"{name}/{METADATA}": metadata}
    if chunk := chunk_name(metadata):
        content = VLenUTF8().encode(values.astype(object)) if is_text(values) else values.tobytes()
        files[f"{name}/{chunk}"] = bytes(Zstd().encode(content))
    return files


@lru_cache(maxsize=256)
def _metadata(shape: tuple[int, ...], dtype: str, dimensions: tuple[str, ...]) -> bytes:
    import zarr
    from zarr.abc.buffer import Buffer
    from zarr.codecs import ZstdCodec

    files: dict[str, Buffer] = {}
    zarr.create_array(
        zarr.storage.MemoryStore(files),
        zarr_format=3,
        shape=shape,
        dtype=dtype,
        chunks=tuple(max(length, 1) for length in shape),
        compressors=ZstdCodec(),
        dimension_names=dimensions,
        chunk_key_encoding={"name": "default", "separator": "."},  # no folder per axis
    )
    return json.dumps(json.loads(files[METADATA].to_bytes())).encode()


def chunk_name(metadata: bytes) -> str | None:
    """Return the name of the array's chunk, or None if the array is empty."""
    shape = json.loads(metadata)["shape"]
    return "c" + ".0" * len(shape) if math.prod(shape) else None


def decoded_array(metadata: bytes, chunk: bytes, most_bytes: int) -> Variable:
    """Raises `MemoryError` for an array of over `most_bytes`, and other errors for damage."""
    document = json.loads(metadata)
    shape, is_labels = tuple(document["shape"]), document["data_type"] == "string"
    dtype = np.dtype(f"S{_MOST_LABEL_BYTES}" if is_labels else document["data_type"])
    if (document["zarr_format"], document["node_type"], dtype.hasobject) != (3, "array", False):
        raise ValueError(f"{METADATA} is not that of an array")
    if (size := math.prod(shape) * dtype.itemsize) > most_bytes:
        raise MemoryError
    content = decompressed(chunk, size)
    if is_labels:
        values = np.array(VLenUTF8().decode(content) if size else [], str)
    else:
        values = content.view(dtype)
    return Variable(tuple(document.get("dimension_names") or ()), values.reshape(shape))


def decompressed(chunk: bytes, size: int) -> np.ndarray:
    """Return `size` bytes. A chunk that holds more raises an error, without being unpacked."""
    content = np.zeros(size, np.uint8)
    if size:
        Zstd().decode(chunk, content)
    return content


def is_text(values: np.ndarray) -> bool:
    return values.dtype.kind in "OTU"
