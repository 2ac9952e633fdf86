"""The time loop, composed for one thermostat, with or without Kremer-Grest bonds."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

from hmmflow.compiler import by_type, inlined, kernel, part
from hmmflow.md.kernels import cluster_forces, neighbours, shells, size_classes, sllod
from hmmflow.md.kernels.cell import Cell, oriented
from hmmflow.md.kernels.data import (
    BROKEN_BOND,
    OVERLAP,
    RUNNING,
    TOO_FAST,
    BondConstants,
    EndOfStep,
    Interactions,
    Motion,
    Particles,
    ThermostatData,
)
from hmmflow.md.kernels.forces import add_bond_forces, add_listed_forces
from hmmflow.md.kernels.pair_kinds import add_forces_by_kind
from hmmflow.md.kernels.parallel import Thread, barrier, partition
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.stepping import close_step, measure_step, open_step
from hmmflow.md.thermostats.base import Thermostat
from hmmflow.records import Array

LONGEST_MOVE = 0.4
"""A particle that moves further in one step may pass through another unnoticed."""


class Recorder(NamedTuple):
    """When a block is measured, and where the sums go."""

    interval: int
    """The steps between two measurements."""
    slice_steps: int
    sums: Any
    """(slices, groups) of `SUMS`."""
    profile: Array
    """(slabs, 2): the number of particles seen at the ends of slices, and their velocity sum."""


class Forces(NamedTuple):
    """The constants of all forces in a system."""

    pairs: Any
    """`Interactions` for a flat list, a `PairLaw` for clusters, or the constants by kind."""
    bonds: Interactions
    inner: Any
    """`Beads` or `Molecules`."""


@part
def _measure_profile(particles: Particles, shear: float, scale: float, profile: Array) -> None:
    for i in range(particles.number):
        weight = sllod.inverse_sqrt_mass_of(particles.inverse_sqrt_mass, i)
        if weight > 0:
            height = particles.position[ROW * i + 1]
            slab = neighbours.division(height, profile.shape[0])
            profile[slab, 0] += 1
            profile[slab, 1] += scale * weight * particles.momentum[0, i] + shear * height


def _flat_forces(grid: Any, particles: Particles, cell: Cell, law: Any, step: Any) -> None:
    now, unit, measured, groups, sums, _ = step
    if now.reach < grid.cutoff and neighbours.has_expired(particles, grid, cell, now):
        now.pair_count = neighbours.build(particles, grid, cell)
        now.reach, now.strain = grid.radius, 0.0
    apart, groups[0].laplacian = add_listed_forces(
        particles, grid.pairs, (0, now.pair_count), cell, law.pairs, unit, measured, sums[0]
    )
    groups[0].no_overlap = apart or law.allows_overlap


def _class_forces(grid: Any, particles: Particles, cell: Cell, law: Any, step: Any) -> None:
    now, groups = step[0], step[3]
    if now.reach < grid.cutoff and neighbours.has_expired(particles, grid, cell, now):
        now.pair_count = size_classes.build(particles, grid, cell)
        now.reach, now.strain = grid.radius, 0.0
    apart, groups[0].laplacian = add_forces_by_kind(law, grid, particles, cell, step)
    for number in range(groups.size):
        groups[number].no_overlap = apart


def _cluster_forces(grid: Any, particles: Particles, cell: Cell, law: Any, step: Any) -> None:
    shells.refresh(particles, grid, cell, step[0], step[-1])
    cluster_forces.add_forces(particles, grid, cell, law, step)


_add_pair_forces = by_type(
    0,
    {
        neighbours.Neighbours: _flat_forces,
        size_classes.SizeClasses: _class_forces,
        shells.Shells: _cluster_forces,
    },
)
"""(grid, particles, cell, law, step): rebuilds the lists if needed, and adds the pair forces."""


@inlined
def _add_bonds(particles: Particles, cell: Cell, beads: Interactions, step: Any) -> None:
    _, unit, measured, groups, sums, _ = step
    groups[0].bonds_intact = True
    for kind in beads.bond_kinds:
        own = BondConstants(beads.pairs.dimension, kind.stiffness, kind.limit, kind.longest)
        intact, curvature = add_bond_forces(
            particles, beads.bonds, (kind.first, kind.end), cell, own, unit, measured, sums[0]
        )
        groups[0].bonds_intact &= intact
        groups[0].laplacian += curvature


@inlined
def _sum_groups(groups: Any, allows_overlap: bool) -> Any:
    """Return the status, twice the kinetic energy and the Laplacian of the whole system."""
    status, twice_kinetic, laplacian = RUNNING, 0.0, 0.0
    for number in range(groups.size):
        group = groups[number]
        if not group.no_overlap:
            status = OVERLAP
        elif not (group.bonds_intact or allows_overlap or status):
            status = BROKEN_BOND
        twice_kinetic += group.twice_kinetic
        laplacian += group.laplacian
    return status, twice_kinetic, laplacian


@cache
def time_loop(thermostat: type[Thermostat], bonded: bool) -> Any:
    """Return the kernel that takes a block up to a given step. It returns `RUNNING` or a failure.

    Every thread tracks the same progress, so all of them end together. The first thread does the
    work that cannot be shared, and the others read its status.
    """
    regulate = part(thermostat.regulator())

    def run(
        particles: Particles,
        cell: Cell,
        grid: Any,
        forces: Forces,
        motion: Motion,
        bath: ThermostatData,
        recorder: Recorder,
        progress: Any,
        groups: Any,
        last_step: int,
        thread: Thread,
    ) -> int:
        now, unit, strain = progress[thread.rank], motion.force_unit, motion.rate * motion.time_step
        cell, (first, end) = oriented(cell, now), partition(groups.size, thread.rank, thread.total)
        inner, constants = forces.inner, forces.bonds
        while now.step < last_step:
            now.step += 1
            moving = now.step > 0  # step 0 only finds the first list and forces
            measured = moving and now.step % recorder.interval == 0
            sums, before = recorder.sums[max(now.step - 1, 0) // recorder.slice_steps], cell
            for own in range(first, end):
                step = measured, sums[own], thread.rank
                cell = open_step(inner, particles, groups[own], before, motion, now, step)
            barrier(thread)
            if moving:
                move = 0.0
                for number in range(groups.size):
                    if not groups[number].move < LONGEST_MOVE:
                        return TOO_FAST
                    move = max(move, groups[number].move)
                now.reach = neighbours.reach_after(now.reach, strain, move)
                now.strain += strain
            at_forces = now, unit, measured, groups, sums, thread
            _add_pair_forces(grid, particles, cell, forces.pairs, at_forces)
            if bonded:
                barrier(thread)
                if thread.rank == 0:
                    _add_bonds(particles, cell, constants, at_forces)
                barrier(thread)
            for own in range(first, end if moving else first):
                groups[own].twice_kinetic = close_step(inner, particles, groups[own], cell, motion)
            barrier(thread)
            if thread.rank == 0:
                status, twice_kinetic, laplacian = _sum_groups(groups, constants.allows_overlap)
                now.status = OVERLAP if now.pair_count < 0 else status
                if moving and now.status == RUNNING:
                    end_of_step = EndOfStep(
                        cell,
                        grid.pairs,
                        now.pair_count,
                        twice_kinetic,
                        laplacian,
                        measured,
                        inner.force,
                    )
                    control = regulate(particles, motion, end_of_step, bath, sums[0])
                    now.scale, now.mobility = control.scale, control.mobility
                    sums[0].heat += control.heat
                    sums[0].temperature += control.temperature if measured else 0.0
                    if now.step % recorder.slice_steps == 0:
                        shear = motion.rate * cell.gradient
                        _measure_profile(particles, shear, now.scale, recorder.profile)
            barrier(thread)
            if progress[0].status != RUNNING:
                return int(progress[0].status)
            now.scale, now.mobility = progress[0].scale, progress[0].mobility
            for own in range(first, end if measured else first):
                measure_step(inner, particles, groups[own], now.scale, sums[own])
        return RUNNING

    return kernel(run, thermostat.__name__ + ("Bonded" if bonded else ""))
