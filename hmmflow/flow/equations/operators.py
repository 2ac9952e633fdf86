"""The discontinuous Galerkin velocity gradient with lifted jumps, and its transpose.

At a facet point the velocity gradient gains the lifting (û − u) ⊗ n / depth. The numerical flux û
is the mean of the two sides or the boundary's value, and the depth is the point's volume weight
over its area weight. Facet integrals thus become part of one sum over a cell's points, with no
penalty to tune. A Navier wall adds points with the strain (slip velocity)/b and the weight b dS.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hmmflow.flow.cores import by_chunks
from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import Law, ViscousPart, dot, modes_of, strain_map
from hmmflow.flow.equations.openings import OpeningTension
from hmmflow.flow.equations.rotation import rotate_traces
from hmmflow.flow.equations.scalars import Scalars
from hmmflow.records import Array
from hmmflow.states import ViscousLaw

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
    """The pressure that all openings share; see `Driving`."""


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
    """Maps the unknowns to the velocity and strain at the points, and stresses back to rows."""

    def __init__(self, domain: Domain, space: Space) -> None:
        self.domain, self.space, self.rule = domain, space, domain.quadrature
        self.dimension, self.facets = self.space.dimension, self.rule.facets
        self.strain_map = strain_map(self.dimension, domain.problem.axisymmetric)
        self.diagonals = self.dimension + domain.problem.axisymmetric
        """How many of a strain vector's first components are normal strains."""
        self.cell_points = slice(0, self.space.point_count)
        self.closing, slipping = self.by_cells(domain.projectors)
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

        def matrix(cells: slice) -> Array:
            of_jump = np.einsum("sij,cjt->csit", self.strain_map, slopes[cells])
            return np.einsum("csit,ciat->csat", of_jump, projector[cells])

        return Lift(points, self.by_cells(matrix))

    @cached_property
    def opening_tension(self) -> OpeningTension:
        return OpeningTension(self.domain, self.space)

    @cached_property
    def scalars(self) -> Scalars:
        return Scalars(self.domain, self.space)

    def viscous_part(self, law: Law) -> ViscousLaw:
        """Return the law that gives the viscous stress at the strain's points."""
        if not modes_of(law):
            return law
        is_in_layer = np.arange(self.weights.shape[1]) >= self.cell_points.stop
        return ViscousPart(law, is_in_layer & (self.weights > 0))

    def smooth_strain(self, velocity: Array, gradient: Array, cells: slice = slice(None)) -> Array:
        """(C, s, P): the strain within the cells, without their jumps."""
        strain = self._strain_map @ gradient.reshape(len(gradient), self.dimension**2, -1)
        if (inverse_radii := self.rule.inverse_radii) is not None:
            strain[:, HOOP] = math.sqrt(2) * velocity[:, 1] * inverse_radii[cells]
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

    def by_cells(self, function: Callable[[slice], Any]) -> Any:
        """Call a function on chunks of cells, and join its arrays for the whole mesh."""
        return by_chunks(function, self.space.cell_count, self.space.numbers_a_cell)

    def motion(self, unknowns: Array, wall_velocity: Array | float = 0.0) -> FluidMotion:
        """Evaluate the velocity. It is linear in unknowns (C, block) and walls' (C, d, T)."""
        space, coefficients = self.space, self.space.field("velocity", unknowns)
        velocity = self.by_cells(lambda cells: coefficients[cells] @ space.values[cells])
        own = np.ascontiguousarray(velocity[..., self.facets])
        jumps = self._across(own)
        jumps += wall_velocity

        def strained(cells: slice) -> tuple[Array, ...]:
            gradient, jump = space.gradient(coefficients[cells], cells), jumps[cells]
            strain = self.smooth_strain(velocity[cells], gradient, cells)
            if len(self.lifts) > 1:
                strain = np.pad(strain, [(0, 0), (0, 0), (0, own.shape[-1])])
            for lift in self.lifts:
                strain[..., lift.points] += np.einsum("csat,cat->cst", lift.matrix[cells], jump)
            divergence = strain[:, : self.diagonals, self.cell_points].sum(axis=1) / math.sqrt(2)
            deficit = np.einsum("ciat,cat->cit", self.closing[cells], jump)
            return gradient, deficit, strain, divergence

        return FluidMotion(velocity, *self.by_cells(strained))

    def work(
        self, stress: Array | None, force: Array | None = None, on_deficit: Array | None = None
    ) -> Array:
        """(C, d, n): Σ w stress·e(v) + Σ force·v + Σ on_deficit·(v̂ − v), for each basis function.

        This is the transpose of `motion`. The last two arguments include their weights.
        """
        space, rule = self.space, self.rule
        on_jump = np.zeros(self._twins.shape) if stress is None else self.traction(stress)
        if on_deficit is not None:
            on_jump += np.einsum("ciat,cit->cat", self.closing, on_deficit)
        on_traces = self._across(on_jump)

        def tested(cells: slice) -> Array:
            values = space.values[cells]
            total = np.zeros((len(values), self.dimension, space.point_count))
            total[..., self.facets] = on_traces[cells]
            if force is not None:
                total += force[cells]
            if stress is None:
                return total @ values.mT
            weighted = stress[cells, :, self.cell_points] * rule.weights[cells, None]
            if rule.inverse_radii is not None:
                total[:, 1] += math.sqrt(2) * weighted[:, HOOP] * rule.inverse_radii[cells]
            return total @ values.mT + space.against_gradients(self._strain_map.T @ weighted, cells)

        return self.by_cells(tested)

    def _across(self, vectors: Array) -> Array:
        """(C, d, T): the neighbour's, or zero on a boundary, less the cell's own."""
        beyond = self.by_cells(lambda cells: self.inner[cells] * vectors.take(self._twins[cells]))
        return np.subtract(rotate_traces(self.domain.topology, beyond), vectors, out=beyond)

    def traction(self, stress: Array) -> Array:
        """(C, d, T): σ n dS, as far as it does work on the jump at each facet point."""

        def of_lift(lift: Lift, cells: slice) -> Array:
            weighted = stress[cells, :, lift.points] * self.weights[cells, None, lift.points]
            return np.einsum("csat,cst->cat", lift.matrix[cells], weighted)

        return self.by_cells(lambda cells: sum(of_lift(lift, cells) for lift in self.lifts))

    def outward_velocity(self, motion: FluidMotion) -> Array:
        """(C, T): û·n."""
        traces, normals = motion.velocity[..., self.facets], self.rule.normals
        return self.by_cells(lambda at: dot(traces[at] + motion.deficit[at], normals[at]))
