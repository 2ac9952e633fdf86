"""A stored run as flat tables: a column of numbers for each name."""

from __future__ import annotations

import numpy as np

from hmmflow.closure.laws.material_functions import Columns, steady_shear
from hmmflow.errors import InputError
from hmmflow.flow.results.fields import Fields
from hmmflow.workflow.reading.stored import StoredRun

_LAW_ROWS = 200


def rate_range(run: StoredRun) -> tuple[float, float]:
    """The rates that the samples and the flow span. It starts at 0 if no log axis can show it."""
    rates = [row["rate"] for row in run.measurements]
    if not run.has("law"):
        return max(min(rates), 0), max(rates)
    reached, valid = run.max_rate, run.law.valid_rate
    if memory := run.description.memory:
        times = [each.relaxation_time for each in memory.modes]
        top = max(reached, valid) if rates else reached or min(valid, 100 / min(times))
        return min(0.03 / max(times), top / 100), top
    if curve := run.description.curve:
        rates += curve.points.rates.tolist()
    if not (positive := [rate for rate in rates if rate > 0]):
        top = reached or run.job.case.closure.trained_rate
        return top / 100, top
    lowest = min(positive)
    if run.job.is_molecular:
        lowest = min(lowest / 2, run.job.case.closure.lowest_rate)
    return lowest, max(valid, reached)


def law(run: StoredRun) -> Columns:
    """The law in steady shear, over its `rate_range`."""
    return steady_shear(run.law, np.geomspace(*rate_range(run), _LAW_ROWS))


def samples(run: StoredRun) -> Columns:
    if not (columns := run.table.columns()):
        remedy = "`hmmflow status` tells how it stands" if run.job.is_molecular else "Use its law"
        raise InputError("the run has no MD samples", remedy, "--table", run.store.path)
    return columns


def profile(run: StoredRun) -> Columns:
    """The fields along a straight cut across the stream."""
    return _components(run.flow.probe(run.flow.profile().points))


def fields(run: StoredRun) -> Columns:
    """The fields at every cell's nodes."""
    return _components(run.flow.nodal_fields())


def _components(values: Fields) -> Columns:
    axes = list(enumerate("xyz"[: values.points.shape[1]]))
    columns = {axis: values.points[:, i] for i, axis in axes}
    for i, axis in axes:
        columns[f"velocity_{axis}"] = values.velocity[:, i]
        columns[f"velocity_{axis}_error"] = values.velocity_error[:, i]
    for name, field in values.present().items():
        if field.ndim == 1:
            columns[name] = field
        elif field.ndim == 3:
            columns |= {f"{name}_{a}{b}": field[:, i, j] for i, a in axes for j, b in axes[i:]}
    return columns
