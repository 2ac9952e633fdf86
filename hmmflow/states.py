"""The fluid at other temperatures and pressures, and the states that a flow visits.

Pressures here are measured from the fluid's own, as they are in a flow.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from hmmflow.records import Array, Record

MOST_LOG = 60.0
"""Shifts are clipped to this, so that a solver's stray iterate stays finite."""
_NEWTON_STEPS = 60


class ViscousLaw(Protocol):
    """A shear stress τ = η(γ̇) γ̇ that rises with the rate."""

    def viscosity(self, rate: Array) -> Array:
        """Return η, which is positive and finite, also at rest."""

    def tangent(self, rate: Array) -> Array:
        """Return dτ/dγ̇."""

    def normal_stress(self, rate: Array) -> Array:
        """Return the isotropic part of the stress, which is zero at rest."""


class LocalFluid(NamedTuple):
    """The fluid's properties at some states. With its own flow curve η₀, the viscosity there is

        η(γ̇) = a η₀(bγ̇) [η₀(bγ̇) / η₀(0)]^c.

    Time-temperature superposition is the case a = b and c = 0.
    """

    log_viscosity: Array
    """log a"""
    log_time: Array
    """log b, which also multiplies the times of any modes."""
    thinning: Array
    """c"""
    density: Array
    """Relative to the fluid's own density, ρ₀."""
    conductivity: Array
    heat: Array
    """H = h − p/ρ₀, with the enthalpy h of unit mass, and zero at the fluid's own state. At a
    constant density it is c ΔT."""

    def reduced(self, rate: Array) -> Array:
        """The reduced rate bγ̇."""
        return rate * np.exp(self.log_time)

    def thinned(self, own: ViscousLaw, rate: Array) -> Array:
        """log η₀(bγ̇)/η₀(0), where c matters."""
        if not self.thinning.any():
            return np.zeros(np.shape(rate))
        return np.log(own.viscosity(self.reduced(rate)) / own.viscosity(np.zeros(1))[0])

    def factor(self, own: ViscousLaw, rate: Array) -> Array:
        """η(γ̇) / η₀(bγ̇)"""
        return np.exp(self.log_viscosity + self.thinning * self.thinned(own, rate))

    def viscosity(self, own: ViscousLaw, rate: Array) -> Array:
        return self.factor(own, rate) * own.viscosity(self.reduced(rate))

    def tangent(self, own: ViscousLaw, rate: Array) -> Array:
        """dτ/dγ̇"""
        tangent = own.tangent(reduced := self.reduced(rate))
        if self.thinning.any():
            tangent = tangent + self.thinning * (tangent - own.viscosity(reduced))
        return self.factor(own, rate) * tangent


class StateDependence(ABC):
    """How a law depends on the state. It shares the errors of the law that holds it: the same
    vector z moves both."""

    kind: ClassVar[str]
    temperature: float
    pressure: float
    """The fluid's own pressure, on the absolute scale; 0 where that is not known."""
    density: float

    @property
    @abstractmethod
    def scales(self) -> tuple[float, float]:
        """A temperature difference and a pressure, over which the fluid changes notably."""

    @property
    @abstractmethod
    def is_compressible(self) -> bool: ...

    @abstractmethod
    def at(self, temperature: Array, pressure: Array) -> LocalFluid:
        """The pressure is measured from the fluid's own. What is not known is NaN."""

    @abstractmethod
    def covers(self, temperature: Array, pressure: Array) -> NDArray[np.bool_]:
        """Whether each of these states lies within the law's data."""

    @abstractmethod
    def perturbed(self, z: Array) -> Self: ...

    @abstractmethod
    def to_record(self) -> Record: ...

    def pressure_at(self, temperature: Array, density: Array) -> Array:
        """The pressure at which a compressible fluid has this density, by Newton's method."""
        scale, pressure = self.scales[1], np.zeros(np.shape(density))
        for _ in range(_NEWTON_STEPS):
            low, high = (
                np.log(self.density * self.at(temperature, pressure + step).density / density)
                for step in (0.0, 1e-6 * scale)
            )
            most = (scale + np.abs(pressure)) / 2
            change = np.clip(-low * 1e-6 * scale / np.maximum(high - low, 1e-12), -most, most)
            pressure = pressure + change
            if np.abs(change).max() < 1e-12 * scale:
                break
        return pressure


@dataclass(frozen=True, eq=False)
class Visits:
    """The conditions that a flow meets, in a few groups."""

    rates: Array
    temperatures: Array
    pressures: Array
    dissipation: Array
    """Each group's share of the dissipation."""
    conduction: Array
    """Each group's share of ∫ k |∇T|², which is how much its conductivity matters."""
    outline: Array
    """(points, 2): the outermost temperatures and pressures."""
