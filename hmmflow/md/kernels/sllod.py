"""Velocity Verlet for the SLLOD equations, dq/dt = p + L q and dp/dt = F − L p.

The terms in the velocity gradient L are explicit in the first half of a step and implicit in the
second, which makes the whole a Crank-Nicolson step (Stalter et al., section 2).
"""

from __future__ import annotations

import math
from typing import Any

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, displacement, with_explicit_drag, with_implicit_drag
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
from hmmflow.md.kernels.vectors import dot, load_triple, plus, scaled


@inlined
def forces(particles: Particles, start: int) -> Any:
    """Return vectors of the forces from particle `start` on, in units of `Motion.force_unit`."""
    x, y, z = load_rows(particles.force, ROW * start)
    return doubles(x), doubles(y), doubles(z)


@inlined
def with_bonded(bonded_force: Any, start: int, f: Any) -> Any:
    """Return these vectors of forces, plus those in the rows `bonded_force` unless that is None."""
    if bonded_force is None:
        return f
    x, y, z = load_rows(bonded_force, ROW * start)
    return f[0] + doubles(x), f[1] + doubles(y), f[2] + doubles(z)


@inlined
def over_sqrt_mass(inverse_sqrt_mass: Any, start: int, triple: Any) -> Any:
    """Divide by √mass. That turns a force into a change of `momentum`, and that into a velocity."""
    return triple if inverse_sqrt_mass is None else scaled(triple, load(inverse_sqrt_mass, start))


@inlined
def inverse_sqrt_mass_of(inverse_sqrt_mass: Any, particle: int) -> float:
    return 1.0 if inverse_sqrt_mass is None else inverse_sqrt_mass[particle]


@inlined
def of_group(particles: Particles, group: Any, force: Any) -> Particles:
    """Return a view of one group's particles, with these rows as their forces."""
    first, end = group.first, group.end
    return Particles(
        min(end, particles.number) - first,
        particles.position[ROW * first : ROW * end],
        force[ROW * first : ROW * end],
        particles.momentum[:, first:end],
        _sliced(particles.inverse_sqrt_mass, first, end)[0],
    )


@inlined
def _sliced(inverse_sqrt_mass: Any, first: int, end: int) -> Any:
    """Return the slice inside a tuple, since a kernel cannot return a bare view."""
    return (inverse_sqrt_mass,) if inverse_sqrt_mass is None else (inverse_sqrt_mass[first:end],)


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
    """Take the first half of a step, and return the longest peculiar displacement.

    It scales the momenta, advances them by half a step and the positions by a whole one, and clears
    the forces. `cell` is the box after the step.
    """
    dt, weights = motion.time_step, particles.inverse_sqrt_mass
    kick, fastest = 0.5 * dt * motion.force_unit, doubles(0)
    for start in range(0, particles.number, LANES):
        before, f = scaled(load_triple(particles.momentum, start), scale), forces(particles, start)
        kicked = plus(before, over_sqrt_mass(weights, start, f), kick)
        p = with_explicit_drag(cell, motion, kicked, before)
        _set_momenta(particles, start, p)
        velocity = plus(over_sqrt_mass(weights, start, p), f, mobility * motion.force_unit)
        fastest = maximum(dot(velocity, velocity), fastest)
        move = displacement(cell, motion, velocity, over_sqrt_mass(weights, start, before))
        add_to_rows(particles.position, ROW * start, move)
        _clear_forces(particles, start)
    return dt * math.sqrt(largest(fastest))


@part
def kick(particles: Particles, cell: Cell, motion: Motion) -> float:
    """Advance the momenta by the second half of a step. Returns Σ p²."""
    impulse = 0.5 * motion.time_step * motion.force_unit
    squares = doubles(0)
    for start in range(0, particles.number, LANES):
        f = over_sqrt_mass(particles.inverse_sqrt_mass, start, forces(particles, start))
        kicked = plus(load_triple(particles.momentum, start), f, impulse)
        p = with_implicit_drag(cell, motion, kicked)
        _set_momenta(particles, start, p)
        squares += dot(p, p)
    return total(squares)


@part
def opening_impulse(
    particles: Particles, cell: Cell, motion: Motion, scale: float, mobility: float
) -> float:
    """Begin a multiple time step, and return the longest displacement by the `mobility`.

    It scales the momenta, gives them half the impulse of the slow forces, and clears those forces.
    """
    impulse, fastest = 0.5 * motion.time_step * motion.force_unit, doubles(0)
    for start in range(0, particles.number, LANES):
        f, p = forces(particles, start), scaled(load_triple(particles.momentum, start), scale)
        p = plus(p, over_sqrt_mass(particles.inverse_sqrt_mass, start, f), impulse)
        _set_momenta(particles, start, p)
        if mobility:
            velocity = scaled(f, mobility * motion.force_unit)
            fastest = maximum(dot(velocity, velocity), fastest)
            move = displacement(cell, motion, velocity, velocity)
            add_to_rows(particles.position, ROW * start, move)
        _clear_forces(particles, start)
    return motion.time_step * math.sqrt(largest(fastest))


@part
def closing_impulse(slow: Particles, fast: Particles, motion: Motion, inner: Motion) -> float:
    """Apply the second half of the slow forces' impulse, and return Σ p².

    The sum is the mean over the drifts before and after this step. For a stiff vibration that mean
    obeys equipartition, while Σ p² at the step itself falls short.
    """
    impulse, squares = 0.5 * motion.time_step * motion.force_unit, doubles(0)
    for start in range(0, slow.number, LANES):
        f = over_sqrt_mass(slow.inverse_sqrt_mass, start, forces(slow, start))
        p = plus(load_triple(slow.momentum, start), f, impulse)
        _set_momenta(slow, start, p)
        stiff = over_sqrt_mass(slow.inverse_sqrt_mass, start, forces(fast, start))
        squares += dot(p, p) + dot(stiff, stiff) * (0.5 * inner.time_step * inner.force_unit) ** 2
    return total(squares)
