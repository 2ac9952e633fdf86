"""Frames of particles, as files for OVITO, VMD, MDAnalysis, ASE and LAMMPS.

A fluid in SI is written in Å and g/mol, as those programs expect. A plane lies at z = 0.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from hmmflow.engine import Frame, Particles
from hmmflow.engines.lammps.units import UNITS
from hmmflow.records import Array
from hmmflow.report.files import replacing
from hmmflow.structure.cells import compact, is_upright, upright
from hmmflow.structure.molecules import Indices, Molecules
from hmmflow.workflow.reading.particles import StoredParticles
from hmmflow.workflow.run.frames import time_unit

logger = logging.getLogger(__name__)

_EXACT = "%.17g"
_PLACE = "%.12g"
"""More digits than the 32 bits in which a frame is stored."""
_FIRST_STAND_IN = 6
"""Species that are no elements stand as carbon, nitrogen, oxygen and so on, in an XYZ file."""


class _Picture(NamedTuple):
    """A frame in three dimensions and in the file's units."""

    step: int
    time: float
    cell: Array
    fractions: Array
    images: Indices

    @property
    def wrapped(self) -> Array:
        return self.fractions @ self.cell

    @property
    def whole(self) -> Array:
        return (self.fractions + self.images) @ self.cell


@dataclass(frozen=True)
class _Contents:
    particles: Particles
    owner: Indices
    dimension: int
    pictures: Iterable[_Picture]


def write_particles(stored: StoredParticles, replica: int, path: Path) -> None:
    """Write a replica's frames, or else its last state. A data file gets the last frame alone."""
    suffix, case = path.suffix.lower(), stored.run.job.case
    blocks, plan = stored.kept_blocks(replica), stored.run.plans[stored.condition]
    length, mass = (UNITS["real"].length, UNITS["real"].mass) if case.fluid.is_si else (1.0, 1.0)
    own = stored.particles
    names = _plain_names(own.names)
    particles = replace(
        own, names=names, masses=own.masses / mass, diameters=own.diameters / length
    )
    molecules, dimension = Molecules(particles), stored.samples[0].series["stress"].shape[-1]

    def pictures() -> Iterator[_Picture]:
        has_warned = suffix == ".xyz"
        for block, frame in stored.frames(replica, blocks[-1:] if suffix == ".data" else blocks):
            if not (has_warned or is_upright(compact(frame).cell)):
                has_warned = True
                logger.warning(
                    "warning: a %s file needs the cell's first edge along x, so each frame is "
                    "turned. A .xyz file keeps the axes of the flow.",
                    suffix,
                )
            frame = Frame(frame.cell / length, frame.fractions)
            frame = compact(frame) if suffix == ".xyz" else upright(frame)
            step = block * round(plan.block_time / plan.time_step)
            yield _picture(step, block * plan.block_time / time_unit(case), frame, molecules)

    with replacing(path) as unfinished:
        WRITERS[suffix](_Contents(particles, molecules.owner, dimension, pictures()), unfinished)


def _picture(step: int, time: float, frame: Frame, molecules: Molecules) -> _Picture:
    size, cell = len(frame.cell), np.eye(3)
    cell[:size, :size] = frame.cell
    fractions = np.pad(frame.fractions, ((0, 0), (0, 3 - size)))
    return _Picture(step, time, cell, fractions, molecules.images(fractions))


def _plain_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return them as single words of ASCII, which cannot break a file's lines or columns."""
    plain = [re.sub(r"[^A-Za-z0-9_+*-]", "_", each) for each in names]
    if len(set(plain)) < len(plain):
        plain = [f"{name}_{number}" for number, name in enumerate(plain, 1)]
    return tuple(plain)


def _write_xyz(contents: _Contents, path: Path) -> None:
    """Extended XYZ has no bonds and no image flags, so its molecules are whole as they stand."""
    from ase import Atoms
    from ase.data import atomic_numbers
    from ase.io.extxyz import write_extxyz

    particles = contents.particles
    numbers = np.array([atomic_numbers.get(name, 0) for name in particles.names])
    if not numbers.all():
        numbers = (_FIRST_STAND_IN - 1 + np.arange(len(numbers))) % 100 + 1
    atoms = Atoms(numbers=numbers[particles.species], masses=particles.masses)
    atoms.pbc = np.arange(3) < contents.dimension
    atoms.new_array("name", np.array(particles.names)[particles.species])
    atoms.new_array("molecule", contents.owner + 1)
    atoms.new_array("radius", particles.diameters / 2)
    with path.open("w", encoding="ascii") as file:
        for each in contents.pictures:
            atoms.cell, atoms.positions = each.cell, each.whole
            atoms.info = {"step": each.step, "time": each.time}
            write_extxyz(file, atoms)


def _write_gsd(contents: _Contents, path: Path) -> None:
    """HOOMD's box is centred on the origin, and its tilts are shares of the heights."""
    import gsd.hoomd

    particles, is_plane = contents.particles, contents.dimension == 2
    with gsd.hoomd.open(path, "w") as file:
        for each in contents.pictures:
            (x, _, _), (xy, y, _), (xz, yz, z) = each.cell
            frame = gsd.hoomd.Frame()
            frame.configuration.step = each.step
            frame.configuration.box = [x, y, 0 if is_plane else z, xy / y, xz / z, yz / z]
            frame.particles.N, frame.particles.types = len(contents.owner), list(particles.names)
            frame.particles.typeid, frame.particles.mass = particles.species, particles.masses
            frame.particles.diameter, frame.particles.image = particles.diameters, each.images
            frame.particles.position = each.wrapped - each.cell[: contents.dimension].sum(0) / 2
            if count := len(particles.bonds):
                frame.bonds.N, frame.bonds.types = count, ["bond"]
                frame.bonds.typeid, frame.bonds.group = np.zeros(count, int), particles.bonds
            file.append(frame)


def _write_dump(contents: _Contents, path: Path) -> None:
    """LAMMPS's text dump, whose bounds are those of the box around a tilted cell."""
    particles = contents.particles
    with path.open("w", encoding="ascii") as file:
        for each in contents.pictures:
            (x, _, _), (xy, y, _), (xz, yz, _) = each.cell
            leans = 0.0, xy, xz, xy + xz
            bounds = [(min(leans), x + max(leans), xy), (min(0, yz), y + max(0, yz), xz)]
            file.write(
                f"ITEM: TIMESTEP\n{each.step}\nITEM: NUMBER OF ATOMS\n{len(contents.owner)}\n"
            )
            file.write("ITEM: BOX BOUNDS xy xz yz pp pp pp\n")
            np.savetxt(file, [*bounds, (*_z_bounds(contents, each), yz)], _EXACT)
            file.write("ITEM: ATOMS id mol type x y z ix iy iz xu yu zu mass radius\n")
            more = np.column_stack([each.whole, particles.masses, particles.diameters / 2])
            _write_atoms(file, contents, each, more)


def _write_data(contents: _Contents, path: Path) -> None:
    """A LAMMPS data file for `atom_style molecular`, with all bonds of one type."""
    particles, (picture,) = contents.particles, contents.pictures
    (x, _, _), (xy, y, _), (xz, yz, _) = picture.cell.tolist()
    count, bonds = len(particles.names), len(particles.bonds)
    members = np.bincount(particles.species, minlength=count)
    masses = np.bincount(particles.species, particles.masses, count) / np.maximum(members, 1)
    lines = [f"From hmmflow, at time {picture.time:g}", "", f"{len(contents.owner)} atoms"]
    lines += [f"{count} atom types", *([f"{bonds} bonds", "1 bond types"] if bonds else []), ""]
    lines += [f"0 {x!r} xlo xhi", f"0 {y!r} ylo yhi"]
    lines += ["{!r} {!r} zlo zhi".format(*_z_bounds(contents, picture))]
    lines += [f"{xy!r} {xz!r} {yz!r} xy xz yz", "", "Masses", ""]
    for number, (mass, name) in enumerate(zip(masses, particles.names, strict=True), 1):
        lines.append(f"{number} {mass or 1:.12g} # {name}")  # LAMMPS needs one for an unused type
    with path.open("w", encoding="ascii") as file:
        file.write("\n".join([*lines, "", "Atoms # molecular", "", ""]))
        _write_atoms(file, contents, picture, np.empty((len(contents.owner), 0)))
        if bonds:
            file.write("\nBonds\n\n")
            np.savetxt(
                file, np.column_stack([np.arange(bonds), [0] * bonds, particles.bonds]) + 1, "%d"
            )


def _z_bounds(contents: _Contents, picture: _Picture) -> tuple[float, float]:
    return (-0.5, 0.5) if contents.dimension == 2 else (0.0, float(picture.cell[2, 2]))


def _write_atoms(file: TextIO, contents: _Contents, picture: _Picture, more: Array) -> None:
    owner = contents.owner
    labels = np.column_stack([np.arange(len(owner)), owner, contents.particles.species]) + 1
    formats = 3 * ["%d"] + 3 * [_PLACE] + 3 * ["%d"] + more.shape[1] * [_PLACE]
    np.savetxt(file, np.column_stack([labels, picture.wrapped, picture.images, more]), formats)


WRITERS: dict[str, Callable[[_Contents, Path], None]] = {
    ".xyz": _write_xyz,
    ".data": _write_data,
    ".lammpstrj": _write_dump,
    ".gsd": _write_gsd,
}
