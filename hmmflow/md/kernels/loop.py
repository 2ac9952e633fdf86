"""The time loop, composed for one thermostat, with or without bonds."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

from hmmflow.md.kernels import neighbours, sllod
from hmmflow.md.kernels.cell import Cell, oriented, stream
from hmmflow.md.kernels.compiler import kernel, part
from hmmflow.md.kernels.data import (
    BROKEN_BOND,
    OVERLAP,
    RUNNING,
    TOO_FAST,
    Bath,
    Interactions,
    Moment,
    Motion,
    Particles,
)
from hmmflow.md.kernels.forces import add_lanes, pair_forces, plus_outer
from hmmflow.md.kernels.potentials import FENE, LENNARD_JONES
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.simd import LANES, doubles, total
from hmmflow.md.thermostats.base import Thermostat
from hmmflow.records import Array

LONGEST_MOVE = 0.4
"""A particle that moves further in one step may pass through another unnoticed."""

_add_pair_forces = pair_forces(LENNARD_JONES)
_add_bond_forces = pair_forces(FENE)


class Recorder(NamedTuple):
    """When a block is measured, and where the sums go."""

    interval: int
    """Steps between measurements."""
    slice_steps: int
    sums: Any
    """(slices,) of `SUMS`."""
    profile: Array
    """(slabs, 2): the number of particles seen at the ends of slices, and their velocity sum."""


@part
def _measure_motion(particles: Particles, scale: float, sums: Any) -> None:
    zero = doubles(0)
    flux = (zero, zero, zero, zero, zero, zero)
    for start in range(0, particles.number, LANES):
        p = sllod.momenta(particles, start)
        flux = plus_outer(flux, p, p)
    add_lanes(sums.flux, flux, scale**2)
    sums.energy += 0.5 * scale**2 * total(flux[0] + flux[3] + flux[5])


@part
def _measure_profile(particles: Particles, shear: float, scale: float, profile: Array) -> None:
    for i in range(particles.number):
        height = particles.position[ROW * i + 1]
        slab = neighbours.division(height, profile.shape[0])
        profile[slab, 0] += 1
        profile[slab, 1] += scale * particles.momentum[0, i] + shear * height


@part
def _refresh(particles: Particles, grid: neighbours.Neighbours, cell: Cell, now: Any) -> None:
    """Step by step the list ages at the fastest particle's speed, but that particle soon collides.
    So look at the true displacements before building anew."""
    if math.isfinite(now.strain):
        move = neighbours.longest_move(particles, grid, cell)
        now.reach = neighbours.aged(grid.radius, now.strain, move)
    if now.reach < grid.cutoff:
        now.pair_count = neighbours.build(particles, grid, cell)
        now.reach, now.strain = grid.radius, 0.0


@cache
def time_loop(thermostat: type[Thermostat], bonded: bool) -> Any:
    """The kernel that takes a block up to a given step, and returns `RUNNING` or a failure."""
    regulate = part(thermostat.regulator())

    def run(
        particles: Particles,
        cell: Cell,
        grid: neighbours.Neighbours,
        constants: Interactions,
        motion: Motion,
        bath: Bath,
        recorder: Recorder,
        progress: Any,
        last_step: int,
    ) -> int:
        now, unit, strain = progress[0], motion.force_unit, motion.rate * motion.time_step
        cell = oriented(cell, now)
        while now.step < last_step:
            now.step += 1
            moving = now.step > 0  # step 0 only finds the first list and forces
            measured = moving and now.step % recorder.interval == 0
            sums = recorder.sums[max(now.step - 1, 0) // recorder.slice_steps]
            if moving:
                cell = stream(cell, particles, motion, now)
                move = sllod.kick_and_drift(particles, cell, motion, now.scale, now.mobility)
                if not move < LONGEST_MOVE:
                    return TOO_FAST
                now.reach = neighbours.aged(now.reach, strain, move)
                now.strain += strain
            if now.reach < grid.cutoff:
                _refresh(particles, grid, cell, now)
            apart, laplacian = _add_pair_forces(
                particles, grid.pairs, now.pair_count, cell, constants, unit, measured, sums
            )
            if now.pair_count < 0 or not (apart or constants.forgiving):
                return OVERLAP
            if bonded:
                bonds = constants.bonds
                whole, curvature = _add_bond_forces(
                    particles, bonds, bonds.shape[1], cell, constants, unit, measured, sums
                )
                laplacian += curvature
                if not (whole or constants.forgiving):
                    return BROKEN_BOND
            if not moving:
                continue
            twice_kinetic = sllod.kick(particles, cell, motion)
            moment = Moment(cell, grid.pairs, now.pair_count, twice_kinetic, laplacian, measured)
            control = regulate(particles, motion, moment, bath, sums)
            now.scale, now.mobility = control.scale, control.mobility
            sums.heat += control.heat
            if measured:
                _measure_motion(particles, now.scale, sums)
                sums.temperature += control.temperature
            if now.step % recorder.slice_steps == 0:
                shear = motion.rate * cell.gradient
                _measure_profile(particles, shear, now.scale, recorder.profile)
        return RUNNING

    return kernel(run, thermostat.__name__ + ("Bonded" if bonded else ""))
