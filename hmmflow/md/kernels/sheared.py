"""The sheared periodic box.

A position is three 32-bit integers (u, v, w): fractions of the box's edges, in units of 2⁻³²,
along axes that tilt with the flow,

    x = (u + offset · v) L_flow,    y = v L_gradient,    z = w L_vorticity.

Streaming changes `offset` alone, and integer overflow is the Lees-Edwards boundary: a particle
that leaves through the top comes back at the bottom, displaced by the offset. The difference of
two positions is their nearest image.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hmmflow.md.kernels.data import Motion, Particles
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.simd import integers, rounded, singles


class ShearedBox(NamedTuple):
    """The length of one integer step along each axis, and the boundary's displacement."""

    flow: float
    gradient: float
    vorticity: float
    offset: float
    """The displacement of the image above, as a fraction of the flow edge, from −½ to ½."""


def oriented(cell: ShearedBox, now: Any) -> ShearedBox:
    return ShearedBox(cell.flow, cell.gradient, cell.vorticity, now.offset)


def stream(cell: ShearedBox, particles: Particles, motion: Motion, now: Any) -> ShearedBox:
    """Advance the tilt. At ½ it flips back, which moves no particle but outdates the pair list."""
    offset = cell.offset + motion.rate * motion.time_step * cell.gradient / cell.flow
    turns = math.floor(offset + 0.5)
    if turns:
        for row in range(0, ROW * particles.number, ROW):
            particles.position[row] += np.int32(turns * particles.position[row + 1])
        now.strain = math.inf
    now.offset = offset - turns
    return ShearedBox(cell.flow, cell.gradient, cell.vorticity, now.offset)


def separation(cell: ShearedBox, difference: Any) -> Any:
    u, v, w = difference
    height = singles(v)
    along = u + integers(height * cell.offset)
    return singles(along) * cell.flow, height * cell.gradient, singles(w) * cell.vorticity


def near_separation(cell: ShearedBox, difference: Any) -> Any:
    u, v, w = singles(difference[0]), singles(difference[1]), singles(difference[2])
    return u * cell.flow + v * (cell.offset * cell.flow), v * cell.gradient, w * cell.vorticity


def one_separation(cell: ShearedBox, position: Any, first: int, second: int) -> Any:
    v = np.int32(position[first + 1] - position[second + 1])
    w = np.int32(position[first + 2] - position[second + 2])
    along = np.int32(position[first] - position[second] + np.int64(cell.offset * v))
    return along * cell.flow, v * cell.gradient, w * cell.vorticity


def streaming(cell: ShearedBox, motion: Motion, r: Any, line: Any) -> Any:
    return motion.rate * r[1] * line[0]


def with_explicit_drag(cell: ShearedBox, motion: Motion, kicked: Any, before: Any) -> Any:
    return kicked[0] - 0.5 * motion.time_step * motion.rate * before[1], kicked[1], kicked[2]


def with_implicit_drag(cell: ShearedBox, motion: Motion, kicked: Any) -> Any:
    return kicked[0] - 0.5 * motion.time_step * motion.rate * kicked[1], kicked[1], kicked[2]


def displacement(cell: ShearedBox, motion: Motion, velocity: Any, before: Any) -> Any:
    dt, tilt = motion.time_step, cell.offset * cell.flow / cell.gradient
    # In the tilting frame this is all that remains of the streaming term γ̇ y(t + Δt/2).
    along = velocity[0] + 0.5 * dt * motion.rate * before[1] - tilt * velocity[1]
    return (
        rounded(along * (dt / cell.flow)),
        rounded(velocity[1] * (dt / cell.gradient)),
        rounded(velocity[2] * (dt / cell.vorticity)),
    )


def upright(cell: ShearedBox, u: int, v: int, w: int) -> Any:
    return u + int(cell.offset * v), v >> 2, w


def upright_units(cell: ShearedBox) -> Any:
    return cell.flow, 4 * cell.gradient, cell.vorticity


def has_third_neighbours(cell: ShearedBox, columns: int) -> bool:
    return columns > 1  # within one column, z wraps by itself
