"""Velocity Verlet for the SLLOD equations, dq/dt = p + γ̇ y eₓ and dp/dt = F − γ̇ p_y eₓ.

The shear terms are explicit in the first half of a step and implicit in the second, which makes
the whole a Crank-Nicolson step (Stalter et al., section 2).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hmmflow.md.kernels.cell import Cell, dot, scaled
from hmmflow.md.kernels.compiler import inlined, part
from hmmflow.md.kernels.data import Motion, Particles
from hmmflow.md.kernels.rows import ROW, add_to_rows, load_rows
from hmmflow.md.kernels.simd import (
    LANES,
    doubles,
    integers,
    largest,
    load,
    maximum,
    rounded,
    store,
    total,
)


@inlined
def momenta(particles: Particles, start: int) -> Any:
    """Vectors of the momenta from particle `start` on."""
    p = particles.momentum
    return load(p, (0, start)), load(p, (1, start)), load(p, (2, start))


@inlined
def forces(particles: Particles, start: int) -> Any:
    """Vectors of the forces from particle `start` on, in units of `Motion.force_unit`."""
    x, y, z = load_rows(particles.force, ROW * start)
    return doubles(x), doubles(y), doubles(z)


@inlined
def _set_momenta(particles: Particles, start: int, p: Any) -> None:
    store(particles.momentum, (0, start), p[0])
    store(particles.momentum, (1, start), p[1])
    store(particles.momentum, (2, start), p[2])


@inlined
def _plus(a: Any, b: Any, factor: float) -> Any:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@part
def kick_and_drift(
    particles: Particles, cell: Cell, motion: Motion, scale: float, mobility: float
) -> float:
    """Scale the momenta, advance them half a step and the positions a whole one, and clear the
    forces. `cell` is the box after the step. Returns the longest peculiar displacement."""
    dt = motion.time_step
    kick, half_strain = 0.5 * dt * motion.force_unit, 0.5 * dt * motion.rate
    tilt = cell.offset * cell.flow / cell.gradient
    fastest = doubles(0)
    for start in range(0, particles.number, LANES):
        before, f = scaled(momenta(particles, start), scale), forces(particles, start)
        px, py, pz = _plus(before, f, kick)
        p = px - half_strain * before[1], py, pz
        _set_momenta(particles, start, p)
        velocity = _plus(p, f, mobility * motion.force_unit)
        fastest = maximum(dot(velocity, velocity), fastest)
        # In the tilting frame this is all that remains of the streaming term γ̇ y(t + Δt/2).
        along = velocity[0] + half_strain * before[1] - tilt * velocity[1]
        move = (
            rounded(along * (dt / cell.flow)),
            rounded(velocity[1] * (dt / cell.gradient)),
            rounded(velocity[2] * (dt / cell.vorticity)),
        )
        add_to_rows(particles.position, ROW * start, move)
        for quarter in range(ROW):
            store(particles.force, ROW * start + quarter * LANES, integers(0))
    return dt * math.sqrt(largest(fastest))


@part
def kick(particles: Particles, motion: Motion) -> float:
    """Advance the momenta by the second half of a step. Returns Σ p²."""
    impulse = 0.5 * motion.time_step * motion.force_unit
    half_strain = 0.5 * motion.time_step * motion.rate
    squares = doubles(0)
    for start in range(0, particles.number, LANES):
        px, py, pz = _plus(momenta(particles, start), forces(particles, start), impulse)
        p = px - half_strain * py, py, pz
        _set_momenta(particles, start, p)
        squares += dot(p, p)
    return total(squares)


@part
def stream(particles: Particles, cell: Cell, motion: Motion) -> tuple[float, bool]:
    """The offset one step later, and whether the tilt has flipped back, which moves no particle."""
    offset = cell.offset + motion.rate * motion.time_step * cell.gradient / cell.flow
    turns = math.floor(offset + 0.5)
    if turns:
        for row in range(0, ROW * particles.number, ROW):
            particles.position[row] += np.int32(turns * particles.position[row + 1])
    return offset - turns, turns != 0
