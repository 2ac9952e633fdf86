"""The virtual rheometer: a law's material functions beside measured points, as plain data.

The report and the dashboard draw the same panels from it. All values are positive, for
logarithmic axes.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.description import describe
from hmmflow.closure.laws.material_functions import Columns, MaterialFunctions
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.conditions import EXTENSIONS, REST
from hmmflow.records import Array

_POINTS = 32
_SIGNIFICANT = 2.0
"""A point is shown if it is this many standard errors above zero, which the axes cannot show."""


class Series(TypedDict):
    x: list[float]
    value: list[float]
    error: list[float]


class Curve(TypedDict):
    label: str
    law: Series
    samples: Series


class Panel(TypedDict):
    x: str
    y: str
    curves: list[Curve]


_NO_POINTS = Series(x=[], value=[], error=[])


def rheometer(law: StressLaw, data: Data) -> list[Panel]:
    """The panels of a law with memory that was learned from these samples."""
    memory = describe(law).memory
    assert memory is not None
    functions, time, top = memory.functions, memory.mean_time, law.valid_rate
    rates = np.geomspace(lowest := min(0.1 / time, top / 30), top, _POINTS)
    highest = max(2 / min(each.relaxation_time for each in memory.modes), 30 * lowest)
    frequencies = np.geomspace(lowest, highest, _POINTS)
    highest = 2 * max(law.region.planar, law.region.uniaxial) or 10 / time
    extension_rates = np.geomspace(min(lowest, highest / 30), highest, _POINTS)
    sheared = [m for m in data.of("shear").measurements.values() if 0 < m.rate <= top]
    extended = (_sampled(data.of(kind).measurements.values(), "viscosity") for kind in EXTENSIONS)
    return [
        moduli_panel(functions, frequencies, *_sampled_moduli(data, frequencies)),
        viscosity_panel(functions, rates, _sampled(sheared, "viscosity")),
        normal_stress_panel(functions, rates, _sampled(sheared, "first_normal_difference")),
        _start_up_panel(functions, time, data),
        extension_panel(functions, extension_rates, *extended),
    ]


def moduli_panel(
    functions: MaterialFunctions, at: Array, storage: Series = _NO_POINTS, loss: Series = _NO_POINTS
) -> Panel:
    columns = functions.moduli(at)
    curves = [
        _curve("G′", at, columns, "storage_modulus", storage),
        _curve("G″", at, columns, "loss_modulus", loss),
    ]
    return Panel(x="angular frequency", y="modulus", curves=curves)


def relaxation_panel(functions: MaterialFunctions, at: Array, samples: Series) -> Panel:
    curve = _curve("G(t)", at, functions.relaxation(at), "relaxation_modulus", samples)
    return Panel(x="time", y="modulus", curves=[curve])


def viscosity_panel(functions: MaterialFunctions, at: Array, samples: Series) -> Panel:
    curve = _curve("η", at, functions.viscosity(at), "viscosity", samples)
    return Panel(x="shear rate", y="viscosity", curves=[curve])


def normal_stress_panel(
    functions: MaterialFunctions, at: Array, samples: Series = _NO_POINTS
) -> Panel:
    curve = _curve(
        "N₁", at, functions.normal_difference("first", at), "first_normal_difference", samples
    )
    return Panel(x="shear rate", y="normal-stress difference", curves=[curve])


def extension_panel(functions: MaterialFunctions, at: Array, *samples: Series) -> Panel:
    """`samples` are those of each of the `EXTENSIONS`, if there are any."""
    curves = [
        _curve(kind, at, functions.extension(at, kind), "extensional_viscosity", each)
        for kind, each in zip(EXTENSIONS, samples or (_NO_POINTS, _NO_POINTS), strict=True)
    ]
    return Panel(x="extension rate", y="extensional viscosity", curves=curves)


def _start_up_panel(functions: MaterialFunctions, mean_time: float, data: Data) -> Panel:
    """It shows the sample that began at rest, or else the sample of shear that is most like it.

    The curve is for the fluid's own state, so samples at other states are passed over.
    """
    started = [
        sample
        for condition, sample in data.measurements.items()
        if sample.transient and condition.is_start_up and not condition.state
        if condition.deformation not in EXTENSIONS
    ]
    rate, duration, samples = 4 / mean_time, 2 * mean_time, _NO_POINTS
    if started:
        sample = min(started, key=lambda m: (m.condition.is_shear, abs(np.log(m.rate / rate))))
        seen = sample.transient
        assert seen is not None
        rate, duration = float(seen.gradients[0, 0, 1]), float(seen.widths.sum())
        samples = points(seen.times, seen.stress[0] / rate, seen.errors[0] / rate)
    ends = np.geomspace(duration / 100, duration, _POINTS)
    widths = np.diff(ends, prepend=0)
    columns = functions.start_up(rate, widths)
    curve = _curve(f"rate {rate:.3g}", ends - widths / 2, columns, "viscosity", samples)
    return Panel(x="time", y="viscosity in start-up", curves=[curve])


def points(x: ArrayLike, values: ArrayLike, errors: ArrayLike = 0.0) -> Series:
    """The measured points that are significantly above zero."""
    table = np.array(np.broadcast_arrays(x, values, errors), float)
    return _series(table[:, table[1] > _SIGNIFICANT * table[2]])


def _sampled(samples: Iterable[Measurement], name: str) -> Series:
    rows = [(each.rate, getattr(each, name).value, getattr(each, name).error) for each in samples]
    return points(*np.reshape(rows, (-1, 3)).T)


def _sampled_moduli(data: Data, frequencies: Array) -> list[Series]:
    """G′ and G″ from the fluctuations at rest, within the range of these frequencies."""
    if not ((rest := data.measurements.get(REST)) and rest.fluctuations):
        return []
    at = rest.fluctuations.frequencies
    is_shown = (at >= frequencies[0]) & (at <= frequencies[-1])
    values, errors = (each[is_shown] for each in rest.fluctuations.moduli())
    return [points(at[is_shown], part(values), part(errors)) for part in (np.real, np.imag)]


def _curve(label: str, x: Array, columns: Columns, name: str, samples: Series) -> Curve:
    table = np.array([x, columns[name], columns[f"{name}_error"]])
    is_shown = np.isfinite(table).all(axis=0) & (table[1] > 0)
    return Curve(label=label, law=_series(table[:, is_shown]), samples=samples)


def _series(table: Array) -> Series:
    x, value, error = table.tolist()
    return Series(x=x, value=value, error=error)
