"""The two halves of a step for one group of particles, which are beads or molecules.

Molecules take a multiple time step (r-RESPA). The pair forces act as two impulses, and between
those the bonded forces take several SLLOD steps. A group holds whole molecules, so these need no
other group.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from hmmflow.compiler import by_type, part
from hmmflow.md.kernels import bonded, sllod
from hmmflow.md.kernels.cell import Cell, stream
from hmmflow.md.kernels.data import Integers, Motion, Particles
from hmmflow.md.kernels.forces import add_lanes, plus_outer
from hmmflow.md.kernels.simd import LANES, doubles, total
from hmmflow.md.kernels.vectors import load_triple


class Beads(NamedTuple):
    """Marks a system with no inner time step."""

    force: None = None


class Molecules(NamedTuple):
    """The bonded forces of molecules, and the inner time step on which they act."""

    force: Integers
    """The rows of the bonded forces."""
    bonded: bonded.Bonded
    motion: Motion
    """The constants of the inner step."""
    inner_steps: int
    weight: float
    """The weight of an inner step in the sums. A measured outer step has weight 1."""
    force_limit: float
    """The force over the distance of a scaled pair stops growing here."""


@part
def _measure_motion(particles: Particles, weight: float, sums: Any) -> None:
    zero = doubles(0)
    flux = (zero, zero, zero, zero, zero, zero)
    for start in range(0, particles.number, LANES):
        p = load_triple(particles.momentum, start)
        flux = plus_outer(flux, p, p)
    add_lanes(sums.flux, flux, weight)
    sums.energy += 0.5 * weight * total(flux[0] + flux[3] + flux[5])


def _open_beads(
    _: Beads, every: Particles, group: Any, cell: Cell, motion: Motion, now: Any, step: Any
) -> Cell:
    if now.step > 0:
        own = sllod.of_group(every, group, every.force)
        cell = stream(cell, own, motion, now)
        group.move = sllod.kick_and_drift(own, cell, motion, now.scale, now.mobility)
    return cell


def _open_molecules(
    inner: Molecules, every: Particles, group: Any, cell: Cell, motion: Motion, now: Any, step: Any
) -> Cell:
    """Apply the pair forces' first impulse, and take the inner steps.

    The bonded forces oscillate within an outer step, so every inner step is measured. The kinetic
    stress is taken during the drifts, which makes the flux of momentum exact.
    """
    (measured, sums, rank), terms = step, inner.bonded
    fast = sllod.of_group(every, group, inner.force)
    if now.step == 0:
        scales = motion.force_unit, inner.force_limit, 0.0
        group.bonds_intact = bonded.add_forces(
            fast, terms, group.kind, cell, scales, False, sums, rank
        )
        return cell
    slow = sllod.of_group(every, group, every.force)
    group.move = sllod.opening_impulse(slow, cell, motion, now.scale, now.mobility)
    scales = motion.force_unit, inner.force_limit, inner.weight
    for left in range(inner.inner_steps - 1, -1, -1):
        cell = stream(cell, fast, inner.motion, now)
        group.move += sllod.kick_and_drift(fast, cell, inner.motion, 1.0, 0.0)
        _measure_motion(fast, inner.weight, sums)
        group.bonds_intact &= bonded.add_forces(
            fast, terms, group.kind, cell, scales, measured and not left, sums, rank
        )
        sllod.kick(fast, cell, inner.motion)
    return cell


def _close_beads(_: Beads, every: Particles, group: Any, cell: Cell, motion: Motion) -> float:
    return float(sllod.kick(sllod.of_group(every, group, every.force), cell, motion))


def _close_molecules(
    inner: Molecules, every: Particles, group: Any, cell: Cell, motion: Motion
) -> float:
    slow = sllod.of_group(every, group, every.force)
    fast = sllod.of_group(every, group, inner.force)
    return float(sllod.closing_impulse(slow, fast, motion, inner.motion))


def _measure_beads(_: Beads, every: Particles, group: Any, scale: float, sums: Any) -> None:
    _measure_motion(sllod.of_group(every, group, every.force), scale**2, sums)


def _measured_already(_: Molecules, every: Particles, group: Any, scale: float, sums: Any) -> None:
    pass


open_step = by_type(0, {Beads: _open_beads, Molecules: _open_molecules})
"""(inner, particles, group, cell, motion, now, (measured, sums, rank)): does all that comes before
the pair forces, and returns the cell after the step. Step 0 moves nothing."""
close_step = by_type(0, {Beads: _close_beads, Molecules: _close_molecules})
"""(inner, particles, group, cell, motion): ends the step, and returns twice the kinetic energy."""
measure_step = by_type(0, {Beads: _measure_beads, Molecules: _measured_already})
"""(inner, particles, group, scale, sums): adds the kinetic part of a measured step."""
