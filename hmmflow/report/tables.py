"""A stored run as flat tables: a column of numbers for each name."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.errors import InputError
from hmmflow.flow.results.fields import Fields
from hmmflow.report.law_range import rate_range
from hmmflow.report.material_functions import normal_differences
from hmmflow.workflow.reading.stored import StoredRun
from hmmflow.workflow.run.measurements import measurement_columns

Columns = dict[str, NDArray[Any]]

_LAW_ROWS = 200


def law(run: StoredRun, rates: ArrayLike | None = None) -> Columns:
    """At these rates, or else over all that the samples and the flow span."""
    stress_law = run.law
    rate = np.geomspace(*rate_range(run), _LAW_ROWS) if rates is None else np.asarray(rates, float)
    error = stress_law.viscosity_error(rate)
    return {
        "rate": rate,
        "shear_stress": stress_law.shear_stress(rate),
        "shear_stress_error": error * np.abs(rate),
        "viscosity": stress_law.viscosity(rate),
        "viscosity_error": error,
        **(normal_differences(stress_law, rate) if isinstance(stress_law, ViscoelasticLaw) else {}),
        "extrapolated": np.abs(rate) > stress_law.valid_rate,
    }


def samples(run: StoredRun) -> Columns:
    if not (columns := measurement_columns(run.folder)):
        remedy = "`hmmflow status` tells how it stands" if run.job.is_molecular else "Use its law"
        raise InputError("the run has no MD samples", remedy, "--table", run.store.path)
    return columns


def profile(run: StoredRun) -> Columns:
    """Along a straight cut across the stream."""
    return _components(run.flow.probe(run.flow.profile().points))


def fields(run: StoredRun) -> Columns:
    """At every cell's nodes."""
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
