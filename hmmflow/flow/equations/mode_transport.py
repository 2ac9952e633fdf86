"""The terms of `Conformation` for one mode, and their derivatives at the quadrature points."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmflow.flow.elements.polynomials import polynomial_count
from hmmflow.flow.equations.balance import Linearisation
from hmmflow.flow.equations.elastic_stress import ElasticStress
from hmmflow.flow.equations.local_state import Changes
from hmmflow.flow.equations.log_conformation import LogConformation, apply
from hmmflow.flow.equations.operators import HOOP, FluidMotion
from hmmflow.flow.equations.rotation import rotate_traces
from hmmflow.records import Array

DAMPING = 10.0
"""In each cell the part of Ψ of the highest degree decays at this many times its mean square, over
λ. In a resolved flow that term is of order h^(3k). In a cell at a sharp corner it restrains the
wiggles that exp Ψ would amplify. The value changes the confined cylinder's drag by 0.002%."""


class Inflow:
    """The n facet points where fluid enters, each given by its cell and its facet point.

    In a developed flow nothing changes along the stream. So the conformation's equation holds on
    the inlet without its advection, under the gradient of the inlet's own profile. That condition
    is imposed weakly, with the weight λ |u·n|. For a weak flow this is upwinding from the developed
    value; but it needs no such value, and holds as well for a profile that changes in time or is
    unknown.

    `places` numbers those points among all P of the cell. The gradient is a `size` × `size` matrix.
    """

    def __init__(self, at: Linearisation, size: int) -> None:
        domain, rule, walls = at.operators.domain, at.operators.rule, at.forcing.wall_velocity
        outward = at.operators.outward_velocity(at.motion)
        self.cells, self.points = np.nonzero(domain.inlets(walls) & (outward < 0))
        self.places = rule.facets.start + self.points
        self.areas = rule.areas[self.cells, self.points]
        self.fluxes = -outward[self.cells, self.points] * self.areas
        self._size, normals = size, rule.normals[self.cells, :, self.points].T
        along = normals[:, None] * normals
        tangential = np.eye(len(normals))[..., None] - along
        is_open = domain.is_open[self.cells, self.points]
        self.by_gradient = np.einsum("ikn,ljn->ijkln", along * is_open, tangential)
        """(d, d, d, d, n): at an opening the profile is the flow's own, and has no cross-stream."""
        given = domain.wall_gradient(at.point.time, self.cells, self.points) * at.point.ramp
        self.gradient = self.gradient_change(at.motion)
        """(size, size, n)"""
        hoop = np.zeros(len(self.cells))
        if rule.inverse_radii is not None:
            hoop = walls[self.cells, 1, self.points] * rule.inverse_radii[self.cells, self.places]
            self.gradient[2, 2] = hoop
        self.gradient[: len(along), : len(along)] += given - along * (np.trace(given) + hoop)

    def gradient_change(self, moved: FluidMotion) -> Array:
        own = moved.gradient[self.cells, ..., self.places]
        gradient = np.zeros((self._size, self._size, len(own)))
        dimension = own.shape[1]
        gradient[:dimension, :dimension] = np.einsum("ijkln,nkl->ijn", self.by_gradient, own)
        return gradient


class Carrier(NamedTuple):
    """A velocity field or its change, in the form that the modes' equations need."""

    velocity: Array
    """(C, d, P)"""
    gradient: Array
    """(size, size, C, P): lifted, and with the hoop strain."""
    outward: Array
    """(C, T): û·n."""
    inlet_gradient: Array
    """(size, size, n): what the motion adds to the developed gradient."""


class Advection:
    """What the transport equations of all modes share: the flow that carries them."""

    def __init__(self, at: Linearisation, elastic: ElasticStress) -> None:
        self.operators = operators = at.operators
        self.elastic, self.state = elastic, at.state
        self.unknowns, self.strain = at.point.unknowns, at.motion.strain
        self.shift = at.point.shift / operators.domain.problem.inertia
        """The coefficient of Ψ in ∂Ψ/∂t."""
        self.size = elastic.conformations[0].size
        self.inflow = Inflow(at, self.size)
        self.carrier = self.of(at.motion)
        is_upwind = (self.carrier.outward < 0) & operators.domain.is_inner
        self.upwind_areas = is_upwind * operators.rule.areas
        """(C, T): where the fluid comes from a neighbour."""
        lower = polynomial_count(operators.dimension, operators.space.frames.degree - 1)
        self.is_highest = np.arange(elastic.basis.shape[1]) >= lower
        self.gradients = operators.space.gradients[:, : elastic.basis.shape[1]]
        self.advected = np.einsum("cndp,cdp->cnp", self.gradients, at.motion.velocity)
        """(C, polynomials, P): u·∇φ."""

    def of(self, motion: FluidMotion) -> Carrier:
        operators, rule, dimension = self.operators, self.operators.rule, self.operators.dimension
        gradient = np.zeros((self.size, self.size, *rule.weights.shape))
        in_plane = np.moveaxis(gradient[:dimension, :dimension], 2, 0)
        in_plane[:] = motion.gradient
        slopes = rule.normals / rule.depths[:, None]
        in_plane[..., operators.facets] += motion.deficit[:, :, None] * slopes[:, None]
        if rule.inverse_radii is not None:
            gradient[HOOP, HOOP] = motion.velocity[:, 1] * rule.inverse_radii
        outward = operators.outward_velocity(motion)
        return Carrier(motion.velocity, gradient, outward, self.inflow.gradient_change(motion))

    def jumps(self, values: Array) -> Array:
        """(components, C, T): the neighbour's less the cell's, of values (components, C, P)."""
        own = values[..., self.operators.facets]
        topology = self.operators.domain.topology
        beyond = own.reshape(len(own), -1).take(topology.twin_points, axis=1)
        rotate_traces(topology, beyond.swapaxes(0, 1), is_tensor=True)
        return beyond - own


class ModeTransport:
    """The rows of one mode's equation, and their derivatives.

    Arrays at the points are (components, ..., C, P), and coefficients are (C, components, n).
    """

    def __init__(self, advection: Advection, index: int) -> None:
        elastic, inflow = advection.elastic, advection.inflow
        self.advection, self.index, self.time = advection, index, elastic.times[index]
        self.scale = elastic.moduli[index] / 2
        self.coefficients = elastic.coefficients(advection.unknowns)[index]
        self._inside, logs = elastic.conformations[index], elastic.logs[index]
        self._entering = LogConformation(self._inside.mode, logs[:, inflow.cells, inflow.places])
        self._local_time: Array | float = self.time
        self._inlet_time: Array | float = self.time
        if advection.state:
            self._local_time = times = self.time * np.exp(advection.state.fluid.log_time)
            self._inlet_time = times[inflow.cells, inflow.places]
        self.jumps = advection.jumps(logs)
        self.highest = self.coefficients * advection.is_highest
        self.damping_factor = DAMPING / self.time * elastic.basis[:, :1, :1] ** 2
        self.damping = self.damping_factor * np.sum(self.highest**2, axis=(1, 2), keepdims=True)
        """(C, 1, 1): the rate at which the part of highest degree decays."""
        self.inlet_misfit = -self._entering.source(inflow.gradient, self._inlet_time)
        """(components, n): −F at the inlets."""

    def rows(self, past: Array) -> Array:
        """Return A(x), where ∂Ψ/∂t = shift × Ψ − past."""
        advection = self.advection
        rate = advection.shift * self.coefficients - past
        source = self._inside.source(advection.carrier.gradient, self._local_time)
        inside = (self.coefficients @ advection.advected).swapaxes(0, 1) - source
        at_inlets = advection.inflow.fluxes * (self.inlet_misfit + self._at_inlets(rate))
        rate += self.damping * self.highest
        return self._tested(rate, inside, advection.carrier.outward * self.jumps, at_inlets)

    def rows_change(self, change: Array, moved: Carrier) -> Array:
        """Differentiate `rows` along a change of the coefficients and of the motion."""
        advection, inflow = self.advection, self.advection.inflow
        values = (change @ advection.elastic.basis).swapaxes(0, 1)
        inside = (change @ advection.advected).swapaxes(0, 1) - apply(self.by_logs, values)
        inside += np.einsum("cadp,cdp->acp", self.slopes, moved.velocity)
        inside -= np.einsum("aijcp,ijcp->acp", self.by_gradient, moved.gradient)
        jumps = advection.carrier.outward * advection.jumps(values) + moved.outward * self.jumps
        entering = values[:, inflow.cells, inflow.places]
        misfit = advection.shift * entering - apply(self.inlet_by_logs, entering)
        misfit -= np.einsum("aijn,ijn->an", self.inlet_by_gradient, moved.inlet_gradient)
        fluxes = -moved.outward[inflow.cells, inflow.points] * inflow.areas
        at_inlets = inflow.fluxes * misfit + fluxes * self.steady_misfit
        along = np.sum(self.highest * change, axis=(1, 2), keepdims=True)
        rate = (advection.shift + self.damping * advection.is_highest) * change
        rate += 2 * self.damping_factor * along * self.highest
        return self._tested(rate, inside, jumps, at_inlets)

    def rows_by_state(self, by: Changes) -> Array:
        """(cells, batch, components, polynomials): the rows' change through the local λ."""
        assert self.advection.state is not None
        log_time = by.through(self.advection.state.slopes.log_time)
        terms = log_time[:, :, None] * by.here(self._by_log_time)
        return terms @ self.advection.elastic.basis[by.cells, None].mT

    @cached_property
    def _by_log_time(self) -> Array:
        """(C, components, P), weighted. The relaxation, which is F at rest, goes as 1/λ."""
        advection, inflow = self.advection, self.advection.inflow
        weights = advection.operators.rule.weights.copy()
        weights[inflow.cells, inflow.places] += self.time * inflow.fluxes
        at_rest = self._inside.source(0 * advection.carrier.gradient, self._local_time)
        return self.scale * (at_rest * weights).swapaxes(0, 1)

    def rate_of_change(self) -> Array:
        """Return the ∂Ψ/∂t at which the rows vanish."""
        advection, inflow = self.advection, self.advection.inflow
        traces = advection.elastic.basis[inflow.cells, :, inflow.places]
        mass = np.tile(np.eye(traces.shape[1]), (len(self.coefficients), 1, 1))
        weighted = self.time * inflow.fluxes[:, None] * traces
        np.add.at(mass, inflow.cells, weighted[:, :, None] * traces[:, None])
        steady = self.rows(advection.shift * self.coefficients)
        return -np.linalg.solve(mass, steady.mT).mT / self.scale

    @cached_property
    def steady_misfit(self) -> Array:
        """The factor on a change of the inlets' flux. A time step neglects that term."""
        return self.inlet_misfit * (self.advection.shift == 0)

    @cached_property
    def slopes(self) -> Array:
        """(C, components, d, P): ∇Ψ."""
        gradients = self.advection.gradients
        flat = self.coefficients @ gradients.reshape(*gradients.shape[:2], -1)
        return flat.reshape(*flat.shape[:2], *gradients.shape[2:])

    @cached_property
    def by_logs(self) -> Array:
        return self._inside.source_by_logs(self.advection.carrier.gradient, self._local_time)

    @cached_property
    def by_gradient(self) -> Array:
        return self._inside.source_by_gradient()

    @cached_property
    def inlet_by_logs(self) -> Array:
        return self._entering.source_by_logs(self.advection.inflow.gradient, self._inlet_time)

    @cached_property
    def inlet_by_gradient(self) -> Array:
        return self._entering.source_by_gradient()

    def _at_inlets(self, coefficients: Array) -> Array:
        inflow = self.advection.inflow
        traces = self.advection.elastic.basis[inflow.cells, :, inflow.places]
        return np.einsum("nam,nm->an", coefficients[inflow.cells], traces)

    def _tested(self, rate: Array, inside: Array, jumps: Array, at_inlets: Array) -> Array:
        advection, inflow = self.advection, self.advection.inflow
        operators = advection.operators
        weighted = inside * operators.rule.weights
        weighted[..., operators.facets] += advection.upwind_areas * jumps
        weighted[:, inflow.cells, inflow.places] += self.time * at_inlets
        return self.scale * (rate + weighted.swapaxes(0, 1) @ advection.elastic.basis.mT)
