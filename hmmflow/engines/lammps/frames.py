"""Moving a configuration into and out of LAMMPS. Atoms are in the order of their IDs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmflow.md.structure import PROFILE_SLABS, SLAB_HEIGHTS
from hmmflow.records import Array


@dataclass(frozen=True)
class AtomState:
    box: Array
    """(3, 3): the edge vectors as rows. In LAMMPS they are lower triangular."""
    fractions: Array
    """(atoms, 3): positions along those edges, from 0 to 1."""
    velocities: Array
    """(atoms, 3): the peculiar velocities, from which the streaming velocity is subtracted."""


def in_box(box: Array, frame: AtomState) -> AtomState:
    """Return the same atoms in another box, whose edges span the same lattice."""
    change = np.rint(frame.box @ np.linalg.inv(box))
    return AtomState(box, frame.fractions @ change % 1.0, frame.velocities)


def by_id(lammps: Any) -> Any:
    """The rows of LAMMPS's own arrays, in the order of the atoms' IDs."""
    return np.argsort(lammps.numpy.extract_atom("id")[: lammps.get_natoms()])


def masses(lammps: Any) -> Array:
    if lammps.extract_setting("rmass_flag"):
        return lammps.numpy.extract_atom("rmass")[by_id(lammps)]
    return lammps.numpy.extract_atom("mass")[lammps.numpy.extract_atom("type")[by_id(lammps)]]


def edges(lammps: Any) -> Array:
    """Return the box, as in `AtomState`."""
    low, high, xy, yz, xz, *_ = lammps.extract_box()
    return np.diag(np.subtract(high, low)) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])


def crossings(separations: Array, box: Array) -> Array:
    """(n, 3): how many of each edge to subtract from these vectors, for their nearest images."""
    counts = np.zeros_like(separations)
    for axis in (2, 1, 0):
        counts[:, axis] = np.rint((separations[:, axis] - counts @ box[:, axis]) / box[axis, axis])
    return counts


def velocity_profile(begin: AtomState, end: AtomState, rate: float, duration: float) -> Array:
    """Return the mean velocity along x in each slab, from the atoms' displacements under shear.

    It is zero in the middle of the box. Displacements are far less noisy than the last velocities.
    """
    carried = begin.fractions @ begin.box
    carried[:, 0] += rate * duration * carried[:, 1]
    leads = end.fractions @ end.box - carried
    leads -= crossings(leads, end.box) @ end.box
    slabs = (begin.fractions[:, 1] * PROFILE_SLABS).astype(np.int64) % PROFILE_SLABS
    counts = np.bincount(slabs, minlength=PROFILE_SLABS)
    means = np.bincount(slabs, leads[:, 0], PROFILE_SLABS) / np.maximum(counts, 1)
    return rate * begin.box[1, 1] * SLAB_HEIGHTS + means / duration


def capture(lammps: Any, rate: float, box_lag: float = 0.0) -> tuple[AtomState, float]:
    """The atoms with no net momentum, and the share of the kinetic energy that it held.

    The box is the one of `box_lag` earlier in time.
    """
    box, rows = edges(lammps), by_id(lammps)
    if box_lag:
        box[:, 0] -= rate * box_lag * box[:, 1]
    positions = lammps.numpy.extract_atom("x")[rows] - lammps.extract_box()[0]
    velocities = lammps.numpy.extract_atom("v")[rows]
    velocities[:, 0] -= rate * positions[:, 1]
    mass = masses(lammps)
    drift = mass @ velocities / mass.sum()
    share = float(mass.sum() * drift @ drift / (mass @ (velocities**2).sum(1)))
    for edge, along in ((2, 1), (2, 0), (1, 0)):  # the least tilted box of the same lattice
        box[edge] -= np.round(box[edge, along] / box[along, along]) * box[along]
    return AtomState(box, np.linalg.solve(box.T, positions.T).T % 1.0, velocities - drift), share


def restore(lammps: Any, frame: AtomState, rate: float) -> None:
    (_, _, _), (xy, _, _), (xz, yz, _) = frame.box.tolist()
    third = f"xz final {xz!r} yz final {yz!r}" if lammps.extract_setting("dimension") == 3 else ""
    ratios = np.diag(frame.box) / np.diag(edges(lammps))
    if not np.allclose(ratios, 1, rtol=1e-9, atol=0):  # the fluid was brought to a pressure
        axes = zip("xyz"[: lammps.extract_setting("dimension")], ratios.tolist(), strict=False)
        lammps.command(f"change_box all {' '.join(f'{a} scale {r!r}' for a, r in axes)} remap")
    lammps.command(f"change_box all xy final {xy!r} {third} units box")
    positions = frame.fractions @ frame.box
    velocities = frame.velocities + np.outer(rate * positions[:, 1], [1, 0, 0])
    set_atoms(lammps, positions, velocities)


def set_atoms(lammps: Any, positions: Array, velocities: Array) -> None:
    """Set the positions, which are measured from the box's corner, and the velocities."""
    rows = by_id(lammps)
    lammps.numpy.extract_atom("x")[rows] = positions + lammps.extract_box()[0]
    lammps.numpy.extract_atom("v")[rows] = velocities
