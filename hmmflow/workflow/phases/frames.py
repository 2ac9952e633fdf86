"""The velocities of an unsteady flow, kept in the store until its audit has traced path lines."""

from __future__ import annotations

import numpy as np

from hmmflow.errors import StoreError
from hmmflow.flow.results.path_lines import VelocityFrame, VelocityHistory
from hmmflow.records import Record, Variable
from hmmflow.store.slot import Slot


def add_frame(slot: Slot, frame: VelocityFrame, step: int, previous_time: float) -> None:
    """Store a frame. The time of the state before it will show whether another is missing."""
    variables = {
        "velocity": Variable(("cell", "axis", "monomial"), frame.velocity),
        "dissipation": Variable(("cell",), frame.dissipation),
    }
    slot.add(Record({"time": frame.time, "previous_time": previous_time}, variables), step)


def stored_velocities(slot: Slot, spacing: float, end_time: float) -> VelocityHistory | None:
    """The first state's frame in each `spacing` of time, and the last's. None if any is lost."""
    steps, times, dissipations = slot.generations(), [], []
    reached = 0.0
    for step in steps:
        record = slot.read(step)
        if record is None or record.attributes["previous_time"] // spacing != reached // spacing:
            return None
        times.append(reached := record.attributes["time"])
        dissipations.append(record["dissipation"].sum())
    if reached != end_time or times[0] != 0:
        return None

    def frame(index: int) -> VelocityFrame:
        if (record := slot.read(steps[index])) is None:
            raise StoreError(f"{slot.folder(steps[index])} is damaged. Use `hmmflow resume`.")
        return VelocityFrame(times[index], record["velocity"], record["dissipation"])

    return VelocityHistory(np.array(times), np.array(dissipations), frame)
