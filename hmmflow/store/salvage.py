"""Rebuilding a sample or its frames, if they have lost metadata or labels but no numbers."""

from __future__ import annotations

import math

import numpy as np

from hmmflow.records import Record, Variable
from hmmflow.store.arrays import decompressed
from hmmflow.store.group import PACKED, SEAL, DamagedRecord, checksum, unpacked_variables
from hmmflow.store.samples import sample_variables
from hmmflow.store.slot import Slot


def salvaged_sample(slot: Slot, blocks: int) -> Record | None:
    """Return the checkpoint, if what is left of it gives the checksum that it was stored with."""
    disk, folder = slot.disk, slot.folder(blocks)
    try:
        attributes = disk.attributes(folder) or {}
        seal, shapes = attributes.pop(SEAL), attributes["series_layout"]
        width = sum(math.prod(shape) for _, shape in shapes)
        table = decompressed(disk.read(folder / "series" / "c.0.0"), blocks * width * 8)
        if "packed" in seal:
            state = np.frombuffer(disk.read(folder / "series" / PACKED), np.uint8)
        else:  # format 1
            layout = attributes["state_layout"]
            size = sum(np.dtype(dtype).itemsize * math.prod(shape) for _, dtype, shape in layout)
            state = decompressed(disk.read(folder / "state" / "c.0"), size)
        variables: dict[str, Variable] = sample_variables(
            table.view(np.float64).reshape(blocks, width), shapes, state
        )
    except (OSError, KeyError, TypeError, ValueError, RuntimeError):
        return None
    record = Record(attributes, variables)
    return record if checksum(record) == seal.get("sha256") else None


def salvaged_frames(slot: Slot, generation: int) -> Record | None:
    """Return the record, if what is left of it gives the checksum that it was stored with."""
    disk, folder = slot.disk, slot.folder(generation)
    try:
        attributes = disk.attributes(folder) or {}
        seal = attributes.pop(SEAL)
        layout = seal["packed"].values()
        size = sum(np.dtype(dtype).itemsize * math.prod(shape) for _, dtype, shape in layout)
        content = decompressed(disk.read(folder / PACKED / "c.0"), size).tobytes()
        record = Record(attributes, unpacked_variables(seal["packed"], content))
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, DamagedRecord):
        return None
    return record if checksum(record) == seal.get("sha256") else None
