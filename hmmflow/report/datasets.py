"""A stored run as xarray datasets. Every `*_error` is one standard error."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.conditions import named_deformation
from hmmflow.errors import InputError
from hmmflow.flow.results.fields import Fields
from hmmflow.records import Array
from hmmflow.report import material_functions, tables
from hmmflow.report.state_curves import AskedState, curve_at
from hmmflow.workflow.diagnostics.impossible_states import stress_warnings
from hmmflow.workflow.reading.stored import StoredRun
from hmmflow.workflow.run.measurements import measurement_columns

if TYPE_CHECKING:
    from xarray import Dataset

_MD_AXES = ["flow", "gradient", "vorticity"]
_SERIES_DIMENSIONS = {
    "stress": ("row", "column"),
    "fine_stress": ("slice", "row", "column"),
    "velocity_profile": ("slab",),
}
_FIELD_DIMENSIONS = (("point",), ("point", "axis"), ("point", "row", "column"))
"""Of a scalar, a vector and a tensor."""


def samples(run: StoredRun) -> Dataset:
    return _dataset(
        {name: ("rate", each) for name, each in measurement_columns(run.folder).items()}
    )


def series(run: StoredRun, rate: float) -> Dataset:
    """`time` is the middle of each block; `relaxing` marks those left out of the averages."""
    fields = run.series(run.condition(rate))
    plan = run.plans[run.condition(rate)]
    _, blocks, dimension, _ = fields["stress"].shape
    return _dataset(
        {
            name: (("replica", "time", *_SERIES_DIMENSIONS.get(name, ())), values)
            for name, values in fields.items()
        },
        rate=rate,
        time=(np.arange(blocks) + 0.5) * plan.block_time,
        relaxing=("time", np.arange(blocks) < plan.relax_blocks),
        row=_MD_AXES[:dimension],
        column=_MD_AXES[:dimension],
    )


def curve(run: StoredRun, rates: ArrayLike, deformation: str, state: AskedState) -> Dataset:
    rate = _finite(rates, "rates")
    if (kind := named_deformation(deformation)) == "shear":
        try:
            columns = curve_at(run.law, rate, state) if state else tables.law(run, rate)
        except InputError as error:
            raise error.located(file=run.store.path) from None
    elif state:
        raise InputError("only shear is given at other states", "Leave it out", "--deformation")
    else:
        law = _with_memory(run, "says nothing of extension", "--deformation")
        stresses = material_functions.extension(law, rate, kind)
        columns = {"rate": rate, **stresses, "extrapolated": law.extrapolates(rate, kind)}
    dataset = _dataset({name: ("rate", values) for name, values in columns.items()})
    if state and (warnings := stress_warnings(run.law, columns)):
        dataset.attrs["warnings"] = warnings
    return dataset


def moduli(run: StoredRun, frequencies: ArrayLike) -> Dataset:
    frequency = _finite(frequencies, "frequencies")
    if (frequency < 0).any():
        raise InputError("they must not be negative", "Give them as in 0.1,1", "--frequencies")
    law = _with_memory(run, "has no storage modulus", "--frequencies")
    columns = {"frequency": frequency, **material_functions.moduli(law, frequency)}
    return _dataset({name: ("frequency", values) for name, values in columns.items()})


def _finite(values: ArrayLike, name: str) -> Array:
    numbers = np.ravel(np.asarray(values, dtype=float))
    if not np.isfinite(numbers).all():
        raise InputError(f"the {name} must be finite", "Give them as in 0.1,0.5", f"--{name}")
    return numbers


def _with_memory(run: StoredRun, lack: str, flag: str) -> ViscoelasticLaw:
    if not isinstance(run.law, ViscoelasticLaw):
        remedy = 'Set closure.memory = true, or state a fluid with memory, such as "giesekus"'
        raise InputError(f"a law without memory {lack}", remedy, flag, run.store.path)
    return run.law


def probe(run: StoredRun, points: ArrayLike) -> Dataset:
    dimension = run.flow.dimension
    remedy = f"Give {dimension} numbers for each point, as in {','.join(['0.5'] * dimension)}"
    try:
        at = np.atleast_2d(np.asarray(points, dtype=float))
    except ValueError:
        at = np.empty(0)
    if at.shape[1:] != (dimension,) or not np.isfinite(at).all():
        raise InputError(f"this flow is in {dimension}D", remedy, "--at", run.store.path)
    try:
        return _fields_dataset(run.flow.probe(at), run.flow.caveat)
    except InputError as error:
        raise error.located(key="--at", file=run.store.path) from None


def fields(run: StoredRun) -> Dataset:
    return _fields_dataset(run.flow.nodal_fields(), run.flow.caveat)


def _fields_dataset(values: Fields, caveat: str) -> Dataset:
    points = values.points
    axes = list("xyz"[: points.shape[1]])
    return _dataset(
        {name: (_FIELD_DIMENSIONS[x.ndim - 1], x) for name, x in values.present().items()},
        axis=axes,
        row=axes,
        column=axes,
        **{axis: ("point", points[:, index]) for index, axis in enumerate(axes)},
    ).assign_attrs({"warning": caveat} if caveat else {})


def _dataset(variables: dict[str, Any], **coordinates: Any) -> Dataset:
    import xarray  # half a second, which commands that print a summary need not pay

    return xarray.Dataset(variables, coordinates)
