"""A problem laid out on its mesh: what holds at each facet point, and what drives the flow."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from hmmflow.errors import InputError, locating
from hmmflow.flow.cores import core_count
from hmmflow.flow.driving.formulas import Formulas
from hmmflow.flow.elements.quadrature import mesh_quadrature, revolved_quadrature
from hmmflow.flow.mesh.cells import Indices
from hmmflow.flow.mesh.topology import connect, side_vertices
from hmmflow.flow.problem import Problem, VectorField, Wall
from hmmflow.records import Array

MAX_IMBALANCE = 0.01
"""The share of the flow through a closed domain that is put down to the mesh and corrected. It is a
choice by judgement, which trades refusing a coarse mesh against hiding a mistake."""
JUMP_SHARE = 0.05
"""Boundary values that differ by this share of their size, where they meet, make a singularity. It
is a choice by judgement."""
SINGULAR_REACH = 5
"""Points within the flow's length over this number of such a corner do not set the rates that the
law must cover. It is a choice by judgement, and is a tenth of a square cavity's side."""
LEAST_ANGLE = 0.02
"""In radians. A wall's velocity that crosses a facet at a smaller mean angle makes no inlet: the
facet only misses the wall's curve. It is a choice by judgement."""


class Driving(NamedTuple):
    wall_velocity: Array
    """(C, d, T); zero off the walls."""
    pressure: Array
    """(C, T); zero off the openings."""
    body_force: Array
    """(C, d, P): Re g."""
    pressure_level: float
    """The pressure that all openings share. It is left out of `pressure` and of the unknowns, where
    its round-off would swamp a small difference, or stir a fluid at rest."""


class Domain:
    """A problem with its quadrature and topology. Raises `InputError` if the mesh is broken."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        rule = self.quadrature = (
            revolved_quadrature(problem.mesh, problem.degree)
            if problem.axisymmetric
            else mesh_quadrature(problem.mesh, problem.degree, problem.has_lean_rule)
        )
        self.topology = connect(
            problem.mesh, rule.facet_points, rule.normals, rule.is_real, problem.periodic
        )
        self.formulas = Formulas(problem, rule, self.topology)
        self.volume = float(self.quadrature.weights.sum())
        self.points_on = {name: self.topology.points_on(name) for name in self.topology.boundaries}
        self.slip_lengths = np.full(self.quadrature.areas.shape, np.nan)
        """(C, T); NaN off the walls."""
        self.is_open = np.zeros(self.quadrature.areas.shape, dtype=bool)
        for name, condition in problem.conditions.items():
            if isinstance(condition, Wall):
                self.slip_lengths[self.points_on[name]] = condition.slip_length
            else:
                self.is_open |= self.points_on[name]
        if (on_axis := rule.on_axis) is not None:  # the axis needs no condition, and heeds none
            self.slip_lengths[on_axis], self.is_open[on_axis] = math.inf, False
        self.is_wall = ~np.isnan(self.slip_lengths)
        self.is_inner = ~(self.is_wall | self.is_open)
        self.is_closed = not self.is_open.any()
        self.generic_time = (problem.end_time or 0.0) / math.e
        """A time of the run at which a formula is unlikely to vanish by design."""
        self.has_free_level = self.is_closed and not problem.has_states
        """Whether a constant may be added to the pressure. Otherwise `PressureLevel` sets it."""

    @cached_property
    def length(self) -> float:
        """The distance over which momentum diffuses to the walls: a channel's gap."""
        extents = np.ptp(self.problem.mesh.nodes, axis=0)
        area = self.quadrature.areas[np.isfinite(self.slip_lengths)].sum()
        return float(min(2 * self.volume / area if area else math.inf, extents.max()))

    def projectors(self, cells: slice | Indices = slice(None)) -> tuple[Array, Array]:
        """(cells, d, d, T) each: the part of a jump that is closed, and the part that slips.

        A cell closes half of its jump to a neighbour, and all that a boundary prescribes.
        """
        normals = self.quadrature.normals[cells]
        normal = normals[:, :, None] * normals[:, None]
        tangential = np.eye(normals.shape[1])[..., None] - normal

        def combined(across: Array, along: Array) -> Array:
            return across[:, None, None] * normal + along[:, None, None] * tangential

        half, lengths = self.is_inner[cells] / 2, self.slip_lengths[cells]
        slips = (lengths > 0) & np.isfinite(lengths)
        closed = combined(half + self.is_wall[cells], half + (self.is_open[cells] | (lengths == 0)))
        return closed, combined(0 * half, slips.astype(float))

    def driving(self, time: float) -> Driving:
        problem, rule = self.problem, self.quadrature
        velocity, pressure = np.zeros(rule.facet_points.shape), np.zeros(rule.areas.shape)
        for name, condition in problem.conditions.items():
            here, key = self.points_on[name], f"flow.boundary.{name}"
            if isinstance(condition, Wall):
                velocity[here] = self.formulas.values(condition.velocity, name, time, key)
            elif condition.pressure:
                pressure[here] = self.formulas.values([condition.pressure], name, time, key)[:, 0]
        force = self.formulas.values(problem.body_force, None, time, "flow.body_force")
        force = problem.reynolds * force
        velocity = np.ascontiguousarray(velocity.swapaxes(1, 2))
        if self.is_closed:
            velocity = self._balanced(velocity, time)
        at_openings = pressure[self.is_open]
        # A fluid that is compressed in time needs the rate of change of the whole pressure.
        has_level = at_openings.size and not (problem.is_compressible and problem.end_time)
        level = float(np.clip(0, at_openings.min(), at_openings.max())) if has_level else 0.0
        return Driving(velocity, pressure - level * self.is_open, force.swapaxes(1, 2), level)

    def inlets(self, wall_velocity: Array) -> NDArray[np.bool_]:
        """(C, T): the points at which fluid may enter, under this velocity of the walls."""
        rule, sides = self.quadrature, self.topology.twins.shape
        excess = -np.sum(wall_velocity * rule.normals, axis=1)
        excess -= LEAST_ANGLE * np.linalg.norm(wall_velocity, axis=1)
        is_inlet = (excess * rule.areas).reshape(*sides, -1).sum(axis=2) > 0
        return np.repeat(is_inlet, excess.shape[1] // sides[1], axis=1) | self.is_open

    def wall_gradient(self, time: float, cells: Indices, points: Indices) -> Array:
        """(d, d, n): the given velocity's gradient along the wall, at some facet points."""
        rule, dimension = self.quadrature, self.problem.dimension
        normals = rule.normals[cells, :, points]
        tangents = np.eye(dimension) - normals[:, :, None] * normals[:, None]
        steps = 1e-3 * rule.depths[cells, points, None, None]
        offsets = np.multiply.outer([1, -1], steps * tangents)
        places = rule.facet_points[cells, points, None] + offsets
        values = np.zeros(places.shape)
        for name, wall in self.problem.conditions.items():
            if isinstance(wall, Wall) and (here := self.points_on[name][cells, points]).any():
                key = f"flow.boundary.{name}"
                values[:, here] = field_values(wall.velocity, places[:, here], time, key)
        return ((values[0] - values[1]) / (2 * steps)).T

    def initial_velocity(self) -> Array:
        """(C, d, P)"""
        field = self.problem.initial_velocity
        return self.formulas.values(field, None, 0.0, "flow.initial_velocity").swapaxes(1, 2)

    def _balanced(self, velocity: Array, time: float) -> Array:
        """Correct the walls' velocities, so that their discrete net flux is zero."""
        rule = self.quadrature
        outward = np.sum(velocity * rule.normals, axis=1)
        net, gross = np.sum(outward * rule.areas), np.sum(np.abs(outward) * rule.areas)
        sliding = np.sum(np.linalg.norm(velocity, axis=1) * rule.areas)
        if abs(net) > MAX_IMBALANCE * (gross + 0.01 * sliding):
            raise InputError(
                f"the given velocities carry a net {'outflow' if net > 0 else 'inflow'} of "
                f"{abs(net):.4g}{f' at t = {time:g}' if time else ''}, and there is no outlet",
                "Set `outflow = true` on a boundary, or balance the velocities",
                "flow.boundary",
            )
        if net == 0:
            return velocity
        return velocity - (net / gross * np.abs(outward))[:, None] * rule.normals

    @cached_property
    def _jumps(self) -> NDArray[np.bool_]:
        """(nodes,): the corners where the wall velocity jumps, like those of a cavity's lid.

        The shear rate and the dissipation there grow without bound as the mesh is refined.
        """
        walls = self.problem.conditions.items()
        held = {n: c.velocity for n, c in walls if isinstance(c, Wall) and c.slip_length == 0}
        highest, lowest = self.extremes_at_nodes(held, self.problem.dimension)
        speed = np.abs(highest[np.isfinite(highest)]).max(initial=0.0)
        return np.any(highest - lowest > JUMP_SHARE * speed, axis=1)

    def extremes_at_nodes(
        self, fields: Mapping[str, VectorField], components: int
    ) -> tuple[Array, Array]:
        """(nodes, components): the highest and the lowest of the boundaries' values there."""
        mesh = self.problem.mesh
        highest = np.full((len(mesh.nodes), components), -np.inf)
        lowest = -highest
        for name, field in fields.items():
            vertices = side_vertices(mesh)[self.topology.boundaries[name]]
            corners = mesh.nodes[vertices]
            # A formula need not be finite on the very edge of its boundary.
            inside = corners + 1e-6 * (corners.mean(axis=1, keepdims=True) - corners)
            values = field_values(field, inside, self.generic_time, f"flow.boundary.{name}")
            np.maximum.at(highest, vertices, values)
            np.minimum.at(lowest, vertices, values)
        return highest, lowest

    def singular_boundaries(self) -> tuple[str, ...]:
        """Name the walls that meet a corner where the wall velocity jumps."""
        vertices, sides = side_vertices(self.problem.mesh), self.topology.boundaries
        walls = (name for name, here in self.points_on.items() if self.is_wall[here].any())
        return tuple(name for name in walls if self._jumps[vertices[sides[name]]].any())

    def regular_points(self, count: int) -> NDArray[np.bool_]:
        """(C, count): which of the strain's points are far from any jump of the wall velocity."""
        mesh, jumps = self.problem.mesh, self._jumps
        singular = np.zeros(self.quadrature.weights.shape, dtype=bool)
        if jumps.any():
            reach, tree = self.length / SINGULAR_REACH, KDTree(mesh.nodes[jumps])
            points = self.quadrature.points
            distances, _ = tree.query(points, distance_upper_bound=reach, workers=core_count())
            singular = jumps[mesh.cells].any(axis=1, keepdims=True) | (distances < reach)
        return ~np.pad(singular & ~singular.all(), [(0, 0), (0, count - len(singular.T))])


def field_values(field: VectorField, points: Array, time: float, key: str) -> Array:
    """Evaluate a field (..., components) at points (..., d). A formula's error gets this key."""
    if not field:
        return np.zeros(points.shape)
    with locating(key=key):
        return np.stack([component(points, time) for component in field], axis=-1)


def ramp_at(time: float, ramp_time: float) -> float:
    """Return the share of the driving that acts: from 0 to 1, with zero slope at both ends."""
    progress = time / ramp_time if time < ramp_time else 1.0
    return progress**2 * (3 - 2 * progress)
