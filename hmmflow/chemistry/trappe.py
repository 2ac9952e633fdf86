"""The TraPPE-UA force field.

docs/reference/molecular-fluids.md gives each parameter's source, and where this departs from it. A
carbon with its hydrogens is one atom, whose type is the number of carbons on it. Energies are over
k_B, in K, and lengths in Å.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.constants import Avogadro, Boltzmann

from hmmflow.chemistry.smiles import CarbonSkeleton
from hmmflow.records import Array

CUTOFF = 14.0
BOND_LENGTH = 1.54
_ATOMS = (  # mass, ε, σ
    (16.043, 148.0, 3.73),
    (15.035, 98.0, 3.75),
    (14.027, 46.0, 3.95),
    (13.019, 10.0, 4.68),
    (12.011, 0.5, 6.40),
)
_BOND_STIFFNESS, _ANGLE_STIFFNESS = 96_500.0, 62_500.0
"""Each is k in the energy ½ k x²."""
_ANGLES = {2: 114.0, 3: 112.0, 4: 109.47}
"""The rest angles in degrees, by the type of the middle atom."""
_TORSIONS = {2: (355.03, -68.19, 791.32), 3: (428.73, -111.85, 441.27), 4: (0.0, 0.0, 461.29)}
"""The energy is c₁ (1 + cos φ) + c₂ (1 − cos 2φ) + c₃ (1 + cos 3φ). The key is the higher type of
the two middle atoms."""
_KCAL = Boltzmann / (4184 / Avogadro)
"""k_B in kcal/(mol K), which converts energies to LAMMPS's `real` units."""
_GAUCHE_SHARE = 0.17
"""The chance of each gauche state in a starting molecule. It is by judgement, and the preparation
erases it."""


def script(cutoff: float) -> str:
    """Return the LAMMPS commands of the force field, with this cutoff in Å."""
    lines = [f"pair_style lj/cut {cutoff!r}", "pair_modify mix arithmetic tail yes"]
    for number, (_, epsilon, sigma) in enumerate(_ATOMS, 1):
        lines.append(f"pair_coeff {number} {number} {epsilon * _KCAL:.8g} {sigma}")
    lines += ["special_bonds lj 0 0 0", "bond_style harmonic", "angle_style harmonic"]
    lines += [
        "dihedral_style opls",
        f"bond_coeff 1 {_BOND_STIFFNESS / 2 * _KCAL:.8g} {BOND_LENGTH}",
    ]
    for middle, degrees in _ANGLES.items():
        lines.append(f"angle_coeff {middle - 1} {_ANGLE_STIFFNESS / 2 * _KCAL:.8g} {degrees}")
        series = " ".join(f"{2 * each * _KCAL:.8g}" for each in _TORSIONS[middle])
        lines.append(f"dihedral_coeff {middle - 1} {series} 0")
    return "\n".join(lines)


def data_file(skeleton: CarbonSkeleton, molecules: int, edge: float) -> bytes:
    """Return a LAMMPS data file with a cube of molecules in random places and shapes.

    The molecules overlap, and the engine pushes them apart.
    """
    random, size = np.random.default_rng(0), skeleton.carbons
    positions = _conformers(skeleton, molecules, random) + edge * random.random((molecules, 1, 3))
    topology = _topology(skeleton)
    lines = [f"{molecules} molecules of {skeleton.formula}", "", f"{molecules * size} atoms"]
    lines += [f"{molecules * len(terms)} {name.lower()}" for name, terms in topology.items()]
    lines += ["5 atom types", "1 bond types", "3 angle types", "3 dihedral types", ""]
    lines += [*(f"0 {edge:.6f} {axis}lo {axis}hi" for axis in "xyz"), "", "Masses", ""]
    names = "CH4", "CH3", "CH2", "CH", "C"
    lines += [f"{at + 1} {mass} # {names[at]}" for at, (mass, _, _) in enumerate(_ATOMS)]
    lines += ["", "Atoms # molecular", ""]
    for at, (x, y, z) in enumerate(positions.reshape(-1, 3).tolist()):
        kind = len(skeleton.neighbours[at % size]) + 1
        lines.append(f"{at + 1} {at // size + 1} {kind} {x:.4f} {y:.4f} {z:.4f}")
    for name, terms in topology.items():
        if terms:
            lines += ["", name, ""]
        every = itertools.product(range(1, molecules * size + 1, size), terms)
        for number, (first, (kind, *atoms)) in enumerate(every, 1):
            lines.append(f"{number} {kind} {' '.join(str(first + each) for each in atoms)}")
    return "\n".join([*lines, ""]).encode()


def _topology(skeleton: CarbonSkeleton) -> dict[str, list[tuple[int, ...]]]:
    """Return one molecule's terms, each as its type followed by its atoms."""
    around = skeleton.neighbours
    return {
        "Bonds": [(1, *bond) for bond in skeleton.bonds],
        "Angles": [
            (len(others) - 1, first, middle, last)
            for middle, others in enumerate(around)
            for first, last in itertools.combinations(others, 2)
        ],
        "Dihedrals": [
            (max(len(around[b]), len(around[c])) - 1, a, b, c, d)
            for b, c in skeleton.bonds
            for a, d in itertools.product(around[b], around[c])
            if a != c and d != b
        ],
    }


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _conformers(skeleton: CarbonSkeleton, count: int, random: np.random.Generator) -> Array:
    """Return (count, carbons, 3) positions with exact bonds and angles, and staggered torsions.

    Chirality is assigned at random.
    """
    positions = np.zeros((count, skeleton.carbons, 3))
    # For each carbon, the direction of the bond that leads to it, and of the one before.
    leading = {skeleton.end: _unit(random.standard_normal((2, count, 3)))}
    for parent, steps in itertools.groupby(skeleton.walk(skeleton.end), lambda step: step[0]):
        along, before = leading[parent]
        normal = _unit(np.cross(before, along))
        angle = np.radians(180 - _ANGLES.get(len(skeleton.neighbours[parent]), 114.0))
        shares = 1 - 2 * _GAUCHE_SHARE, _GAUCHE_SHARE, _GAUCHE_SHARE
        torsion = np.pi + 2 * np.pi / 3 * random.choice([0, 1, -1], (count, 1), p=shares)
        turn = 2 * np.pi / 3 * random.choice([1, -1], (count, 1))
        for _, atom in steps:
            across = np.cos(torsion) * np.cross(normal, along) + np.sin(torsion) * normal
            bond = np.cos(angle) * along + np.sin(angle) * across
            positions[:, atom] = positions[:, parent] + BOND_LENGTH * bond
            leading[atom], torsion = np.stack([bond, along]), torsion + turn
    return positions
