"""The error that the mesh leaves in forces and flow rates, and the cells that it comes from.

The estimate is hierarchical: a multiple of each total's change when the degree rises. That
change equals the enriched residual weighted by the total's adjoint, but one solve serves all
totals. To it is added the error of the walls' shape, by Hadamard's shape derivative: moving a wall
outward by s acts like giving it the velocity −s ∂u/∂n.

Totals are tables (boundaries, d + 1): the force's components, and then the flow rate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmflow.flow.equations.law import dot, magnitude, yield_stress_of
from hmmflow.flow.equations.mass import continuity
from hmmflow.flow.equations.scalars import TEMPERATURE
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.linear.base import Inverse
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.plug import unyielded_fraction
from hmmflow.flow.results.totals import ROUND_OFF, Totals, boundary_totals, totals_change
from hmmflow.records import Array

SAFETY, SAFETY_DEGREE = 1.5, 3
"""The enriched flow has an error too: none if it is smooth, and at a re-entrant corner or the edge
of a plug half as much or more. The factor lies between what the two ask for. Above that degree it
grows with the degree, as one more gains ever less at a corner."""
ELASTIC_SHAPE_SAFETY = 1.5
"""The shape derivative moves the wall's velocity, but not the elastic stress that each kink sheds.
Between turning polygons it gave 0.7 of the true error at a Weissenberg number of 1.3."""
# No measurement is on record for the constants below. They are choices by judgement, which the
# tests against exact solutions hold to an estimate that neither vanishes nor refines in vain.
ENERGY_SHARE, WALL_SHARE = 0.1, 0.3
"""The weights of two relative errors in which nothing can cancel; see `_least_error`."""
MAX_CANCELLATION = 100.0
"""A change this much smaller than those errors is no chance: a conservation law fixes the total."""
VANISHING_SHARE = 0.1
"""A total under this share of the sum of its parts' sizes vanishes by symmetry, or nearly."""
TINY_SHARE = 1e-3
"""No total is judged against less than this share of the largest of its kind."""
NOISE = 100.0
"""The round-off of a total's change is this many times that of the total."""
NORMAL_SHARE = 0.99
"""A force's component is normal to an opening if it holds this share of the normal's square."""


@dataclass(frozen=True, eq=False)
class EnrichedFlow:
    """A flow, and the same flow solved at a higher degree."""

    own: EvaluatedFlow
    start: Array
    """The flow's own unknowns, in the enriched space."""
    after: EvaluatedFlow
    remainder: Totals
    """The totals' change from correcting, in the flow's own space, the residual that is left."""
    inverse: Callable[[], Inverse]
    """Gives the inverse of the flow's own Jacobian, or of one near it."""
    shift: float
    """The coefficient of the mass matrix in that Jacobian; zero for a steady flow."""

    def before(self) -> EvaluatedFlow:
        """The flow itself in the enriched space. It is large, so it is not kept."""
        return self.after.about or replace(self.after, unknowns=self.start)

    @cached_property
    def energies(self) -> Array:
        """(C, points): the work of the change of stress on the change of strain."""
        before, after = self.before(), self.after
        elastic = after.elastic_stress - before.elastic_stress if after.elastic else None

        def work(cells: slice) -> Array:
            old, new = before.motion.strain[cells], after.motion.strain[cells]
            stress = after.viscosity[cells, None] * new - before.viscosity[cells, None] * old
            return dot(stress if elastic is None else stress + elastic[cells], new - old)

        return np.abs(after.operators.by_cells(work)) * after.operators.weights


class Stalled(NamedTuple):
    """The boundaries whose force or heat flow does not converge under refinement."""

    forces: tuple[str, ...] = ()
    heat_flows: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class MeshError:
    """Absolute errors, as tables of totals."""

    boundaries: tuple[str, ...]
    discretisation: Array
    """The part that refinement removes."""
    geometry: Array
    """The part from cells that do not follow a round wall."""
    scales: Array
    """What each is judged against. Infinite for a total that is not judged."""
    singular: tuple[str, ...]
    """The boundaries whose force is singular, as the wall velocity jumps at their edge."""
    stalled: Stalled
    """The totals that refinement has failed to improve. Like singular ones, they are not judged."""
    heat_flows: dict[str, float] | None = None
    thermal: float = 0.0
    """The larger of two relative errors: the heat flows', and the temperature's over its range."""
    singular_heat: tuple[str, ...] = ()
    """The boundaries whose heat flow is singular, as the temperature jumps at their edge."""
    relative_heat: Array | None = None
    """(boundaries,): the error of each heat flow that is judged, over the largest heat flow."""
    unyielded: float | None = None
    """The error of a plug's share of the volume. It is not judged."""

    @property
    def worst(self) -> float:
        return max(float(self.relative.max()), self.thermal)

    @property
    def absolute(self) -> Array:
        return self.discretisation + self.geometry

    @property
    def relative(self) -> Array:
        return self.absolute / self.scales


def mesh_error(flow: EnrichedFlow, gaps: Array, stalled: Stalled) -> MeshError:
    """Estimate the errors. `gaps` (C, F) is the mean distance from each side to the true wall."""
    now, domain = flow.own, flow.own.operators.domain
    least_share = _least_error(flow)
    # The ambient pressure adds to the forces, but must not change how their errors are judged.
    at_openings = now.forcing.pressure[domain.is_open]
    ambient = now.forcing.pressure_level + at_openings.min() if at_openings.size else 0.0
    totals = boundary_totals(now, ambient)
    values, sizes = _table(totals), np.abs(_table(totals))
    change = np.abs(_table(boundary_totals(flow.after, ambient)) + _table(flow.remainder) - values)
    least = np.minimum(least_share * sizes, MAX_CANCELLATION * change)
    safety = SAFETY * max(1.0, (domain.problem.degree + 1) / (SAFETY_DEGREE + 1))
    of_shape = _shape_error(flow, gaps, values) * (ELASTIC_SHAPE_SAFETY if now.elastic else 1.0)
    parts = [safety * np.maximum(change, least), of_shape]
    scales, noise = _scales_and_noise(now, sizes, totals.least_force)
    discretisation, geometry = (np.where(each > noise, each, 0.0) for each in parts)
    names, singular = tuple(domain.points_on), domain.singular_boundaries()
    periodic = np.isin(names, [name for pair in domain.problem.periodic for name in pair])
    scales[np.isin(names, (*singular, *stalled.forces)) | periodic, :-1] = np.inf
    # Like a force's components, the flow rates along the periodic directions share one scale.
    scales[periodic, -1] = np.maximum(scales[periodic, -1], sizes[periodic, -1].max(initial=0.0))
    error = MeshError(names, discretisation, geometry, scales, singular, stalled)
    if yield_stress_of(now.law):
        moved = unyielded_fraction(flow.after) - unyielded_fraction(now)
        error = replace(error, unyielded=safety * abs(moved))
    return _with_heat(error, flow, safety) if now.heat else error


def _with_heat(error: MeshError, flow: EnrichedFlow, safety: float) -> MeshError:
    now, operators = flow.own, flow.own.operators
    before, after = (np.asarray(boundary_totals(each).heat_flows) for each in (now, flow.after))
    assert now.state and now.heat
    # A fluid that is evenly warm conducts nothing but the round-off of its temperature.
    domain, warming = operators.domain, np.abs(now.state.values.state[:, 0]).max()
    conductance = now.state.fluid.conductivity.max() * domain.volume / domain.length**2
    gross = np.abs(now.heat.leaving()).sum() + conductance * warming / domain.problem.reynolds
    noise = NOISE * ROUND_OFF * gross
    flows = safety * np.abs(after - before) * (np.abs(after - before) > noise)
    # Friction at a singular corner has no bound either, and its heat leaves beside it.
    singular = (*operators.scalars.boundaries.singular_boundaries(), *error.singular)
    is_judged = ~np.isin(error.boundaries, (*singular, *error.stalled.heat_flows))
    shares = flows * is_judged / (np.abs(before).max() or np.inf)
    change = flow.after.operators.space.norm(TEMPERATURE, flow.after.unknowns - flow.start)
    span = max(np.ptp(now.state.values.state[:, 0]), 1e-9 * now.state.states.scales[0])
    of_field = safety * change / math.sqrt(domain.volume) / span
    return replace(
        error,
        heat_flows=dict(zip(error.boundaries, flows.tolist(), strict=True)),
        thermal=float(max(of_field, shares.max())),
        relative_heat=shares,
        singular_heat=tuple(dict.fromkeys(singular)),
    )


def _least_error(flow: EnrichedFlow) -> float:
    """A relative error that holds even if the cells' parts of a change cancel by chance.

    One measure is the correction's energy. The other is the square of the share of the power
    that lies in the velocity's jump at the walls, which nears 1 if a wall layer is not resolved.
    """
    now, operators = flow.own, flow.own.operators
    energy = flow.energies[flow.after.regular].sum()
    inertial = flow.shift * operators.space.norm("velocity", now.unknowns) ** 2
    if not (power := now.dissipation[now.regular].sum() + inertial):
        return 0.0
    at_walls = operators.domain.is_wall & now.regular[:, operators.facets]
    slip_work = np.abs(dot(operators.traction(now.stress), now.motion.deficit))[at_walls].sum()
    return max(ENERGY_SHARE * energy / power, WALL_SHARE * (slip_work / power) ** 2)


def _table(totals: Totals) -> Array:
    return np.column_stack([totals.forces, totals.flow_rates])


def _scales_and_noise(now: EvaluatedFlow, sizes: Array, least_force: float) -> tuple[Array, Array]:
    """What each total's error is judged against, and the round-off of each column of totals.

    The scale is a force's length or a flow rate's size; if that vanishes, the largest of its kind.
    """
    operators, rule, domain = now.operators, now.operators.rule, now.operators.domain
    places = domain.points_on.values()
    friction = magnitude(operators.traction(now.stress)) / domain.problem.reynolds
    fluxes = np.abs(operators.outward_velocity(now.motion)) * rule.areas

    def judged(sizes: Array, parts: Array, least: float) -> tuple[Array, float]:
        gross = np.array([parts[here].sum() for here in places])
        largest = max(sizes.max(), gross.max(), least) or np.inf
        own = np.maximum(sizes, TINY_SHARE * largest)
        return np.where(sizes > VANISHING_SHARE * gross, own, largest), largest

    walls = friction * ~domain.is_inner
    lengths, largest = judged(np.linalg.norm(sizes[:, :-1], axis=1), walls, 0.0)
    # The force along an opening only keeps the fluid from sliding on it. Where a moving or slipping
    # wall meets the opening at a slant it is singular, but it has next to no effect on the flow.
    forces = np.repeat(lengths[:, None], operators.dimension, axis=1)
    for row, here in zip(forces, places, strict=True):
        if (is_open := here & domain.is_open).any():
            normal_shares = np.average(rule.normals.mT[is_open] ** 2, 0, rule.areas[is_open])
            row[normal_shares < NORMAL_SHARE] = largest
    # Where no fluid leaves, the flow through a cell is the measure.
    through_cell = fluxes.sum(axis=1).max() / 2
    flow_rates, _ = judged(sizes[:, -1], fluxes, through_cell)
    if friction.sum() < NOISE * least_force:  # only the round-off of its pressure stirs the fluid
        flow_rates[:] = np.inf
    of_forces = max(least_force, NOISE * ROUND_OFF * walls.sum())
    noise = np.array([*[of_forces] * operators.dimension, NOISE * ROUND_OFF * through_cell])
    return np.column_stack([forces, flow_rates]), noise


def _shape_error(flow: EnrichedFlow, gaps: Array, values: Array) -> Array:
    """The size of each total's change if the walls moved outward by these gaps."""
    if not gaps.any():
        return np.zeros(values.shape)
    now, operators = flow.own, flow.own.operators
    space, rule, domain = operators.space, operators.rule, operators.domain
    gaps = np.repeat(gaps, rule.areas.shape[1] // gaps.shape[1], axis=1)
    strain = now.motion.strain[..., operators.facets]
    slope = np.einsum("sij,cst,cjt->cit", operators.strain_map, strain, rule.normals)
    sliding = -gaps[:, None] * (slope - rule.normals * dot(slope, rule.normals)[:, None])
    moved = operators.motion(space.zeros(), sliding)
    stress = now.tangent(moved.strain)
    load = space.join(velocity=operators.work(stress), pressure=continuity(operators, moved))
    if now.elastic or now.state:
        load = LinearisedSystem(operators, now.steady_point(), now.law)(space.zeros(), sliding)
    change = _table(totals_change(now, flow.inverse().approximate(-load), wall_velocity=sliding))
    # A wall also bears the body force on the fluid in its gap.
    volumes = gaps * rule.areas
    body_force = domain.driving(now.time).body_force[..., operators.facets].swapaxes(1, 2)
    for row, here in zip(change, domain.points_on.values(), strict=True):
        row[:-1] += volumes[here] @ body_force[here] / domain.problem.reynolds
    # In 3D the openings widen with the walls, and carry more: pressure, and fluid that slips.
    widened: NDArray[np.bool_] = np.full(values.shape[1], operators.diagonals == 3)
    widened[-1] &= bool(np.any(gaps * (domain.slip_lengths > 0)))
    if domain.problem.axisymmetric:
        change[:, 1] = 0
    return np.maximum(np.abs(change), widened * np.abs(values * volumes.sum() / domain.volume))
