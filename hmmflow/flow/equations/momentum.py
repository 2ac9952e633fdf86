"""The discrete equations, multiplied by Re.

At a facet point the velocity gradient gains (û − u) ⊗ n / depth, where û is the mean of the two
sides or the boundary's value. With the strain e of that gradient, the weak form is one sum over
all points: Σ w [η(|e|) e·e(v) − p div v − q div u + ρ Re (u·∇u)·v − Re g·v] = 0. For a constant
viscosity it is the symmetric interior penalty method; for any rising law it is the gradient of a
convex energy. A slip wall adds points with the strain (slip velocity)/b and the weight b dS.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import dot, strain_map
from hmmflow.records import Array


@dataclass(frozen=True)
class Forcing:
    """The driving at one time."""

    wall_velocity: Array
    """(C, d, T)"""
    pressure: Array
    """(C, T): on the openings."""
    load: Array
    """(C, d, n): the work of the body force and of that pressure on each basis function."""

    def scaled(self, factor: float) -> Forcing:
        if factor == 1:
            return self
        return Forcing(factor * self.wall_velocity, factor * self.pressure, factor * self.load)


@dataclass(frozen=True)
class Motion:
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


@dataclass(frozen=True)
class Lift:
    """How the jumps at the facet points add to the strain at some T points."""

    points: slice
    matrix: Array
    """(C, s, d, T)"""


class Equations:
    def __init__(self, domain: Domain) -> None:
        self.domain, self.rule = domain, domain.quadrature
        self.space = Space(self.rule, domain.problem.degree)
        self.dimension, self.facets = self.space.dimension, self.rule.facets
        self.cell_points = slice(0, self.space.point_count)
        self.closing, slipping = domain.projectors()
        self.inner = domain.is_inner[:, None].astype(float)
        self.upwind_areas = self.rule.areas * (1 + domain.is_inner)
        self.weights = self.rule.weights
        """The weights of the strain's points."""
        self.lifts = [self._lift(self.facets, self.closing, self.rule.depths)]
        if (slips := slipping.any(axis=(1, 2))).any():
            lengths = np.where(slips, domain.slip_lengths, 1.0)
            self.weights = np.hstack([self.weights, slips * lengths * self.rule.areas])
            self.lifts.append(self._lift(slice(self.facets.stop, None), slipping, lengths))
        self._strain_map = strain_map(self.dimension).reshape(-1, self.dimension**2)
        cells, points = np.divmod(domain.topology.twin_points, self.rule.areas.shape[1])
        rows = cells[:, None] * self.dimension + np.arange(self.dimension)[:, None]
        self._twins = rows * self.rule.areas.shape[1] + points[:, None]
        self._varies = domain.problem.varies_in_time
        self._initial_forcing = self._forcing(0.0)

    def _lift(self, points: slice, projector: Array, depths: Array) -> Lift:
        slopes = self.rule.normals / depths[:, None]
        of_jump = np.einsum("sij,cjt->csit", strain_map(self.dimension), slopes)
        return Lift(points, np.einsum("csit,ciat->csat", of_jump, projector))

    def forcing(self, time: float) -> Forcing:
        return self._forcing(time) if self._varies else self._initial_forcing

    def _forcing(self, time: float) -> Forcing:
        driving = self.domain.driving(time)
        push = self.rule.normals * (driving.pressure * self.rule.areas)[:, None]
        on_facets = push @ self.space.values[..., self.facets].swapaxes(1, 2)
        load = self.space.project(driving.body_force) - on_facets
        return Forcing(driving.wall_velocity, driving.pressure, load)

    def motion(self, unknowns: Array, wall_velocity: Array | float = 0.0) -> Motion:
        """Linear in its two arguments together."""
        coefficients = self.space.velocity(unknowns)
        velocity = coefficients @ self.space.values
        gradient = self.space.gradient(coefficients)
        own = np.ascontiguousarray(velocity[..., self.facets])
        jump = self.inner * own.take(self._twins) + wall_velocity - own
        strain = self._strain_map @ gradient.reshape(len(gradient), self.dimension**2, -1)
        if len(self.lifts) > 1:
            strain = np.pad(strain, [(0, 0), (0, 0), (0, own.shape[-1])])
        for lift in self.lifts:
            strain[..., lift.points] += np.einsum("csat,cat->cst", lift.matrix, jump)
        divergence = strain[:, : self.dimension, self.cell_points].sum(axis=1) / math.sqrt(2)
        deficit = np.einsum("ciat,cat->cit", self.closing, jump)
        return Motion(velocity, gradient, deficit, strain, divergence)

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

    def with_pressure(self, stress: Array, unknowns: Array) -> Array:
        """The stress vector of −p I + τ."""
        total = stress.copy()
        pressure = self.space.pressure_values(unknowns)
        total[:, : self.dimension, self.cell_points] -= pressure[:, None] / math.sqrt(2)
        return total

    def continuity(self, divergence: Array) -> Array:
        """−Σ w q div u for each pressure function q."""
        weighted = (divergence * self.rule.weights)[..., None]
        return -(self.space.values[:, : self.space.pressure_size] @ weighted)[..., 0]

    def outward_velocity(self, motion: Motion) -> Array:
        """(C, T): û·n."""
        return dot(motion.velocity[..., self.facets] + motion.deficit, self.rule.normals)

    def convection(self, motion: Motion) -> Array:
        """(C, d, P): u·∇u times the weights, upwinded, with Temam's ½ u div u for stability."""
        inflow = np.minimum(self.outward_velocity(motion), 0)
        return self._transport(motion, inflow, motion)

    def convection_change(self, motion: Motion, change: Motion) -> Array:
        """The derivative of `convection` along a change of the motion."""
        outward = self.outward_velocity(motion)
        carried = self._transport(motion, np.minimum(outward, 0), change)
        inflow_change = (outward < 0) * self.outward_velocity(change)
        return carried + self._transport(change, inflow_change, motion)

    def _transport(self, wind: Motion, inflow: Array, carried: Motion) -> Array:
        result = np.einsum("cijp,cjp->cip", carried.gradient, wind.velocity)
        result += carried.velocity * (wind.divergence / 2)[:, None]
        result *= self.rule.weights[:, None]
        result[..., self.facets] += (inflow * self.upwind_areas)[:, None] * carried.deficit
        return result

    def balance(self, unknowns: Array, motion: Motion, stress: Array, force: Array) -> Array:
        """(C, block): the momentum and continuity equations, without their load."""
        momentum = self.work(self.with_pressure(stress, unknowns), force)
        return self.space.join(momentum, self.continuity(motion.divergence))
