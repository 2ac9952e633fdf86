"""What a solved flow gives at some points, and the cut along which its profile is drawn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hmmflow.records import Array


@dataclass(frozen=True)
class Fields:
    """The flow at some points."""

    points: Array
    """(points, d)"""
    velocity: Array
    """(points, d)"""
    velocity_error: Array
    """(points, d): one standard error, from the law's errors."""
    pressure: Array
    """p in σ = (a − p) I + 2 η S + τ, where a is the law's normal stress."""
    shear_rate: Array
    viscosity: Array
    """The viscosity in steady shear at that rate."""
    stress: Array
    """(points, d, d): σ."""
    hoop_stress: Array | None = None
    """σ_θθ of an axisymmetric flow."""
    elastic_stress: Array | None = None
    """(points, d, d): τ. Only a fluid with memory has this and the next two."""
    first_normal_difference: Array | None = None
    """The normal stress along the stream, less that along the gradient of its speed."""
    stretch: Array | None = None
    """√(tr c / 3) of the most stretched mode: 1 at rest."""
    temperature: Array | None = None
    """Only a flow with heat, or whose fluid feels the pressure, has this and the next two."""
    temperature_error: Array | None = None
    density: Array | None = None
    absolute_pressure: Array | None = None
    """The pressure plus the fluid's own, if that is known."""
    yield_ratio: Array | None = None
    """The shear stress over the yield stress, for a fluid that has one. Under 1 it is rigid."""

    def present(self) -> dict[str, Array]:
        """The fields that this flow has, by name, except the points."""
        return {name: x for name, x in vars(self).items() if x is not None and name != "points"}


@dataclass(frozen=True)
class Profile:
    """A straight cut across the flow."""

    points: Array
    """(points, d): the points of the cut that lie in the fluid."""
    distance: Array
    """Their coordinate along the cut."""
    axis: int
    """The axis along which the fluid mostly streams."""
    across: int
    """The axis of the cut."""

    def curves(self, *values: Array) -> list[Array]:
        """The distance and these values, with a NaN in each hole, where a plotted line breaks."""
        steps = np.diff(self.distance)
        holes = np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf)) + 1
        return [np.insert(each, holes, np.nan) for each in (self.distance, *values)]
