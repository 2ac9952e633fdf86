"""Velocity Verlet for the SLLOD equations, dq/dt = p + L q and dp/dt = F − L p.

The terms in the velocity gradient L are explicit in the first half of a step and implicit in the
second, which makes the whole a Crank-Nicolson step (Stalter et al., section 2).
"""

from __future__ import annotations

import math
from typing import Any

from hmmflow.md.kernels.cell import Cell, displacement, dragged, settled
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
    store,
    total,
)
from hmmflow.md.kernels.vectors import dot, plus, scaled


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


@part
def kick_and_drift(
    particles: Particles, cell: Cell, motion: Motion, scale: float, mobility: float
) -> float:
    """Scale the momenta, advance them half a step and the positions a whole one, and clear the
    forces. `cell` is the box after the step. Returns the longest peculiar displacement."""
    dt = motion.time_step
    kick, fastest = 0.5 * dt * motion.force_unit, doubles(0)
    for start in range(0, particles.number, LANES):
        before, f = scaled(momenta(particles, start), scale), forces(particles, start)
        p = dragged(cell, motion, plus(before, f, kick), before)
        _set_momenta(particles, start, p)
        velocity = plus(p, f, mobility * motion.force_unit)
        fastest = maximum(dot(velocity, velocity), fastest)
        move = displacement(cell, motion, velocity, before)
        add_to_rows(particles.position, ROW * start, move)
        for quarter in range(ROW):
            store(particles.force, ROW * start + quarter * LANES, integers(0))
    return dt * math.sqrt(largest(fastest))


@part
def kick(particles: Particles, cell: Cell, motion: Motion) -> float:
    """Advance the momenta by the second half of a step. Returns Σ p²."""
    impulse = 0.5 * motion.time_step * motion.force_unit
    squares = doubles(0)
    for start in range(0, particles.number, LANES):
        kicked = plus(momenta(particles, start), forces(particles, start), impulse)
        p = settled(cell, motion, kicked)
        _set_momenta(particles, start, p)
        squares += dot(p, p)
    return total(squares)
