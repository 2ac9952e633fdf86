"""A run's measurements as one table, with a row for each condition."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.closure.refine.costs import Request
from hmmflow.conditions import Condition, Deformation, as_pairs, from_pairs
from hmmflow.engine import Plan
from hmmflow.records import Record, json_ready, rows_of

_ESTIMATES = {
    "shear": (
        "shear_stress",
        "viscosity",
        "pressure",
        "first_normal_difference",
        "energy",
        "collision_stress",
        "second_normal_difference",
    ),
    "history": (),
    "state": ("shear_stress", "viscosity", "pressure", "energy", "conductivity"),
}
_OF_EXTENSION = (
    "extensional_stress",
    "extensional_viscosity",
    "second_normal_difference",
    "pressure",
    "energy",
)
_FIELDS = {"extensional_stress": "first_normal_difference", "extensional_viscosity": "viscosity"}
"""The fields of `Measurement` behind the columns that have other names."""


@dataclass(frozen=True)
class Measured:
    """A condition's measurement, and what is known of the blocks behind it."""

    request: Request
    measurement: Measurement
    core_seconds: float
    """What those blocks cost, whichever run paid for them."""
    kernels: frozenset[str]
    trajectories: tuple[str, ...]
    """The hash of each replica's blocks."""


def measurement_record(
    data: Data, measured: Mapping[Condition, Measured], plan: Callable[[Condition], Plan]
) -> Record:
    """What is not measured is null. The plans are kept so that readers need no engine."""
    sources = {condition: measured[condition] for condition in data.measurements}
    rows = {
        condition: {**_row(data.measurements[condition]), "core_seconds": each.core_seconds}
        for condition, each in sources.items()
    }
    attributes = {
        "sheared": rows_of(_columns([row for each, row in rows.items() if each.is_shear])),
        "failures": as_pairs(data.failures),
        "kernels": sorted({name for each in sources.values() for name in each.kernels}),
        "plans": as_pairs({c: asdict(plan(c)) for c in (*data.measurements, *data.failures)}),
        "trajectories": as_pairs({c: each.trajectories for c, each in sources.items()}),
    }
    if others := {condition: row for condition, row in rows.items() if not condition.is_shear}:
        attributes["deformed"] = json_ready(as_pairs(others))
    return Record(attributes)


def main_deformation(case: Mapping[str, Any]) -> Deformation:
    """The deformation that `sample` was asked for, from a run's record `case`; or else shear."""
    deformation: Deformation = case.get("deformation", "shear")
    return deformation


@dataclass(frozen=True)
class MeasurementTable:
    """A run's record `measurements`, which is None before its first round has ended."""

    record: Record | None
    case: Mapping[str, Any]
    """The attributes of the run's record `case`."""

    def columns(self, deformation: str | None = None) -> dict[str, NDArray[Any]]:
        """The table for a deformation, by default the run's main one."""
        if (deformation := deformation or main_deformation(self.case)) != "shear":
            rows = self._pairs("deformed").items()
            return _columns([row for condition, row in rows if condition.kind == deformation])
        if self.record is None or "sheared" in self.attributes:
            return _columns(self.attributes.get("sheared", ()))
        columns = {name: self.record[name] for name in self.attributes["columns"]}  # up to 0.2
        if columns and "replicas" not in columns:  # 0.1 kept their number with the case
            columns["replicas"] = np.full(len(columns["rate"]), self.case.get("replicas", 0))
        return columns

    @cached_property
    def rows(self) -> dict[Condition, dict[str, Any]]:
        """A row for each condition, of any deformation and state."""
        sheared = {Condition(row["rate"]): row for row in rows_of(self.columns("shear"))}
        return dict(sorted((sheared | self._pairs("deformed")).items()))

    @cached_property
    def failures(self) -> dict[Condition, str]:
        """Why a condition could not be sampled."""
        return self._pairs("failures")

    @cached_property
    def plans(self) -> dict[Condition, Plan]:
        """How each condition was sampled."""
        return {condition: Plan(**plan) for condition, plan in self._pairs("plans").items()}

    @cached_property
    def trajectories(self) -> dict[Condition, list[str | None]]:
        """The hash of each replica's blocks. Releases up to 0.2 stored none."""
        return self._pairs("trajectories")

    @property
    def attributes(self) -> Mapping[str, Any]:
        return self.record.attributes if self.record else {}

    def _pairs(self, name: str) -> dict[Condition, Any]:
        return from_pairs(self.attributes.get(name, ()))


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[Any]]:
    return {
        name: np.array([math.nan if row[name] is None else row[name] for row in rows])
        for name in (rows[0] if rows else ())
    }


def _row(measurement: Measurement) -> dict[str, Any]:
    row: dict[str, Any] = {"rate": measurement.rate}
    names = _ESTIMATES.get(measurement.condition.kind, _OF_EXTENSION)
    for name in names:
        estimate = getattr(measurement, _FIELDS.get(name, name))
        row[name] = estimate.value if estimate else math.nan
        row[f"{name}_error"] = estimate.error if estimate else math.nan
    if state := measurement.condition.state:
        row |= {"density": state.density, "phase": measurement.phase}
    return row | {
        "temperature": measurement.temperature,
        "order": math.nan if measurement.order is None else measurement.order,
        "ordered": measurement.ordered,
        "blocks": measurement.blocks,
        "replicas": measurement.replicas,
        "time": measurement.time,
    }
