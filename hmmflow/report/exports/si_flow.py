"""A flow in reduced units, converted to SI."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from hmmflow.conditions import Region
from hmmflow.flow.equations.law import Law, modes_of, solvent_of, states_of
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.records import Array
from hmmflow.report.units import ResultUnits
from hmmflow.states import LocalFluid, States


class _SiMode(NamedTuple):
    """What the fields need of a mode."""

    viscosity: float
    relaxation_time: float
    stress: Callable[[Array], Array]


@dataclass(frozen=True)
class _SiStates:
    """What the fields need of a law's dependence on the state."""

    reduced: States
    units: ResultUnits

    @property
    def temperature(self) -> float:
        return self.reduced.temperature * self.units.scales["temperature"].value

    @property
    def pressure(self) -> float:
        return self.reduced.pressure * self.units.scales["stress"].value

    @property
    def density(self) -> float:
        return self.reduced.density * self.units.scales["density"].value

    def at(self, temperature: Array, pressure: Array) -> LocalFluid:
        scales = self.units.scales
        return self.reduced.at(
            temperature / scales["temperature"].value, pressure / scales["stress"].value
        )


@dataclass(frozen=True)
class _SiLaw:
    reduced: Law
    time: float
    stress: float
    states: _SiStates | None = None

    @property
    def region(self) -> Region:
        return Region(self.reduced.region.max_rate / self.time)

    @property
    def modes(self) -> list[_SiMode]:
        return [
            _SiMode(
                each.viscosity * self.stress * self.time,
                each.relaxation_time * self.time,
                each.stress,
            )
            for each in modes_of(self.reduced)
        ]

    @property
    def solvent(self) -> Law:
        return replace(self, reduced=solvent_of(self.reduced))

    def viscosity(self, rate: Array) -> Array:
        return self.reduced.viscosity(rate * self.time) * self.stress * self.time

    def tangent(self, rate: Array) -> Array:
        return self.reduced.tangent(rate * self.time) * self.stress * self.time

    def viscosity_modes(self, rate: Array) -> Array:
        return self.reduced.viscosity_modes(rate * self.time) * self.stress * self.time

    def normal_stress(self, rate: Array) -> Array:
        return self.reduced.normal_stress(rate * self.time) * self.stress


def fields_in_si(flow: FlowSolution, units: ResultUnits) -> FlowSolution:
    """Convert the mesh, the time and the fields. Forces and other totals are left as they are."""
    length, time, stress = (units.scales[kind].value for kind in ("flow_length", "time", "stress"))
    frames, heat, states = flow.frames, flow.heat, states_of(flow.law)
    if heat:
        kelvin = units.scales["temperature"].value
        heat = replace(heat, temperature=heat.temperature * kelvin, modes=heat.modes * kelvin)
    return replace(
        flow,
        mesh=replace(flow.mesh, nodes=flow.mesh.nodes * length),
        law=_SiLaw(flow.law, time, stress, _SiStates(states, units) if states else None),
        heat=heat,
        frames=replace(frames, centres=frames.centres * length, axes=frames.axes / length),
        velocity=flow.velocity * (length / time),
        velocity_modes=flow.velocity_modes * (length / time),
        pressure=flow.pressure * stress,
        time=flow.time * time,
    )
