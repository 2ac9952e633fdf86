"""The sheared periodic box.

A position is three 32-bit integers (u, v, w): fractions of the box's edges, in units of 2⁻³²,
along axes that tilt with the flow,

    x = (u + offset · v) L_flow,    y = v L_gradient,    z = w L_vorticity.

Streaming changes `offset` alone, and integer overflow is the Lees-Edwards boundary: a particle
that leaves through the top comes back at the bottom, displaced by the offset. The difference of
two positions is their nearest image.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hmmflow.md.kernels.compiler import inlined
from hmmflow.md.kernels.simd import integers, singles


class Cell(NamedTuple):
    """The length of one integer step along each axis, and the boundary's displacement."""

    flow: float
    gradient: float
    vorticity: float
    offset: float
    """Of the image above, as a fraction of the flow edge, from −½ to ½."""


@inlined
def shifted(cell: Cell, offset: float) -> Cell:
    """The same box with another offset."""
    return Cell(cell.flow, cell.gradient, cell.vorticity, offset)


@inlined
def separation(difference: Any, cell: Cell) -> Any:
    """Single-precision (x, y, z) from vectors of differences in (u, v, w)."""
    u, v, w = difference
    height = singles(v)
    along = u + integers(height * cell.offset)
    return singles(along) * cell.flow, height * cell.gradient, singles(w) * cell.vorticity


@inlined
def one_separation(position: Any, first: int, second: int, cell: Cell) -> Any:
    """(x, y, z) from the second row to the first."""
    v = np.int32(position[first + 1] - position[second + 1])
    w = np.int32(position[first + 2] - position[second + 2])
    along = np.int32(position[first] - position[second] + np.int64(cell.offset * v))
    return along * cell.flow, v * cell.gradient, w * cell.vorticity


@inlined
def dot(a: Any, b: Any) -> Any:
    """The scalar product of two triples."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def scaled(a: Any, factor: Any) -> Any:
    """A triple times a factor."""
    return a[0] * factor, a[1] * factor, a[2] * factor
