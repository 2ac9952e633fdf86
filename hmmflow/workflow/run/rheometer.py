"""The virtual rheometer: a learned law's material functions beside the MD's, as plain data.

The report and the dashboard draw the same panels from it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.statistics import Estimate
from hmmflow.conditions import EXTENSIONS, REST, UNIT_GRADIENTS, Deformation
from hmmflow.records import Array

_POINTS = 32
_SIGNIFICANT = 2.0
"""Standard errors. A logarithmic axis cannot show a point that may be zero."""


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


def rheometer(law: LearnedLaw, data: Data) -> list[Panel]:
    """All values are positive, for logarithmic axes."""
    rates = np.geomspace(min(0.1 / law.mean_time, law.valid_rate / 30), law.valid_rate, _POINTS)
    sheared = [m for m in data.of("shear").measurements.values() if 0 < m.rate <= law.valid_rate]
    at = [each.rate for each in sheared]
    flow_curve = _curve(
        "η", law, rates, lambda x: x.viscosity(rates), at, [m.viscosity for m in sheared]
    )
    first = [each.first_normal_difference for each in sheared]
    normal = _curve(
        "N₁",
        law,
        rates,
        lambda x: x.first_normal_difference(rates),
        at,
        first,
        law.misfit("first", rates),
    )
    extensions = [_extension(law, data, rates[0], kind) for kind in EXTENSIONS]
    return [
        Panel(x="angular frequency", y="modulus", curves=_moduli(law, data, rates[0])),
        Panel(x="shear rate", y="viscosity", curves=[flow_curve]),
        Panel(x="shear rate", y="normal-stress difference", curves=[normal]),
        _start_up(law, data),
        Panel(x="extension rate", y="extensional viscosity", curves=extensions),
    ]


def _moduli(law: LearnedLaw, data: Data, lowest: float) -> list[Curve]:
    highest = 2 / min(each.relaxation_time for each in law.modes)
    along, at = np.geomspace(lowest, max(highest, 30 * lowest), _POINTS), np.zeros(0)
    values = errors = np.zeros(0, complex)
    if (rest := data.measurements.get(REST)) and rest.fluctuations:
        at = rest.fluctuations.frequencies
        is_shown = (at >= along[0]) & (at <= along[-1])
        at, values, errors = (each[is_shown] for each in (at, *rest.fluctuations.moduli()))
    storage, loss = ([*map(Estimate, part(values), part(errors))] for part in (np.real, np.imag))
    return [
        _curve("G′", law, along, lambda each: each.storage_modulus(along), at, storage),
        _curve("G″", law, along, lambda each: each.loss_modulus(along), at, loss),
    ]


def _extension(law: LearnedLaw, data: Data, lowest: float, kind: Deformation) -> Curve:
    samples = data.of(kind).measurements.values()
    highest = 2 * max(law.region.planar, law.region.uniaxial) or 10 / law.mean_time
    rates = np.geomspace(min(lowest, highest / 30), highest, _POINTS)
    at, measured = [each.rate for each in samples], [each.viscosity for each in samples]
    return _curve(
        kind,
        law,
        rates,
        lambda x: x.extensional_viscosity(rates, kind),
        at,
        measured,
        law.misfit(kind, rates) / rates,
    )


def _start_up(law: LearnedLaw, data: Data) -> Panel:
    """The one that began at rest; without any, the sample of shear that is most like it."""
    started = [
        sample
        for condition, sample in data.measurements.items()
        if sample.transient and condition.is_start_up and condition.deformation not in EXTENSIONS
    ]
    rate, duration, at, measured = 4 / law.mean_time, 2 * law.mean_time, np.zeros(0), []
    if started:
        sample = min(started, key=lambda m: (m.condition.is_shear, abs(np.log(m.rate / rate))))
        seen = sample.transient
        assert seen is not None
        rate, duration, at = float(seen.gradients[0, 0, 1]), float(seen.widths.sum()), seen.times
        measured = [*map(Estimate, seen.stress[0] / rate, seen.errors[0] / rate)]
    edges = np.append(0, np.geomspace(duration / 100, duration, _POINTS))
    history = np.tile(rate * UNIT_GRADIENTS["shear"], (_POINTS, 1, 1)), np.diff(edges)
    curve = _curve(
        f"rate {rate:.3g}",
        law,
        edges[1:] - history[1] / 2,
        lambda each: each.stress_history(*history)[:, 0, 1] / rate,
        at,
        measured,
    )
    return Panel(x="time", y="viscosity in start-up", curves=[curve])


def _curve(
    label: str,
    law: ViscoelasticLaw,
    along: Array,
    function: Callable[[ViscoelasticLaw], Array],
    at: ArrayLike,
    measured: list[Estimate],
    misfit: Array | float = 0.0,
) -> Curve:
    values, errors = (
        function(law),
        np.hypot(np.linalg.norm(law.errors_of(function), axis=-1), misfit),
    )
    points = np.array([(each.value, each.error) for each in measured]).reshape(-1, 2).T
    return Curve(
        label=label,
        law=_series(along, values, errors, np.isfinite(values + errors) & (values > 0)),
        samples=_series(np.array(at), points[0], points[1], points[0] > _SIGNIFICANT * points[1]),
    )


def _series(x: Array, values: Array, errors: Array, kept: np.ndarray) -> Series:
    return Series(x=x[kept].tolist(), value=values[kept].tolist(), error=errors[kept].tolist())
