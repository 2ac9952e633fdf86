"""A run's measurements as one table, with a row for each condition."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.conditions import Condition, Deformation, as_pairs, from_pairs
from hmmflow.engine import Plan
from hmmflow.records import Record, Variable, json_ready, rows_of
from hmmflow.store.runs import RunFolder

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


def measurement_record(
    data: Data,
    core_seconds: Mapping[Condition, float],
    plan: Callable[[Condition], Plan],
    kernels: Iterable[str] = (),
) -> Record:
    """What an engine does not measure is NaN. The plans are kept so that readers need no engine.

    The rows of shear are the record's variables. Any others are among its attributes.
    """
    rows = {
        condition: {**_row(measurement), "core_seconds": core_seconds[condition]}
        for condition, measurement in data.measurements.items()
    }
    sheared = [row for condition, row in rows.items() if condition.is_shear]
    columns = {name: Variable(("rate",), values) for name, values in _columns(sheared).items()}
    attributes = {
        "columns": list(columns),
        "failures": as_pairs(data.failures),
        "kernels": sorted(kernels),
        "plans": as_pairs({c: asdict(plan(c)) for c in (*data.measurements, *data.failures)}),
    }
    if others := {condition: row for condition, row in rows.items() if not condition.is_shear}:
        attributes["deformed"] = json_ready(as_pairs(others))
    return Record(attributes, columns)


def main_deformation(run: RunFolder) -> Deformation:
    """The deformation that `sample` was asked for. For any other run it is shear."""
    deformation: Deformation = run.attributes("case").get("deformation", "shear")
    return deformation


def measurement_columns(run: RunFolder, deformation: str | None = None) -> dict[str, NDArray[Any]]:
    """The run's table for a deformation, by default its main one; empty if it has none."""
    if (deformation := deformation or main_deformation(run)) != "shear":
        rows = _deformed_rows(run).items()
        return _columns([row for condition, row in rows if condition.kind == deformation])
    record = run["measurements"].latest()
    columns = {name: record[name] for name in record.attributes["columns"]} if record else {}
    if columns and "replicas" not in columns:  # 0.1 kept their number with the case
        columns["replicas"] = np.full(
            len(columns["rate"]), run.attributes("case").get("replicas", 0)
        )
    return columns


def measurement_rows(run: RunFolder) -> dict[Condition, dict[str, Any]]:
    """A row for each condition, of any deformation and state."""
    sheared = rows_of(measurement_columns(run, "shear"))
    return {Condition(row["rate"]): row for row in sheared} | _deformed_rows(run)


def _deformed_rows(run: RunFolder) -> dict[Condition, dict[str, Any]]:
    return from_pairs(run.attributes("measurements").get("deformed", ()))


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
