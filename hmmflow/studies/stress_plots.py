"""The steps from samples to a law: stresses, principal stresses, their POD, and the fits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.polynomial.chebyshev import chebvander

from hmmflow.case.study import Plot
from hmmflow.closure.fit.pod import decompose, principal_matrix
from hmmflow.closure.fit.principal import from_principal, principal_stress, to_principal
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.closure.measure.statistics import Z95
from hmmflow.records import Array
from hmmflow.studies.canvas import Canvas, PlotLine

_EIGENVALUE = "eigenvalue of the strain rate, λ = ∓γ̇/2"
_HIGHEST_DEGREE = 8


@dataclass(frozen=True)
class _Samples:
    """One point's samples under shear, and its law if it has one."""

    line: PlotLine
    sheared: list[Measurement]
    at_rest: float
    """The normal stress at rest, or else at the lowest rate."""
    law: StressLaw | None

    @property
    def rates(self) -> Array:
        return np.array([sample.rate for sample in self.sheared])

    @property
    def stress(self) -> Array:
        """(rate, replica, 2, 2): in the plane of the flow, less the stress at rest."""
        whole = np.stack([sample.replica_stress[:, :2, :2] for sample in self.sheared])
        return whole - self.at_rest * np.eye(2)

    def principal(self) -> tuple[Array, Array, Array]:
        """λ, f(λ) and its error."""
        errors = [np.hypot(s.shear_stress.error, s.normal_stress.error) for s in self.sheared]
        values = principal_matrix(self.sheared, self.at_rest).mean(axis=1)
        return np.concatenate([-self.rates, self.rates]) / 2, values, np.tile(errors, 2)


def _panels(canvas: Canvas, plot: Plot) -> Iterator[tuple[str, list[_Samples]]]:
    for title, lines in canvas.lines(plot, "rate"):
        found = []
        for line in lines:
            law = line.run.law if line.run.has("law") else None
            top = law.valid_rate if law else np.inf
            samples = [
                s for s in line.run.data.of("shear").measurements.values() if 0 <= s.rate <= top
            ]
            if sheared := [sample for sample in samples if sample.rate > 0]:
                found.append(_Samples(line, sheared, samples[0].normal_stress.value, law))
        if found:
            yield title, found


def draw_stress(canvas: Canvas, plot: Plot) -> None:
    """A panel for each point: each replica's stress, and the back transform of the law."""
    components = {"shear": (0, 1), "normal, along the flow": (0, 0), "normal, across it": (1, 1)}
    for title, points in _panels(canvas, plot):
        for each in points:
            name = ", ".join(filter(None, [title, each.line.label]))
            stress = canvas.units.label("stress", f"stress + {-each.at_rest:.5g} (at rest)")
            axes = canvas.panel(name, canvas.units.label("rate", "shear rate"), stress)
            rates = np.repeat(each.rates, each.stress.shape[1])
            for (label, (i, j)), marker in zip(components.items(), "o+x", strict=True):
                axes.plot(
                    rates, each.stress[..., i, j].ravel(), marker, markersize=3.5, label=label
                )
            if each.law:
                rates = np.linspace(0, each.rates[-1], 100)
                back = from_principal(principal_stress(each.law, rates[:, None] * [-0.5, 0.5]))
                axes.plot(rates, back[:, 0, 1], "k", linewidth=0.8, label="back transform")
                axes.plot(rates, back[:, 0, 0], "k", linewidth=0.8)


def draw_principal_stresses(canvas: Canvas, plot: Plot) -> None:
    """The diagonal, the off-diagonal that the law drops, and their ratio."""
    for title, points in _panels(canvas, plot):
        _draw_diagonals(canvas.panel(title, _EIGENVALUE, "principal stress f(λ)"), points)
        absolute = canvas.panel(title, "shear rate", "off-diagonal, −N₁/2")
        relative = canvas.panel(title, "shear rate", "off-diagonal / largest diagonal (%)")
        for each in points:
            principal = to_principal(each.stress).mean(axis=1)
            bars = np.array([Z95 * s.first_normal_difference.error / 2 for s in each.sheared])
            largest = np.abs(np.diagonal(principal, axis1=1, axis2=2)).max(axis=1)
            for axes, unit in ((absolute, 1.0), (relative, largest / 100)):
                values = principal[:, 0, 1] / unit
                axes.errorbar(each.rates, values, bars / unit, **each.line.markers)
                axes.axhline(0, color="0.6", linewidth=0.6)


def draw_singular_values(canvas: Canvas, plot: Plot) -> None:
    """The POD of the unweighted rates × replicas matrix, with and without the stress at rest."""
    for title, points in _panels(canvas, plot):
        for shifted, name in (
            (True, "stress at rest subtracted"),
            (False, "stress at rest left in"),
        ):
            axes = canvas.panel(", ".join(filter(None, [title, name])), "mode", "singular value")
            axes.set_yscale("log")
            for each in points:
                pod = decompose(principal_matrix(each.sheared, each.at_rest * shifted))
                error = f"rank-1 error {100 * pod.projection_error:.2g}%"
                modes = np.arange(1, len(pod.singular_values) + 1)
                label = ": ".join(filter(None, [each.line.label, error]))
                axes.plot(modes, pod.singular_values, label=label, **each.line.markers)


def draw_fit(canvas: Canvas, plot: Plot) -> None:
    """The law through the principal stresses, its residuals, and what plain series achieve."""
    for title, points in _panels(canvas, plot):
        _draw_diagonals(canvas.panel(title, _EIGENVALUE, "principal stress f(λ)"), points)
        axes = canvas.panel(title, _EIGENVALUE, "(MD − law) / standard error")
        axes.axhspan(-Z95, Z95, color="0.92")
        for each in points:
            if each.law:
                eigenvalues, values, errors = each.principal()
                residuals = (values - principal_stress(each.law, eigenvalues)) / errors
                axes.plot(eigenvalues, residuals, **each.line.markers)
        axes = canvas.panel(title, "degree of a plain Chebyshev series in λ", "χ² per point")
        axes.set_yscale("log")
        axes.axhline(1, color="0.6", linewidth=0.6)
        degrees = range(1, min(_HIGHEST_DEGREE, len(points[0].sheared)) + 1)
        for form, marker in (("split", "o-"), ("joint", "s--")):
            misfits = [series_misfit(*points[0].principal(), k, form == "joint") for k in degrees]
            axes.plot(degrees, misfits, marker, color="0.25", markersize=4, label=form)


def series_misfit(
    eigenvalues: Array, values: Array, errors: Array, degree: int, joint: bool
) -> float:
    """χ² per point of a least-squares series through the origin: one, or one for each sign of λ."""
    basis = chebvander(eigenvalues / eigenvalues.max(), degree) - chebvander(0.0, degree)
    if not joint:
        basis = np.hstack([basis * (sign * eigenvalues > 0)[:, None] for sign in (-1, 1)])
    weights = 1 / errors.clip(1e-9 * np.abs(values).max())
    matrix, target = basis * weights[:, None], values * weights
    residuals = matrix @ np.linalg.lstsq(matrix, target)[0] - target
    return max(float(np.mean(residuals**2)), 1e-2)  # with as many terms as points it is round-off


def _draw_diagonals(axes: Axes, points: list[_Samples]) -> None:
    for each in points:
        eigenvalues, values, errors = each.principal()
        axes.errorbar(eigenvalues, values, Z95 * errors, label=each.line.label, **each.line.markers)
        if each.law:
            dense = np.linspace(eigenvalues.min(), eigenvalues.max(), 201)
            axes.plot(dense, principal_stress(each.law, dense), color=each.line.colour, lw=0.9)
