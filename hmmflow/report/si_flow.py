"""A flow in reduced units, converted to SI."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from hmmflow.conditions import Region
from hmmflow.flow.equations.law import Law, modes_of, solvent_of
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.records import Array
from hmmflow.report.units import Units


class _ScaledMode(NamedTuple):
    """What the fields need of a mode."""

    viscosity: float
    relaxation_time: float
    stress: Callable[[Array], Array]


@dataclass(frozen=True)
class _ScaledLaw:
    reduced: Law
    time: float
    stress: float

    @property
    def region(self) -> Region:
        return Region(self.reduced.region.max_rate / self.time)

    @property
    def modes(self) -> list[_ScaledMode]:
        return [
            _ScaledMode(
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


def fields_in_si(flow: FlowSolution, units: Units) -> FlowSolution:
    """With its mesh, time and fields converted. Forces and other totals are left as they are."""
    length, time, stress = (units.scales[kind].value for kind in ("flow_length", "time", "stress"))
    frames = flow.frames
    return replace(
        flow,
        mesh=replace(flow.mesh, nodes=flow.mesh.nodes * length),
        law=_ScaledLaw(flow.law, time, stress),
        frames=replace(frames, centres=frames.centres * length, axes=frames.axes / length),
        velocity=flow.velocity * (length / time),
        velocity_modes=flow.velocity_modes * (length / time),
        pressure=flow.pressure * stress,
        time=flow.time * time,
    )
