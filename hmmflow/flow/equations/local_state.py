"""The fluid at each quadrature point's temperature and pressure, and how a change moves it.

A term that depends on the state is linearised once, for a batch of changes: one change for the
Jacobian's product, and all of a cell's basis functions, or its neighbours', for its blocks.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmflow.conditions import Region
from hmmflow.flow.equations.law import Law, magnitude, states_of
from hmmflow.flow.equations.operators import FluidMotion, Forcing, Operators
from hmmflow.flow.equations.scalars import ScalarValues
from hmmflow.records import Array
from hmmflow.states import LocalFluid

LEAST_COUPLING = 1e-6
"""The share of the state's effects that stands for none, and still sets a pressure level."""
DIFFERENCE_STEP = 1e-5
"""Of the law's scales of temperature and pressure."""


class Changes(NamedTuple):
    """A batch of changes in some cells, at all of their points or at their facets' alone.

    Either way the last T of the points are the facets'.
    """

    cells: slice
    points: slice
    velocity: Array
    """(cells, batch, d, points)"""
    strain: Array
    """(cells, batch, s, strain's points). With all points, they include those of slipping walls."""
    outward: Array
    """(cells, batch, T): û·n."""
    scalars: ScalarValues
    """With the batch as their second axis."""

    @property
    def facets(self) -> slice:
        return slice(-self.outward.shape[-1], None)

    def here(self, values: Array) -> Array:
        """(cells, 1, ..., points), of an array (C, ..., P)."""
        return values[self.cells, None, ..., self.points]

    def at_strain_points(self, values: Array) -> Array:
        """The same of an array that may also have the points of slipping walls."""
        return values[self.cells, None] if self.points.start == 0 else self.here(values)

    def on_facets(self, values: Array) -> Array:
        """(cells, 1, ..., T)"""
        return values[self.cells, None]

    def through(self, slopes: Array) -> Array:
        """(cells, batch, points): the change of a property with these slopes (C, 2, P)."""
        return np.sum(self.here(slopes) * self.scalars.state, axis=2)

    @property
    def strain_state(self) -> Array:
        """(cells, batch, 2, strain's points)"""
        state = self.scalars.state
        slips = self.strain.shape[-1] > state.shape[-1]
        return np.concatenate([state, state[..., self.facets]], axis=-1) if slips else state


@dataclass(frozen=True, eq=False)
class LocalLaw:
    """A law at the states of some points, for rates at the same points."""

    own: Law
    fluid: LocalFluid
    is_local = True

    @property
    def region(self) -> Region:
        return self.own.region

    def viscosity(self, rate: Array) -> Array:
        return self.fluid.viscosity(self.own, rate)

    def tangent(self, rate: Array) -> Array:
        return self.fluid.tangent(self.own, rate)

    def normal_stress(self, rate: Array) -> Array:
        return self.own.normal_stress(self.fluid.reduced(rate))

    def viscosity_modes(self, rate: Array) -> Array:
        raise TypeError("the errors of a law with states are found by shifting it")


class LocalState:
    """With a `coupling` under 1, the law sees only that share of the warming and the pressure."""

    def __init__(
        self,
        operators: Operators,
        law: Law,
        unknowns: Array,
        motion: FluidMotion,
        forcing: Forcing,
        time: float,
        coupling: float = 1.0,
    ) -> None:
        states = states_of(law)
        assert states is not None, "the problem was laid out for a law with states"
        self.operators, self.scalars, self.states = operators, operators.scalars, states
        self.unknowns, self.motion = unknowns, motion
        self.coupling = max(coupling, LEAST_COUPLING)
        self._pressure_level = forcing.pressure_level
        self.driving = self.scalars.boundaries.driving(time)
        self.values = self.scalars.values(unknowns, self.driving.warming)
        self.outward = operators.outward_velocity(motion)
        inner, inlets = operators.domain.is_inner, operators.domain.inlets(forcing.wall_velocity)
        self.enters = np.stack([inner | inlets, inner], axis=1) & (self.outward < 0)[:, None]
        """(C, 2, T): where the upwind value is the one beyond."""
        own = self.values.state
        upwind = np.where(self.enters, self.values.beyond, own[..., operators.facets])
        self._everywhere = np.concatenate([own, upwind], axis=-1)
        self._fluid = self._at(self._everywhere)
        self.fluid, self.upwind = self._split(self._fluid)
        """(C, P) and (C, T)."""
        self.law = LocalLaw(operators.viscous_part(law), self._at_strain_points(self.fluid))

    @property
    def temperature(self) -> Array:
        """(C, P): as the law sees it."""
        return self.states.temperature + self.coupling * self.values.state[:, 0]

    @property
    def pressure(self) -> Array:
        return self.coupling * (self.values.state[:, 1] + self._pressure_level)

    @property
    def slopes(self) -> LocalFluid:
        """(C, 2, P): of each property, by the warming and by the pressure."""
        return self._slopes[0]

    @property
    def upwind_slopes(self) -> LocalFluid:
        return self._slopes[1]

    @cached_property
    def viscosity_slopes(self) -> Array:
        """(C, 2, strain's points)"""
        rate, slopes, law = magnitude(self.motion.strain), self.slopes, self.law
        by_viscosity, by_time, by_thinning, *_ = self._at_strain_points(slopes)
        viscosity, thinned = law.viscosity(rate), law.fluid.thinned(law.own, rate)
        total = viscosity[:, None] * (by_viscosity + thinned[:, None] * by_thinning)
        return total + (law.tangent(rate) - viscosity)[:, None] * by_time

    def changes(self, change: Array, moved: FluidMotion) -> Changes:
        """A batch of one, from a change of the unknowns and its motion."""
        scalars = ScalarValues._make(each[:, None] for each in self.scalars.values(change))
        flow = (moved.velocity, moved.strain, self.operators.outward_velocity(moved))
        velocity, strain, outward = (each[:, None] for each in flow)
        return Changes(slice(None), self.operators.cell_points, velocity, strain, outward, scalars)

    def stress_change(self, by: Changes) -> Array:
        """(cells, batch, s, strain's points): of the viscous stress, through the state alone."""
        viscosity = np.sum(by.at_strain_points(self.viscosity_slopes) * by.strain_state, axis=2)
        return viscosity[:, :, None] * by.at_strain_points(self.motion.strain)

    def upwind_change(self, slopes: Array, by: Changes) -> Array:
        """(cells, batch, T): of a property of the upwind fluid with these slopes (C, 2, T)."""
        own = by.scalars.state[..., by.facets]
        state = np.where(by.on_facets(self.enters), by.scalars.beyond, own)
        return np.sum(by.on_facets(slopes) * state, axis=2)

    def log_changes(self, change: Array) -> Array:
        """(C, 2, P): of the viscosity at rest, by the warming's change and by the pressure's."""
        return self.slopes.log_viscosity * self.scalars.values(change).state

    def mass_flux(self) -> Array:
        """(C, T): ρ̂ û·n dS / ρ₀."""
        return self.upwind.density * self.outward * self.operators.rule.areas

    def mass_flux_change(self, by: Changes) -> Array:
        density = self.upwind_change(self.upwind_slopes.density, by)
        flux = density * by.on_facets(self.outward) + by.on_facets(self.upwind.density) * by.outward
        return flux * by.on_facets(self.operators.rule.areas)

    def _at(self, state: Array) -> LocalFluid:
        warming, pressure = self.coupling * state.swapaxes(0, 1)
        pressure += self.coupling * self._pressure_level
        fluid = self.states.at(self.states.temperature + warming, pressure)
        return fluid._replace(heat=fluid.heat / self.coupling)

    @cached_property
    def _slopes(self) -> tuple[LocalFluid, LocalFluid]:
        problem, state = self.operators.domain.problem, self._everywhere
        slopes = np.zeros((len(self._fluid), *state.shape))
        for axis, varies in enumerate((problem.heating, problem.response.feels_pressure)):
            if varies:
                size = DIFFERENCE_STEP * self.states.scales[axis] / self.coupling
                step = size * np.eye(2)[axis, :, None]
                difference = np.subtract(self._at(state + step), self._at(state - step))
                slopes[:, :, axis] = difference / (2 * size)
        return self._split(LocalFluid._make(slopes))

    def _split(self, fluid: LocalFluid) -> tuple[LocalFluid, LocalFluid]:
        count = self.operators.cell_points.stop
        inside = LocalFluid._make(each[..., :count] for each in fluid)
        return inside, LocalFluid._make(each[..., count:] for each in fluid)

    def _at_strain_points(self, fluid: LocalFluid) -> LocalFluid:
        if len(self.operators.lifts) == 1:
            return fluid
        facets = self.operators.facets
        return LocalFluid._make(np.concatenate([x, x[..., facets]], axis=-1) for x in fluid)
