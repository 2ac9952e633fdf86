"""A run's measurements as one table, with a row for each condition."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.conditions import Condition, as_pairs
from hmmflow.engine import Plan
from hmmflow.records import Record, Variable
from hmmflow.store.runs import RunFolder

_ESTIMATES = (
    "shear_stress",
    "viscosity",
    "pressure",
    "first_normal_difference",
    "energy",
    "collision_stress",
)


def measurement_record(
    data: Data, core_seconds: Mapping[Condition, float], plan: Callable[[Condition], Plan]
) -> Record:
    """What an engine does not measure is NaN. The plans are kept so that readers need no engine."""
    rows = [
        {**_row(measurement), "core_seconds": core_seconds[condition]}
        for condition, measurement in data.measurements.items()
    ]
    columns = {
        name: Variable(("rate",), np.array([row[name] for row in rows]))
        for name in (rows[0] if rows else ())
    }
    attributes = {
        "columns": list(columns),
        "failures": as_pairs(data.failures),
        "plans": as_pairs({c: asdict(plan(c)) for c in (*data.measurements, *data.failures)}),
    }
    return Record(attributes, columns)


def measurement_columns(run: RunFolder) -> dict[str, NDArray[Any]]:
    """The run's table; empty if it has none."""
    record = run["measurements"].latest()
    columns = {name: record[name] for name in record.attributes["columns"]} if record else {}
    if columns and "replicas" not in columns:  # 0.1 kept their number with the case
        columns["replicas"] = np.full(
            len(columns["rate"]), run.attributes("case").get("replicas", 0)
        )
    return columns


def _row(measurement: Measurement) -> dict[str, Any]:
    row: dict[str, Any] = {"rate": measurement.rate}
    for name in _ESTIMATES:
        estimate = getattr(measurement, name)
        row[name] = estimate.value if estimate else math.nan
        row[f"{name}_error"] = estimate.error if estimate else math.nan
    return row | {
        "temperature": measurement.temperature,
        "order": math.nan if measurement.order is None else measurement.order,
        "ordered": measurement.ordered,
        "blocks": measurement.blocks,
        "replicas": measurement.replicas,
        "time": measurement.time,
    }
