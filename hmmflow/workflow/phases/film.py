"""The frames of an unsteady flow, kept in the store for the path lines of its audit."""

from __future__ import annotations

import numpy as np

from hmmflow.errors import StoreError
from hmmflow.flow.results.path_lines import Film, Frame
from hmmflow.records import Record, Variable
from hmmflow.store.slot import Slot


def add_frame(slot: Slot, frame: Frame, number: int) -> None:
    variables = {
        "velocity": Variable(("cell", "axis", "monomial"), frame.velocity),
        "dissipation": Variable(("cell",), frame.dissipation),
    }
    slot.add(Record({"time": frame.time}, variables), number)


def stored_film(slot: Slot) -> Film:
    """A damaged frame leaves a gap."""

    def read(number: int) -> Frame | None:
        if (record := slot.read(number)) is None:
            return None
        return Frame(record.attributes["time"], record["velocity"], record["dissipation"])

    def frame(index: int) -> Frame:
        if (found := read(numbers[index])) is None:
            raise StoreError(f"{slot.folder(numbers[index])} is damaged. Use `hmmflow resume`.")
        return found

    rows = [(n, each.time, each.dissipation.sum()) for n in slot.generations() if (each := read(n))]
    if not rows:
        raise StoreError(
            f"{slot.path} is missing. Remove the run's folder, and run the case again."
        )
    numbers, times, dissipations = zip(*rows, strict=True)
    return Film(np.array(times), np.array(dissipations), frame)
