"""Velocity Verlet for the SLLOD equations, dq/dt = p + L q and dp/dt = F − L p.

The terms in the velocity gradient L are explicit in the first half of a step and implicit in the
second, which makes the whole a Crank-Nicolson step (Stalter et al., section 2).
"""

from __future__ import annotations

import math
from typing import Any

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, displacement, dragged, settled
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
def with_stiff(stiff_force: Any, start: int, f: Any) -> Any:
    """These vectors of forces, plus those in the rows `stiff_force` unless that is None."""
    if stiff_force is None:
        return f
    x, y, z = load_rows(stiff_force, ROW * start)
    return f[0] + doubles(x), f[1] + doubles(y), f[2] + doubles(z)


@inlined
def lightened(lightness: Any, start: int, triple: Any) -> Any:
    """Over √mass, which takes a force to a change of `momentum`, and that to a velocity."""
    return triple if lightness is None else scaled(triple, load(lightness, start))


@inlined
def lightness_of(lightness: Any, particle: int) -> float:
    return 1.0 if lightness is None else lightness[particle]


@inlined
def some(particles: Particles, first: int, end: int, force: Any) -> Particles:
    """A view of whole vectors of them, with these rows as their forces."""
    return Particles(
        min(end, particles.number) - first,
        particles.position[ROW * first : ROW * end],
        force[ROW * first : ROW * end],
        particles.momentum[:, first:end],
        _some_of(particles.lightness, first, end)[0],
    )


@inlined
def _some_of(lightness: Any, first: int, end: int) -> Any:
    """In a tuple, since a kernel cannot return a bare view."""
    return (lightness,) if lightness is None else (lightness[first:end],)


@inlined
def _clear_forces(particles: Particles, start: int) -> None:
    for quarter in range(ROW):
        store(particles.force, ROW * start + quarter * LANES, integers(0))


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
    dt, light = motion.time_step, particles.lightness
    kick, fastest = 0.5 * dt * motion.force_unit, doubles(0)
    for start in range(0, particles.number, LANES):
        before, f = scaled(momenta(particles, start), scale), forces(particles, start)
        p = dragged(cell, motion, plus(before, lightened(light, start, f), kick), before)
        _set_momenta(particles, start, p)
        velocity = plus(lightened(light, start, p), f, mobility * motion.force_unit)
        fastest = maximum(dot(velocity, velocity), fastest)
        move = displacement(cell, motion, velocity, lightened(light, start, before))
        add_to_rows(particles.position, ROW * start, move)
        _clear_forces(particles, start)
    return dt * math.sqrt(largest(fastest))


@part
def kick(particles: Particles, cell: Cell, motion: Motion) -> float:
    """Advance the momenta by the second half of a step. Returns Σ p²."""
    impulse = 0.5 * motion.time_step * motion.force_unit
    squares = doubles(0)
    for start in range(0, particles.number, LANES):
        f = lightened(particles.lightness, start, forces(particles, start))
        p = settled(cell, motion, plus(momenta(particles, start), f, impulse))
        _set_momenta(particles, start, p)
        squares += dot(p, p)
    return total(squares)


@part
def opening_impulse(
    particles: Particles, cell: Cell, motion: Motion, scale: float, mobility: float
) -> float:
    """Before a multiple time step: scale the momenta, give them half the impulse of the slow
    forces, and clear those. Returns the longest displacement by the `mobility`."""
    impulse, fastest = 0.5 * motion.time_step * motion.force_unit, doubles(0)
    for start in range(0, particles.number, LANES):
        f, p = forces(particles, start), scaled(momenta(particles, start), scale)
        _set_momenta(particles, start, plus(p, lightened(particles.lightness, start, f), impulse))
        if mobility:
            velocity = scaled(f, mobility * motion.force_unit)
            fastest = maximum(dot(velocity, velocity), fastest)
            add_to_rows(
                particles.position, ROW * start, displacement(cell, motion, velocity, velocity)
            )
        _clear_forces(particles, start)
    return motion.time_step * math.sqrt(largest(fastest))


@part
def closing_impulse(slow: Particles, fast: Particles, motion: Motion, inner: Motion) -> float:
    """The other half. Returns Σ p², as it is on average in the drifts before and after.

    For a stiff vibration that obeys equipartition, while Σ p² at the step itself falls short.
    """
    impulse, squares = 0.5 * motion.time_step * motion.force_unit, doubles(0)
    for start in range(0, slow.number, LANES):
        f = lightened(slow.lightness, start, forces(slow, start))
        p = plus(momenta(slow, start), f, impulse)
        _set_momenta(slow, start, p)
        stiff = lightened(slow.lightness, start, forces(fast, start))
        squares += dot(p, p) + dot(stiff, stiff) * (0.5 * inner.time_step * inner.force_unit) ** 2
    return total(squares)
