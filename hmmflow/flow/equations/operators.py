"""The discontinuous Galerkin velocity gradient with lifted jumps, and its transpose.

At a facet point the velocity gradient gains the lifting (û − u) ⊗ n / depth. The numerical flux û
is the mean of the two sides or the boundary's value, and the depth is the point's volume weight
over its area weight. Facet integrals thus become part of one sum over a cell's points, with no
penalty to tune. A Navier wall adds points with the strain (slip velocity)/b and the weight b dS.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import Law, ViscousPart, dot, modes_of, strain_map
from hmmflow.flow.equations.openings import OpeningTension
from hmmflow.flow.equations.scalars import Scalars
from hmmflow.records import Array

HOOP = 2
"""The component of an axisymmetric flow's strain that lies around the axis."""


class Forcing(NamedTuple):
    """The driving at one time."""

    wall_velocity: Array
    """(C, d, T)"""
    pressure: Array
    """(C, T): on the openings."""
    load: Array
    """(C, d, n): the work of the body force and of that pressure on each basis function."""
    pressure_level: float
    """As in `Driving`."""


class FluidMotion(NamedTuple):
    """A velocity field at the quadrature points."""

    velocity: Array
    """(C, d, P)"""
    gradient: Array
    """(C, d, d, P): ∂u_i/∂x_j within the cell."""
    deficit: Array
    """(C, d, T): û − u."""
    strain: Array
    """(C, s, P), followed by T more points if any wall slips."""
    divergence: Array
    """(C, P), jumps included."""


class Lift(NamedTuple):
    """How the jumps at the facet points add to the strain at some T points."""

    points: slice
    matrix: Array
    """(C, s, d, T)"""


class Operators:
    """From the unknowns to the velocity and strain at the points, and from stresses back."""

    def __init__(self, domain: Domain, space: Space) -> None:
        self.domain, self.space, self.rule = domain, space, domain.quadrature
        self.dimension, self.facets = self.space.dimension, self.rule.facets
        self.strain_map = strain_map(self.dimension, domain.problem.axisymmetric)
        self.diagonals = self.dimension + domain.problem.axisymmetric
        """How many of a strain vector's first components are normal strains."""
        self.cell_points = slice(0, self.space.point_count)
        self.closing, slipping = domain.projectors()
        self.inner = domain.is_inner[:, None].astype(float)
        self.upwind_areas = self.rule.areas * (1 + domain.is_inner)
        self.skew = 0.0 if domain.problem.is_compressible else 0.5
        """The coefficient of u div u in the convective term."""
        self.weights = self.rule.weights
        """The weights of the strain's points."""
        self.lifts = [self._lift(self.facets, self.closing, self.rule.depths)]
        if (slips := slipping.any(axis=(1, 2))).any():
            lengths = np.where(slips, domain.slip_lengths, 1.0)
            self.weights = np.hstack([self.weights, slips * lengths * self.rule.areas])
            self.lifts.append(self._lift(slice(self.facets.stop, None), slipping, lengths))
        self._strain_map = self.strain_map.reshape(-1, self.dimension**2)
        cells, points = np.divmod(domain.topology.twin_points, self.rule.areas.shape[1])
        rows = cells[:, None] * self.dimension + np.arange(self.dimension)[:, None]
        self._twins = rows * self.rule.areas.shape[1] + points[:, None]
        self._initial_forcing = self._forcing(0.0)

    def _lift(self, points: slice, projector: Array, depths: Array) -> Lift:
        slopes = self.rule.normals / depths[:, None]
        of_jump = np.einsum("sij,cjt->csit", self.strain_map, slopes)
        return Lift(points, np.einsum("csit,ciat->csat", of_jump, projector))

    @cached_property
    def opening_tension(self) -> OpeningTension:
        return OpeningTension(self.domain, self.space)

    @cached_property
    def scalars(self) -> Scalars:
        return Scalars(self.domain, self.space)

    def viscous_part(self, law: Law) -> Law:
        """What gives the viscous stress at the strain's points."""
        if not modes_of(law):
            return law
        is_in_layer = np.arange(self.weights.shape[1]) >= self.cell_points.stop
        return ViscousPart(law, is_in_layer & (self.weights > 0))

    def smooth_strain(self, velocity: Array, gradient: Array) -> Array:
        """(C, s, P): the strain within the cells, without their jumps."""
        strain = self._strain_map @ gradient.reshape(len(gradient), self.dimension**2, -1)
        if (inverse_radii := self.rule.inverse_radii) is not None:
            strain[:, HOOP] = math.sqrt(2) * velocity[:, 1] * inverse_radii
        return strain

    def forcing(self, time: float, ramp: float = 1.0) -> Forcing:
        """The driving at this time, times the share of it that acts."""
        full = self._forcing(time) if self.domain.problem.varies_in_time else self._initial_forcing
        return full if ramp == 1 else Forcing._make(ramp * np.asarray(x) for x in full)

    def _forcing(self, time: float) -> Forcing:
        driving = self.domain.driving(time)
        push = self.rule.normals * (driving.pressure * self.rule.areas)[:, None]
        on_facets = push @ self.space.values[..., self.facets].swapaxes(1, 2)
        load = self.space.project(driving.body_force) - on_facets
        return Forcing(driving.wall_velocity, driving.pressure, load, driving.pressure_level)

    def motion(self, unknowns: Array, wall_velocity: Array | float = 0.0) -> FluidMotion:
        """Of unknowns (C, block) and the walls' velocity (C, d, T); linear in both together."""
        coefficients = self.space.field("velocity", unknowns)
        velocity = coefficients @ self.space.values
        gradient = self.space.gradient(coefficients)
        own = np.ascontiguousarray(velocity[..., self.facets])
        jump = self.inner * own.take(self._twins) + wall_velocity - own
        strain = self.smooth_strain(velocity, gradient)
        if len(self.lifts) > 1:
            strain = np.pad(strain, [(0, 0), (0, 0), (0, own.shape[-1])])
        for lift in self.lifts:
            strain[..., lift.points] += np.einsum("csat,cat->cst", lift.matrix, jump)
        divergence = strain[:, : self.diagonals, self.cell_points].sum(axis=1) / math.sqrt(2)
        deficit = np.einsum("ciat,cat->cit", self.closing, jump)
        return FluidMotion(velocity, gradient, deficit, strain, divergence)

    def work(
        self, stress: Array | None, force: Array | None = None, on_deficit: Array | None = None
    ) -> Array:
        """(C, d, n): Σ w stress·e(v) + Σ force·v + Σ on_deficit·(v̂ − v), for each basis function.

        This is the transpose of `motion`. The last two arguments include their weights.
        """
        space, shape = self.space, (self.space.cell_count, self.dimension)
        force = np.zeros((*shape, space.point_count)) if force is None else force.copy()
        on_jump = np.zeros(self._twins.shape)
        result = np.zeros((*shape, space.values.shape[1]))
        if on_deficit is not None:
            on_jump += np.einsum("ciat,cit->cat", self.closing, on_deficit)
        if stress is not None:
            on_jump += self.traction(stress)
            weighted = stress[..., self.cell_points] * self.rule.weights[:, None]
            if (inverse_radii := self.rule.inverse_radii) is not None:
                force[:, 1] += math.sqrt(2) * weighted[:, HOOP] * inverse_radii
            tensor = (self._strain_map.T @ weighted).reshape(*shape, -1)
            result += tensor @ space.gradients.reshape(*space.values.shape[:2], -1).swapaxes(1, 2)
        force[..., self.facets] += self.inner * on_jump.take(self._twins) - on_jump
        return result + force @ space.values.swapaxes(1, 2)

    def traction(self, stress: Array) -> Array:
        """(C, d, T): σ n dS, as far as it does work on the jump at each facet point."""
        total = np.zeros(self._twins.shape)
        for lift in self.lifts:
            weighted = stress[..., lift.points] * self.weights[:, None, lift.points]
            total += np.einsum("csat,cst->cat", lift.matrix, weighted)
        return total

    def outward_velocity(self, motion: FluidMotion) -> Array:
        """(C, T): û·n."""
        return dot(motion.velocity[..., self.facets] + motion.deficit, self.rule.normals)
