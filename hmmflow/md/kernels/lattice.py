"""A periodic cell of any shape, which moves with a velocity gradient.

A position is three 32-bit fractions (u, v, w) of the edges a, b and c, so integer overflow is the
periodic boundary. Gram-Schmidt orthogonalisation turns the cell into a brick of the same volume,
whose copies tile space with each layer and each row shifted. In the brick's own axes

    z = w,    y = v + offset_yz · w,    x = u + offset · y + offset_xz · w,

each wrapped by overflow in turn. That is the nearest image of any pair within half the brick's
shortest edge. Momenta, forces and stresses are in the laboratory's axes throughout.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hmmflow.compiler import inlined
from hmmflow.md.kernels.data import TICKS, Motion, Particles
from hmmflow.md.kernels.simd import integers, rounded, singles
from hmmflow.md.kernels.vectors import applied, dot, plus, scaled, transposed
from hmmflow.records import Array


class Affine(NamedTuple):
    """The matrices of a time step Δt under the velocity gradient L."""

    gradient: Any
    half_strain: Any
    """L Δt/2."""
    implicit: Any
    """(I + L Δt/2)⁻¹."""
    stretch: Any
    """exp(L Δt)."""


class Lattice(NamedTuple):
    """Its lengths are per integer step. `of` sets only the edges, and `oriented` derives the
    rest."""

    edges: Any
    """a, b and c."""
    affine: Affine
    is_plane: bool
    flow: float
    gradient: float
    vorticity: float
    """The brick's edges, named as in a sheared cell."""
    offset: float
    offset_xz: float
    offset_yz: float
    to_laboratory: Any
    """The matrix from the brick's (x, y, z) to the laboratory's."""
    to_fractions: Any
    """The matrix from a displacement in the laboratory to (u, v, w)."""

    @classmethod
    def of(cls, edges: Array, affine: tuple[Any, ...], is_plane: bool) -> Lattice:
        """Build it from (3, 3) matrices. The edges are columns."""
        rows = _rows(edges.T / TICKS)
        return cls(
            rows, Affine(*map(_rows, affine)), is_plane, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, rows, rows
        )


def _rows(matrix: Array) -> Any:
    return tuple(map(tuple, matrix.tolist()))


@inlined
def _with_edges(cell: Lattice, edges: Any) -> Lattice:
    a, b, c = edges
    b_along_a, c_along_a = dot(b, a) / dot(a, a), dot(c, a) / dot(a, a)
    second = plus(b, a, -b_along_a)
    c_along_b = dot(c, second) / dot(second, second)
    third = plus(plus(c, a, -c_along_a), second, -c_along_b)
    squares = dot(a, a), dot(second, second), dot(third, third)
    w = scaled(third, 1 / squares[2])
    v = plus(scaled(second, 1 / squares[1]), w, -c_along_b)
    u = plus(plus(scaled(a, 1 / squares[0]), v, -b_along_a), w, -c_along_a)
    return Lattice(
        edges,
        cell.affine,
        cell.is_plane,
        math.sqrt(squares[0]),
        math.sqrt(squares[1]),
        math.sqrt(squares[2]),
        b_along_a,
        c_along_a - b_along_a * c_along_b,
        c_along_b,
        transposed((a, second, third)),
        (u, v, w),
    )


def oriented(cell: Lattice, now: Any) -> Lattice:
    return _with_edges(cell, cell.edges)


def stream(cell: Lattice, particles: Particles, motion: Motion, now: Any) -> Lattice:
    (a, b, c), stretch = cell.edges, cell.affine.stretch
    return _with_edges(cell, (applied(stretch, a), applied(stretch, b), applied(stretch, c)))


def separation(cell: Lattice, difference: Any) -> Any:
    u, v, w = difference
    z = singles(w)
    y = singles(v + integers(z * cell.offset_yz))
    x = singles(u + integers(y * cell.offset + z * cell.offset_xz))
    return applied(cell.to_laboratory, (x, y, z))


def near_separation(cell: Lattice, difference: Any) -> Any:
    u, v, w = singles(difference[0]), singles(difference[1]), singles(difference[2])
    return applied(transposed(cell.edges), (u, v, w))


def one_separation(cell: Lattice, position: Any, first: int, second: int) -> Any:
    z = np.int32(position[first + 2] - position[second + 2])
    y = np.int32(position[first + 1] - position[second + 1] + np.int64(cell.offset_yz * z))
    shift = np.int64(cell.offset * y + cell.offset_xz * z)
    return applied(cell.to_laboratory, (np.int32(position[first] - position[second] + shift), y, z))


def streaming(cell: Lattice, motion: Motion, r: Any, line: Any) -> Any:
    return dot(applied(cell.affine.gradient, r), line)


def with_explicit_drag(cell: Lattice, motion: Motion, kicked: Any, before: Any) -> Any:
    return plus(kicked, applied(cell.affine.half_strain, before), -1.0)


def with_implicit_drag(cell: Lattice, motion: Motion, kicked: Any) -> Any:
    return applied(cell.affine.implicit, kicked)


def displacement(cell: Lattice, motion: Motion, velocity: Any, before: Any) -> Any:
    # The cell is that after the step, and the velocity acts in its middle.
    carried = plus(velocity, applied(cell.affine.half_strain, velocity), 1.0)
    u, v, w = applied(cell.to_fractions, scaled(carried, motion.time_step))
    return rounded(u), rounded(v), rounded(w)


def upright(cell: Lattice, u: int, v: int, w: int) -> Any:
    y = v + cell.offset_yz * w
    return u + int(cell.offset * y + cell.offset_xz * w), int(y) >> 2, w >> 2


def upright_units(cell: Lattice) -> Any:
    return cell.flow, 4 * cell.gradient, 4 * cell.vorticity


def has_third_neighbours(cell: Lattice, columns: int) -> bool:
    return not cell.is_plane
