"""The part of a flow that has not yielded, where the stress is under the yield stress.

It is found from the stress and not from the shear rate. In a cell that the plug's edge crosses, the
rate is only as good as a polynomial can follow a kink, but the stress is smooth there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmmflow.flow.elements.polynomials import CellFrames
from hmmflow.flow.equations.creep import creep_rate_of
from hmmflow.flow.equations.law import magnitude, yield_stress_of
from hmmflow.flow.mesh.cells import CellType, Indices, Mesh, is_simplex, shape_functions
from hmmflow.records import Array, Record, Variable

if TYPE_CHECKING:
    from hmmflow.flow.results.measures import EvaluatedFlow

CREEP_SPEED = 3.0
"""A fluid is at rest if its speed is under this many times ε and the flow's length. Creep alone
gives a channel 0.5 of that product, just before it yields."""
_EVEN_LOAD = 0.1
"""A cell's load is even if it varies by less than this. It is a choice by judgement."""
_POINTS, _CELL_POINTS, _CELLS_AT_ONCE = 100_000, (32, 4096), 2048
"""Volumes are measured on about this many points, with so many at the least and most in a cell."""


class Load(NamedTuple):
    """The shear stress over the local yield stress, as a field."""

    vector: Array
    """(C, s, n): that ratio for the stress vector, as coefficients of the pressure's monomials."""
    bounds: Array
    """(C, 2): limits on its length. In a cell with an even load they are the extremes at the
    quadrature points, lest a ripple of the polynomial cross the yield stress. Others are wide."""

    @classmethod
    def of(cls, now: EvaluatedFlow) -> Load:
        space, count = now.operators.space, now.operators.space.shapes["pressure"][1]
        ratio = now.stress[..., now.operators.cell_points] / local_yield_stress(now)[:, None]
        vector = space.project(ratio)[..., :count] @ space.to_monomials[:, :count, :count]
        lengths = magnitude(ratio)
        bounds = np.column_stack([lengths.min(axis=1), lengths.max(axis=1)])
        bounds[np.ptp(bounds, axis=1) > _EVEN_LOAD] *= [0, 2]
        return cls(vector, bounds)

    def at(self, monomials: Array, cells: Indices | slice) -> Array:
        """(cells, points): its values, from those of the monomials (cells, n, points)."""
        lengths = magnitude(self.vector[cells] @ monomials[:, : self.vector.shape[-1]])
        return np.clip(lengths, self.bounds[cells, :1], self.bounds[cells, 1:])

    def moved(self, change: Array) -> Load:
        """With this change of `vector`. The bounds follow its size in each cell."""
        vector = self.vector + change
        before, after = (np.linalg.norm(each, axis=(1, 2)) for each in (self.vector, vector))
        return Load(vector, self.bounds * (after / np.where(before, before, 1))[:, None])


@dataclass(frozen=True, eq=False)
class Plug:
    load: Load
    fraction: float
    """The share of the volume that has not yielded."""
    creep_rate: float
    held_stress: float | None
    """If the fluid is at rest, the highest stress in it, as it counts at the fluid's own state."""
    fraction_error: float | None = None
    fraction_mesh_error: float | None = None

    @property
    def is_at_rest(self) -> bool:
        return self.held_stress is not None

    @classmethod
    def of(cls, now: EvaluatedFlow) -> Plug | None:
        if not yield_stress_of(now.law):
            return None
        return cls(Load.of(now), unyielded_fraction(now), creep_rate_of(now.law), held_stress(now))

    def with_error(
        self, mesh: Mesh, frames: CellFrames, axisymmetric: bool, changes: Sequence[Array]
    ) -> Plug:
        """With the error that these independent changes of the load give, taken both ways."""
        moved = [self.load.moved(sign * each) for each in changes for sign in (1, -1)]
        up, down = _unyielded_fractions(mesh, frames, axisymmetric, moved).reshape(-1, 2).T
        return replace(self, fraction_error=float(np.linalg.norm(up - down)) / 2)

    def attributes(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "load"}

    def variables(self) -> dict[str, Variable]:
        return {
            "load": Variable(("cell", "stress_part", "stress_monomial"), self.load.vector),
            "load_bounds": Variable(("cell", "bound"), self.load.bounds),
        }

    @classmethod
    def from_record(cls, record: Record) -> Plug | None:
        stored = record.attributes.get("plug")
        return cls(Load(record["load"], record["load_bounds"]), **stored) if stored else None


def local_yield_stress(now: EvaluatedFlow) -> Array:
    """(C, P): another state multiplies the yield stress by a/b."""
    own = np.full(now.operators.rule.weights.shape, yield_stress_of(now.law))
    if not now.state:
        return own
    return own * np.exp(now.state.fluid.log_viscosity - now.state.fluid.log_time)


def highest_load(now: EvaluatedFlow) -> float:
    """The highest ratio of the stress to the yield stress, away from singular corners."""
    points = now.operators.cell_points
    loads = magnitude(now.stress[..., points]) / local_yield_stress(now)
    return float(loads[now.regular[:, points]].max())


def held_stress(now: EvaluatedFlow) -> float | None:
    """`Plug.held_stress`. It is None for a fluid that moves, or has no yield stress."""
    creep_speed = CREEP_SPEED * creep_rate_of(now.law) * now.operators.domain.length
    if not magnitude(now.motion.velocity).max() < creep_speed:
        return None
    return min(highest_load(now), 1.0) * yield_stress_of(now.law)


def unyielded_fraction(now: EvaluatedFlow) -> float:
    if held_stress(now) is not None:
        return 1.0
    problem, frames = now.operators.domain.problem, now.operators.space.frames
    loads = [Load.of(now)]
    return float(_unyielded_fractions(problem.mesh, frames, problem.axisymmetric, loads)[0])


def _unyielded_fractions(
    mesh: Mesh, frames: CellFrames, axisymmetric: bool, loads: Sequence[Load]
) -> Array:
    """For each of these loads, the share of the volume in which it is under 1."""
    unyielded, volume = np.zeros(len(loads)), 0.0
    for cells, points, weights in _sampled_cells(mesh) if loads else ():
        weights = weights * points[..., 1] if axisymmetric else weights
        monomials = frames.monomials(points, cells)
        unyielded += [weights[each.at(monomials, cells) < 1].sum() for each in loads]
        volume += weights.sum()
    return np.minimum(unyielded / (volume or 1.0), 1.0)


def _sampled_cells(mesh: Mesh) -> Iterator[tuple[slice, Array, Array]]:
    """Some cells at a time, with points (cells, m, d) in them and those points' volumes."""
    dimension, count = mesh.nodes.shape[1], int(np.clip(_POINTS / len(mesh.cells), *_CELL_POINTS))
    for cell_type, rows, cells in mesh.blocks:
        reference, volume = _even_points(cell_type, dimension, count)
        table = shape_functions(cell_type, mesh.order, reference)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            nodes = mesh.nodes[cells[start : start + _CELLS_AT_ONCE]]
            jacobians = np.einsum("amn,cnd->cmad", table[1:], nodes)
            numbers = slice(rows.start + start, rows.start + start + len(nodes))
            yield numbers, table[0] @ nodes, volume * np.abs(np.linalg.det(jacobians))


def _even_points(cell_type: CellType, dimension: int, count: int) -> tuple[Array, float]:
    """A Kronecker lattice in the reference cell, and the cell's volume. No two points share a
    coordinate, so an edge along an axis is found to 1/count of the cell."""
    steps = np.sqrt([2.0, 3.0, 5.0])[:dimension]
    points = np.asarray((0.5 + np.arange(count)[:, None] * steps) % 1, dtype=float)
    if not is_simplex(cell_type):
        return points, 1.0
    return np.diff(np.sort(points, axis=1), prepend=0.0), 1 / math.factorial(dimension)
