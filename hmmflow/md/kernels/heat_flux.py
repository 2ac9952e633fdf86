"""The heat flux of a fluid at rest, from one configuration and its velocities.

With each molecule's energy E, centre R and velocity V, and the pairs of atoms in two molecules,

    J = Σ (E − h) V + ½ Σ (R_i − R_j) [F_ij · (v_i + v_j)].

This molecular form needs no bonded forces: what flows inside a molecule is the rate of change of a
bounded sum, and adds nothing to the Green-Kubo integral. E leaves out the bonded energy, which a
dense liquid carries by diffusion a hundred times more slowly. h is the mean enthalpy of each
species, so that mixing is not taken for heat. A bead of a chain counts as a molecule.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from numba import int32, uint32
from numpy.typing import NDArray

from hmmflow.compiler import inlined, kernel
from hmmflow.md.kernels.potentials import pair_energy, pair_force
from hmmflow.md.kernels.vectors import dot, plus
from hmmflow.md.potentials.base import ENERGY_FACTOR
from hmmflow.records import Array

_MASS, _MOMENT, _MOMENTUM, _ENERGY, _VIRIAL, MOLECULE_COLUMNS = 0, 1, 4, 7, 8, 9
"""The columns of the sums over a molecule. Σ m r and the momentum have three each."""


class Atoms(NamedTuple):
    """All that the heat flux needs to know of a system, except its positions and velocities."""

    units: Array
    """(3,): the length of one integer step of a position, along each axis."""
    masses: Array
    types: NDArray[Any]
    molecules: NDArray[Any]
    """(atoms,): the molecule of each atom."""
    kinds: NDArray[Any]
    """(molecules,): the species of each molecule."""
    links: NDArray[Any]
    """(atoms, 2): an atom, and an earlier one of its molecule or else itself."""
    potential: Any
    """A `PairPotential`, whose energy is shifted to zero at the cutoff."""
    coefficients: Array
    """(types, types, coefficient)"""
    cutoff: float
    bonds: NDArray[Any]
    """(bonds, 2): the beads that FENE bonds join."""
    bond_constants: Array
    """(bonds, 2): their stiffness and their limit."""


def _flux(
    atoms: Atoms, position: Any, velocity: Any, pairs: Any, scratch: Any, flux: Array
) -> None:
    """Add J to `flux`. `scratch` has rows for the atoms, the molecules and the kinds."""
    arms, molecules, kinds = scratch
    molecules[:], kinds[:] = 0.0, 0.0
    for link in range(len(atoms.links)):
        i, before = atoms.links[link, 0], atoms.links[link, 1]
        own, mass = molecules[atoms.molecules[i]], atoms.masses[i]
        own[_MASS] += mass
        for axis in range(3):
            step = _wrapped(position[i, axis], position[before, axis]) * atoms.units[axis]
            arms[i, axis] = 0.0 if i == before else arms[before, axis] + step
            own[_MOMENT + axis] += mass * arms[i, axis]
            own[_MOMENTUM + axis] += mass * velocity[i, axis]
            own[_ENERGY] += 0.5 * mass * velocity[i, axis] ** 2
    for i in range(len(arms)):
        own = molecules[atoms.molecules[i]]
        for axis in range(3):
            arms[i, axis] -= own[_MOMENT + axis] / own[_MASS]
    total, reach = (0.0, 0.0, 0.0), atoms.cutoff**2
    for number in range(len(pairs)):
        i, j = pairs[number, 0], pairs[number, 1]
        gap = _gap(atoms, position, i, j)
        square, first, second = dot(gap, gap), atoms.types[i], atoms.types[j]
        inverse, inside = 1 / square, square < reach
        law = atoms.coefficients[first, second]
        force = inside * pair_force(atoms.potential, law, inverse)
        energy = pair_energy(atoms.potential, law, inverse, inside * (1 / ENERGY_FACTOR), 1 / reach)
        total = _with_pair(total, atoms, velocity, scratch, (i, j, gap, force, energy))
    for number in range(len(atoms.bonds)):
        i, j = atoms.bonds[number, 0], atoms.bonds[number, 1]
        gap = _gap(atoms, position, i, j)
        stiffness, limit = atoms.bond_constants[number, 0], atoms.bond_constants[number, 1]
        margin = 1 - dot(gap, gap) / limit**2
        force = -stiffness / margin
        energy = -0.5 * stiffness * limit**2 * math.log(margin)
        total = _with_pair(total, atoms, velocity, scratch, (i, j, gap, force, energy))
    for axis in range(3):
        flux[axis] += total[axis]
    for number in range(len(molecules)):
        own, kind = molecules[number], kinds[atoms.kinds[number]]
        kind[0] += 1
        p2 = own[_MOMENTUM] ** 2 + own[_MOMENTUM + 1] ** 2 + own[_MOMENTUM + 2] ** 2
        kind[1] += own[_ENERGY] + own[_VIRIAL] + p2 / (3 * own[_MASS])
    for number in range(len(molecules)):
        own, kind = molecules[number], kinds[atoms.kinds[number]]
        for axis in range(3):
            flux[axis] += (own[_ENERGY] - kind[1] / kind[0]) * own[_MOMENTUM + axis] / own[_MASS]


@inlined
def _with_pair(total: Any, atoms: Atoms, velocity: Array, scratch: Any, pair: Any) -> Any:
    """Return the flux so far plus one pair's. The pair's force is divided by its distance."""
    (i, j, gap, force, energy), (arms, molecules, _) = pair, scratch
    power = 0.5 * force * dot(gap, plus(_row(velocity, i), _row(velocity, j), 1.0))
    between = plus(plus(gap, _row(arms, i), -1.0), _row(arms, j), 1.0)
    share = 0.5 * energy, force * dot(between, gap) * (1 / 6)
    for molecule in (atoms.molecules[i], atoms.molecules[j]):
        molecules[molecule, _ENERGY] += share[0]
        molecules[molecule, _VIRIAL] += share[1]
    return plus(total, between, power)


def _list(atoms: Atoms, position: Any, order: Any, reach: float, pairs: Any) -> int:
    """List the pairs of atoms in different molecules that are within `reach`, and count them.

    The search sweeps along x, in which `order` sorts the atoms. If the count fills `pairs`, some
    are missing.
    """
    count, size, last = 0, len(order), len(pairs) - 1
    ahead = min(reach / atoms.units[0], 2.0**31 - 1)
    for place in range(size):
        i = order[place]
        for later in range(place + 1, place + size):
            j = order[later - size * (later >= size)]
            along = uint32(position[j, 0] - position[i, 0])
            if along > ahead or (later >= size and along == 0):
                break
            gap = _gap(atoms, position, i, j)
            pairs[min(count, last), 0], pairs[min(count, last), 1] = i, j
            count += (dot(gap, gap) < reach**2) & (atoms.molecules[i] != atoms.molecules[j])
    return count


@inlined
def _row(table: Array, index: int) -> Any:
    return table[index, 0], table[index, 1], table[index, 2]


@inlined
def _gap(atoms: Atoms, position: Any, i: int, j: int) -> Any:
    return (
        _wrapped(position[i, 0], position[j, 0]) * atoms.units[0],
        _wrapped(position[i, 1], position[j, 1]) * atoms.units[1],
        _wrapped(position[i, 2], position[j, 2]) * atoms.units[2],
    )


@inlined
def _wrapped(first: int, second: int) -> float:
    """Return the difference of two fixed-point positions, to the nearest image."""
    return float(int32(first - second))


add_heat_flux = kernel(_flux, "HeatFlux")
list_pairs = kernel(_list, "HeatPairs")
