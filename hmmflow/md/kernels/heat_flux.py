"""The heat flux of a fluid at rest, from one configuration and its velocities.

With each molecule's energy E, centre R and velocity V, and the pairs of atoms in two molecules,

    J = Σ (E − h) V + ½ Σ (R_i − R_j) [F_ij · (v_i + v_j)].

This molecular form needs no bonded forces: what flows inside a molecule is the rate of change of a
bounded sum, and adds nothing to the Green-Kubo integral. E leaves out the bonded energy, which a
dense liquid carries by diffusion a hundred times more slowly. h is the mean enthalpy of each kind
of molecule, so that mixing is not taken for heat. A bead of a chain counts as a molecule.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from numba import int32
from numpy.typing import NDArray

from hmmflow.md.kernels.compiler import inlined, kernel
from hmmflow.md.kernels.data import BOND_LIMIT, BOND_STIFFNESS
from hmmflow.records import Array


class Atoms(NamedTuple):
    units: Array
    """(3,): the lengths of the positions' steps."""
    masses: Array
    types: NDArray[Any]
    molecules: NDArray[Any]
    """Of each atom."""
    kinds: NDArray[Any]
    """Of each molecule."""
    links: NDArray[Any]
    """(atoms, 2): an atom, and an earlier one of its molecule or else itself."""
    laws: Array
    """(types, types, 3): A and B of `ForceField.coefficients`, and the energy at the cutoff."""
    cutoff: float
    bonds: NDArray[Any]
    """(bonds, 2): Kremer-Grest's, between beads."""


def _flux(
    atoms: Atoms, position: Any, velocity: Any, pairs: Any, scratch: Any, flux: Array
) -> None:
    """Add J to `flux`. `scratch` has rows for the atoms, the molecules and the kinds."""
    arms, molecules, kinds = scratch
    molecules[:], kinds[:] = 0.0, 0.0
    for link in range(len(atoms.links)):
        i, before = atoms.links[link, 0], atoms.links[link, 1]
        own, mass = molecules[atoms.molecules[i]], atoms.masses[i]
        own[0] += mass
        for a in range(3):
            step = _wrapped(position[i, a], position[before, a]) * atoms.units[a]
            arms[i, a] = 0.0 if i == before else arms[before, a] + step
            own[1 + a] += mass * arms[i, a]
            own[4 + a] += mass * velocity[i, a]
            own[7] += 0.5 * mass * velocity[i, a] ** 2
    for i in range(len(arms)):
        own = molecules[atoms.molecules[i]]
        for a in range(3):
            arms[i, a] -= own[1 + a] / own[0]
    for number in range(len(pairs) + len(atoms.bonds)):
        is_bond = number >= len(pairs)
        pair = atoms.bonds[number - len(pairs)] if is_bond else pairs[number]
        i, j = pair[0], pair[1]
        x = _wrapped(position[i, 0], position[j, 0]) * atoms.units[0]
        y = _wrapped(position[i, 1], position[j, 1]) * atoms.units[1]
        z = _wrapped(position[i, 2], position[j, 2]) * atoms.units[2]
        square = x * x + y * y + z * z
        if is_bond:
            slack = 1 - square / BOND_LIMIT**2
            force = -BOND_STIFFNESS / slack
            energy = -0.5 * BOND_STIFFNESS * BOND_LIMIT**2 * math.log(slack)
        elif square < atoms.cutoff**2:
            law, inverse = atoms.laws[atoms.types[i], atoms.types[j]], 1 / square
            sixth = inverse**3
            force = (law[0] * sixth - law[1]) * sixth * inverse
            energy = (law[0] * sixth / 12 - law[1] / 6) * sixth - law[2]
        else:
            continue
        power, virial = 0.0, 0.0
        for a, along in enumerate((x, y, z)):
            power += 0.5 * force * along * (velocity[i, a] + velocity[j, a])
        for a, along in enumerate((x, y, z)):
            between = along - arms[i, a] + arms[j, a]
            flux[a] += between * power
            virial += between * force * along
        for atom in (i, j):
            molecules[atoms.molecules[atom], 7] += energy / 2
            molecules[atoms.molecules[atom], 8] += virial / 6
    for number in range(len(molecules)):
        own, kind = molecules[number], kinds[atoms.kinds[number]]
        kind[0] += 1
        kind[1] += own[7] + own[8] + (own[4] ** 2 + own[5] ** 2 + own[6] ** 2) / (3 * own[0])
    for number in range(len(molecules)):
        own, kind = molecules[number], kinds[atoms.kinds[number]]
        for a in range(3):
            flux[a] += (own[7] - kind[1] / kind[0]) * own[4 + a] / own[0]


@inlined
def _wrapped(first: int, second: int) -> float:
    """The difference of two fixed-point positions, to the nearest image."""
    return float(int32(first - second))


add_heat_flux = kernel(_flux, "HeatFlux")
