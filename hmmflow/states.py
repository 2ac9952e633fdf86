"""The fluid at other temperatures and pressures, and the states that a flow visits.

Pressures here are measured from the fluid's own, as they are in a flow.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from hmmflow.records import Array


class FlowCurve(Protocol):
    """A law at the fluid's own state."""

    def viscosity(self, rate: Array) -> Array: ...

    def tangent(self, rate: Array) -> Array: ...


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

    def thinned(self, own: FlowCurve, rate: Array) -> Array:
        """log η₀(bγ̇)/η₀(0), where c matters."""
        if not self.thinning.any():
            return np.zeros(np.shape(rate))
        return np.log(own.viscosity(self.reduced(rate)) / own.viscosity(np.zeros(1))[0])

    def factor(self, own: FlowCurve, rate: Array) -> Array:
        """η(γ̇) / η₀(bγ̇)"""
        return np.exp(self.log_viscosity + self.thinning * self.thinned(own, rate))

    def viscosity(self, own: FlowCurve, rate: Array) -> Array:
        return self.factor(own, rate) * own.viscosity(self.reduced(rate))

    def tangent(self, own: FlowCurve, rate: Array) -> Array:
        """dτ/dγ̇"""
        tangent = own.tangent(reduced := self.reduced(rate))
        if self.thinning.any():
            tangent = tangent + self.thinning * (tangent - own.viscosity(reduced))
        return self.factor(own, rate) * tangent


class States(Protocol):
    """The part of a law that depends on the state."""

    @property
    def temperature(self) -> float: ...

    @property
    def pressure(self) -> float:
        """The fluid's own pressure, on the absolute scale; 0 where that is not known."""

    @property
    def density(self) -> float: ...

    @property
    def scales(self) -> tuple[float, float]:
        """A temperature difference and a pressure, over which the fluid changes notably."""

    def at(self, temperature: Array, pressure: Array) -> LocalFluid: ...

    def covers(self, temperature: Array, pressure: Array) -> NDArray[np.bool_]:
        """Whether each of these states lies within the law's data."""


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
