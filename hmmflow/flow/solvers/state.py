"""All that a solver needs to continue."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from hmmflow.records import Array, Record, Variable


@dataclass(frozen=True, eq=False)
class FlowState:
    """Its arrays are never written to."""

    unknowns: Array
    """(C, block): the coefficients of velocity and pressure."""
    time: float = 0.0
    step: int = 0
    finished: bool = False
    change: float = 1.0
    """An estimate of the relative distance from a steady state."""
    ramp_time: float = 0.0
    """Over which the driving rises from zero. The first time step fixes it."""
    numbers: Mapping[str, float] = field(default_factory=dict)
    arrays: Mapping[str, Array] = field(default_factory=dict)
    """With `numbers`, the solver's memory: earlier steps, and where it last factorised."""

    @property
    def ramp(self) -> float:
        """The share of the driving that acts now."""
        return ramp_at(self.time, self.ramp_time)

    def to_record(self) -> Record:
        attributes = {
            "time": float(self.time),
            "step": int(self.step),
            "finished": bool(self.finished),
            "change": float(self.change),
            "ramp_time": float(self.ramp_time),
            "numbers": {name: float(value) for name, value in self.numbers.items()},
        }
        variables = {
            name: Variable(
                ("cell", "unknown") if values.ndim == 2 else ("cell", "component", "point"), values
            )
            for name, values in {"unknowns": self.unknowns, **self.arrays}.items()
        }
        return Record(attributes, variables)

    @classmethod
    def from_record(cls, record: Record) -> FlowState:
        arrays = {name: record[name] for name in record.variables}
        names = ("time", "step", "finished", "change", "ramp_time", "numbers")
        scalars = {name: record.attributes[name] for name in names}
        return cls(arrays.pop("unknowns"), arrays=arrays, **scalars)


def ramp_at(time: float, ramp_time: float) -> float:
    """Rises from 0 to 1 with zero slope at both ends."""
    if time >= ramp_time:
        return 1.0
    progress = time / ramp_time
    return progress**2 * (3 - 2 * progress)
