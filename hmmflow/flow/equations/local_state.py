"""The fluid at each quadrature point's temperature and pressure, and how a change moves it.

A term that depends on the state is linearised once, for a batch of changes: one change for the
Jacobian's product, and all of a cell's basis functions, or its neighbours', for its blocks.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmflow.flow.equations.law import Law, magnitude, states_of
from hmmflow.flow.equations.operators import FluidMotion, Forcing, Operators
from hmmflow.flow.equations.scalars import STATE, ScalarValues
from hmmflow.records import Array
from hmmflow.states import LocalFluid, ViscousLaw

LEAST_COUPLING = 1e-6
"""The share of the state's effects that counts as none. It is not zero, so that a closed domain
still has a pressure level."""
DIFFERENCE_STEP = 1e-5
"""The step of central differences, over the law's scales of temperature and pressure. It is about
the cube root of the machine precision, which balances truncation against round-off."""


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
    """The temperature and the pressure, with the batch as their second axis."""

    @property
    def facets(self) -> slice:
        return slice(-self.outward.shape[-1], None)

    def here(self, values: Array) -> Array:
        """Cut an array (C, ..., P) to these cells and points, as (cells, 1, ..., points)."""
        return values[self.cells, None, ..., self.points]

    def at_strain_points(self, values: Array) -> Array:
        """Like `here`, for an array that may also have the points of slipping walls."""
        return values[self.cells, None] if self.points.start == 0 else self.here(values)

    def on_facets(self, values: Array) -> Array:
        """Cut an array (C, ..., T) to these cells, as (cells, 1, ..., T)."""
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

    own: ViscousLaw
    fluid: LocalFluid
    is_local = True

    def viscosity(self, rate: Array) -> Array:
        return self.fluid.viscosity(self.own, rate)

    def tangent(self, rate: Array) -> Array:
        return self.fluid.tangent(self.own, rate)

    def normal_stress(self, rate: Array) -> Array:
        return self.own.normal_stress(self.fluid.reduced(rate))


class LocalState:
    """The fluid's properties at the temperature and the pressure of each quadrature point.

    The warming is the temperature less the fluid's own. With a `coupling` under 1, the law sees
    only that share of the warming and of the pressure, which Newton's continuation uses.
    """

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
        """The properties in the cells (C, P), and upwind of the facet points (C, T)."""
        self.law = LocalLaw(operators.viscous_part(law), self._at_strain_points(self.fluid))

    @property
    def temperature(self) -> Array:
        """(C, P): the temperature that the law sees."""
        return self.states.temperature + self.coupling * self.values.state[:, 0]

    @property
    def pressure(self) -> Array:
        return self.coupling * (self.values.state[:, 1] + self._pressure_level)

    @property
    def slopes(self) -> LocalFluid:
        """(C, 2, P): the derivatives of each property by the warming and by the pressure."""
        return self._slopes[0]

    @property
    def upwind_slopes(self) -> LocalFluid:
        return self._slopes[1]

    @cached_property
    def viscosity_slopes(self) -> Array:
        """(C, 2, strain's points): the derivatives of η at a fixed shear rate."""
        rate, slopes, law = magnitude(self.motion.strain), self.slopes, self.law
        by_viscosity, by_time, by_thinning, *_ = self._at_strain_points(slopes)
        viscosity, thinned = law.viscosity(rate), law.fluid.thinned(law.own, rate)
        total = viscosity[:, None] * (by_viscosity + thinned[:, None] * by_thinning)
        return total + (law.tangent(rate) - viscosity)[:, None] * by_time

    def changes(self, change: Array, moved: FluidMotion) -> Changes:
        """Make a batch of one from a change of the unknowns and its motion."""
        scalars = ScalarValues._make(each[:, None] for each in self.scalars.values(change))
        flow = (moved.velocity, moved.strain, self.operators.outward_velocity(moved))
        velocity, strain, outward = (each[:, None] for each in flow)
        return Changes(slice(None), self.operators.cell_points, velocity, strain, outward, scalars)

    def stress_change(self, by: Changes) -> Array:
        """(cells, batch, s, strain's points): the viscous stress's change through the state."""
        viscosity = np.sum(by.at_strain_points(self.viscosity_slopes) * by.strain_state, axis=2)
        return viscosity[:, :, None] * by.at_strain_points(self.motion.strain)

    def upwind_change(self, slopes: Array, by: Changes) -> Array:
        """(cells, batch, T): the change of an upwind property with these slopes (C, 2, T)."""
        own = by.scalars.state[..., by.facets]
        state = np.where(by.on_facets(self.enters), by.scalars.beyond, own)
        return np.sum(by.on_facets(slopes) * state, axis=2)

    def log_changes(self, change: Array) -> Array:
        """(C, 2, P): the change of log η at rest, through the warming and through the pressure."""
        return self.slopes.log_viscosity * self.scalars.values(change).state

    def step_size(self, change: Array) -> tuple[Array, float]:
        """Return the change (C, P) of log η at rest, and the largest change of log η or log ρ."""
        state = self.scalars.values(change).state
        logs = np.sum(self.slopes.log_viscosity * state, axis=1)
        density = np.sum(self.slopes.density * state, axis=1) / self.fluid.density
        return logs, float(max(np.abs(logs).max(), np.abs(density).max()))

    def divide_by_storage(self, rows: Array, heat_storage: Array | None = None) -> None:
        """Turn the rows of energy and mass into rates of change of the warming and the pressure.

        The two share a 2 × 2 mass matrix, whose first row is `heat_storage` (C, 2, P). It is
        inverted point by point, which is exact where the properties are uniform in a cell.
        """
        space, problem = self.operators.space, self.operators.domain.problem
        sources = self.scalars.values(rows).state
        storage = np.zeros((*self.fluid.density.shape, 2, 2)) + np.eye(2)
        if heat_storage is not None:
            storage[..., 0, :] = heat_storage.mT
        if problem.is_compressible and self.slopes.density[:, 1].all():
            storage[..., 1, :] = -self.slopes.density.mT / problem.inertia
        else:
            sources[:, 1] = 0
        solved: Array = np.linalg.solve(storage, sources.mT[..., None]).astype(float)
        for name, rate in zip(STATE, space.project(solved[..., 0].mT).swapaxes(0, 1), strict=True):
            if name in space.slices:
                rows[:, space.slices[name]] = rate[:, : space.shapes[name][1]]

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
