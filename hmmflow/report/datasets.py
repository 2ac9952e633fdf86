"""A stored run as xarray datasets. Every `*_error` is one standard error."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.laws.material_functions import (
    AskedState,
    Columns,
    MaterialFunctions,
    steady_shear,
)
from hmmflow.conditions import named_deformation
from hmmflow.errors import InputError, locating
from hmmflow.flow.results.fields import Fields
from hmmflow.records import Array
from hmmflow.report.history import SERIES, history_series, stored_history
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.diagnostics.impossible_states import stress_warnings
from hmmflow.workflow.reading.stored import StoredRun

if TYPE_CHECKING:
    from xarray import Dataset

_MD_AXES = ["flow", "gradient", "vorticity"]
_SERIES_DIMENSIONS = {
    "stress": ("row", "column"),
    "fine_stress": ("slice", "row", "column"),
    "velocity_profile": ("slab",),
}
_FIELD_DIMENSIONS = (("point",), ("point", "axis"), ("point", "row", "column"))
"""The dimensions of a scalar field, a vector field and a tensor field."""


def samples(run: StoredRun) -> Dataset:
    return _along(run, "rate", run.table.columns())


def series(run: StoredRun, rate: float) -> Dataset:
    """`time` is the middle of each block; `relaxing` marks those left out of the averages."""
    fields = run.series(run.condition(rate))
    plan = run.plans[run.condition(rate)]
    _, blocks, dimension, _ = fields["stress"].shape
    return _dataset(
        run,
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
    rate, kind = _finite(rates, "rates"), named_deformation(deformation)
    if kind != "shear":
        functions = _material_functions(run, state, "says nothing of extension", "--deformation")
        return _along(run, "rate", {"rate": rate, **functions.extension(rate, kind)})
    _check_state(run, state)
    columns = steady_shear(run.law, rate, state)
    if state:
        return _along(run, "rate", columns, stress_warnings(run.law, columns))
    of_fluid = _results(run, "closure", "yield_stress", "relative_viscosity")
    return _along(run, "rate", columns).assign_attrs(of_fluid)


def moduli(run: StoredRun, frequencies: ArrayLike, state: AskedState) -> Dataset:
    frequency = _finite(frequencies, "frequencies")
    if (frequency < 0).any():
        raise InputError("they must not be negative", "Give them as in 0.1,1", "--frequencies")
    functions = _material_functions(run, state, "has no storage modulus", "--frequencies")
    warnings = []
    if state and state.is_beyond(run.law).any():
        warnings.append("At this state the law is extrapolated beyond its data.")
    columns = {"frequency": frequency, **functions.moduli(frequency)}
    return _along(run, "frequency", columns, warnings)


def _finite(values: ArrayLike, name: str) -> Array:
    numbers = np.ravel(np.asarray(values, dtype=float))
    if not np.isfinite(numbers).all():
        raise InputError(f"the {name} must be finite", "Give them as in 0.1,0.5", f"--{name}")
    return numbers


def _check_state(run: StoredRun, state: AskedState) -> None:
    """Refuse a state at which the law cannot be read, and name the flag that is at fault."""
    law, store = run.law, run.store.path
    if not (given := {f"--{name}": x for name, x in vars(state).items() if x is not None}):
        return
    for flag, value in given.items():
        if not np.isfinite(value):
            raise InputError("it must be finite", "Give a number", flag, store)
    if state.density is not None and state.pressure is not None:
        problem = "--density is given too, and the one sets the other"
        raise InputError(problem, "Leave out one of them", "--pressure", store)
    if not (law.states and (described := run.description.states)):
        remedy = (
            "For a law from MD, set closure.state. For a formula or a table, set "
            "fluid.temperature_coefficient and the fluid's own temperature"
        )
        flag = next(iter(given))
        raise InputError("this law knows only the fluid's own state", remedy, flag, store)
    is_sampled = described.sampled_density is not None
    for flag in ("--density", "--temperature") if is_sampled else ("--density",):
        if given.get(flag, 1) <= 0:
            raise InputError("it must be positive", "Give it in the case's units", flag, store)
    needs_density = state.density or (is_sampled and state.pressure is not None)
    if needs_density and not law.states.is_compressible:
        remedy = 'Add "pressure" to closure.state' if is_sampled else "Give --pressure"
        flag = "--density" if state.density else "--pressure"
        raise InputError("this law's density does not follow the pressure", remedy, flag, store)


def _material_functions(
    run: StoredRun, state: AskedState, lack: str, flag: str
) -> MaterialFunctions:
    if not (memory := run.description.memory):
        remedy = 'Set closure.memory = true, or state a fluid with memory, such as "giesekus"'
        raise InputError(f"a law without memory {lack}", remedy, flag, run.store.path)
    _check_state(run, state)
    return replace(memory.functions, state=state)


def probe(run: StoredRun, points: ArrayLike) -> Dataset:
    dimension = run.flow.dimension
    remedy = f"Give {dimension} numbers for each point, as in {','.join(['0.5'] * dimension)}"
    try:
        at = np.atleast_2d(np.asarray(points, dtype=float))
    except ValueError:
        at = np.empty(0)
    if at.shape[1:] != (dimension,) or not np.isfinite(at).all():
        raise InputError(f"this flow is in {dimension}D", remedy, "--at", run.store.path)
    with locating(key="--at", file=run.store.path):
        return _fields_dataset(run, run.flow.probe(at))


def fields(run: StoredRun) -> Dataset:
    return _fields_dataset(run, run.flow.nodal_fields())


def history(run: StoredRun) -> Dataset:
    """A periodic boundary has a flow rate, and NaN for its force."""
    stored, settings = stored_history(run), run.job.case.flow
    assert settings is not None
    axes = list("xyz"[: settings.dimension])
    boundaries = list(stored.get("flow_rates", ()))
    coordinates = {"time": stored["time"], "boundary": boundaries, "axis": axes}
    variables: dict[str, Any] = {}
    for name, suffix, places in history_series(stored):
        dimensions = SERIES[name][1]
        shape = [len(coordinates[each]) for each in dimensions[1:]]
        unknown = np.full(shape, np.nan)
        rows = [places.get(key, unknown) for key in coordinates.get(dimensions[0], places)]
        variables[name + suffix] = (dimensions, np.reshape(rows, (-1, *shape)))
    points = np.reshape(getattr(settings, "probes", ()), (-1, len(axes)))
    positions = {axis: ("probe", points[:, index]) for index, axis in enumerate(axes)}
    return _dataset(run, variables, **coordinates, **positions)


def _fields_dataset(run: StoredRun, values: Fields) -> Dataset:
    points, caveat = values.points, run.flow.caveat
    axes = list("xyz"[: points.shape[1]])
    return _dataset(
        run,
        {name: (_FIELD_DIMENSIONS[x.ndim - 1], x) for name, x in values.present().items()},
        axis=axes,
        row=axes,
        column=axes,
        **{axis: ("point", points[:, index]) for index, axis in enumerate(axes)},
    ).assign_attrs(
        {"warning": caveat} if caveat else {}, **_results(run, "flow", "unyielded_fraction")
    )


def _results(run: StoredRun, section: str, *names: str) -> dict[str, float]:
    """These JSON fields and their errors, as attributes. Those that are null are left out."""
    stored = run.result.get(section, {})
    wanted = (name + ending for name in names for ending in ("", "_error", "_mesh_error"))
    found = {name: stored[name] for name in wanted if stored.get(name) is not None}
    if found and run.job.case.units:
        found |= {si_name(name): x for name, x in ResultUnits.of(run.job.case).in_si(found).items()}
    return found


def _along(run: StoredRun, axis: str, columns: Columns, warnings: Sequence[str] = ()) -> Dataset:
    dataset = _dataset(run, {name: (axis, values) for name, values in columns.items()})
    return dataset.assign_attrs({"warnings": warnings} if warnings else {})


def _dataset(run: StoredRun, variables: dict[str, Any], **coordinates: Any) -> Dataset:
    import xarray  # half a second, which commands that print a summary need not pay

    dataset = xarray.Dataset(variables, coordinates)
    return with_si(dataset, ResultUnits.of(run.job.case)) if run.job.case.units else dataset


def with_si(dataset: Dataset, units: ResultUnits) -> Dataset:
    """Add `NAME_si` and `NAME_si_error` beside all that has a unit, and the Péclet number."""
    numbers = {str(name): x for name, x in dataset.variables.items() if x.dtype.kind == "f"}
    for name, values in units.in_si(numbers).items():
        target = dataset.coords if name in dataset.coords else dataset
        target[si_name(name)] = (values.dims, values.values, {"units": units.unit(name)})
    return dataset.assign_coords({k: (x.dims, x.values) for k, x in units.peclet(numbers).items()})


def si_name(name: str) -> str:
    """The name of a variable's twin in SI, which keeps the ending of an error."""
    return re.sub("(_mesh_error|_error|)$", r"_si\1", name, count=1)
