"""The native force field against LAMMPS, on one configuration."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.case.fluids.alkane import Alkane
from hmmflow.md.molecules.force_field import neighbours_in
from tests.engines.lammps.models import dimers, fluid, needs_lammps
from tests.md.molecules.tools import LIQUIDS, assert_same_forces

HARMONIC = "bond_style harmonic\nbond_coeff * 200 0.9\nbond_coeff 2 150 0.8\n"
BENT = "angle_style harmonic\nangle_coeff * 20 110\n"
TWISTED = "dihedral_style opls\ndihedral_coeff * 1.4 -0.3 3.1 0.4\n"


def mixture(types, tilt=0.0):
    """Chains of five lengths and lone atoms, whose terms run both ways and whose IDs have gaps."""
    random = np.random.default_rng(types)
    lengths = np.array([1] * 11 + [2] * 9 + [3] * 8 + [5] * 17 + [6] * 3 + [40])
    starts, count = np.cumsum([0, *lengths]), lengths.sum()
    steps = random.standard_normal((count, 3)) + np.array([1, 0, 0])
    steps *= 0.9 / np.linalg.norm(steps, axis=1, keepdims=True)
    steps[starts[:-1]] = 7 * random.random((len(lengths), 3))
    names = 2 * random.permutation(count) + 3
    sections = {"Atoms # full": []}
    for at, place in enumerate(steps.cumsum(axis=0)):
        sections["Atoms # full"].append((names[at], 1, at % types + 1, 0.0, *place % 7))
    for title, size in (("Bonds", 2), ("Angles", 3), ("Dihedrals", 4)):
        firsts = [at for a, b in itertools.pairwise(starts) for at in range(a, b - size + 1)]
        sections[title] = [
            (n, n % 2 + 1, *names[at : at + size][:: random.choice([1, -1])])
            for n, at in enumerate(firsts, 1)
        ]
    lines = ["A mixture"]
    for title, rows in sections.items():
        name = title.split()[0].lower()
        lines += [f"{len(rows)} {name}", f"{types if name == 'atoms' else 2} {name[:-1]} types"]
    lines += ["0 7 xlo xhi", "0 7 ylo yhi", "0 7 zlo zhi", f"{tilt} 0 0 xy xz yz"]
    sections["Masses"] = [(n + 1, 1 + n % 3 / 2) for n in range(types)]
    sections["Pair Coeffs"] = [(n + 1, 1 - n / 20, 1 - n % 4 / 15) for n in range(types)]
    for title, rows in sections.items():
        lines += ["", title, "", *(" ".join(map(str, row)) for row in rows)]
    return "\n".join([*lines, ""]).encode()


@pytest.mark.slow
@needs_lammps
@pytest.mark.parametrize("name", LIQUIDS)
def test_alkanes_have_the_forces_of_lammps(name):
    assert_same_forces(Alkane(**LIQUIDS[name]), 1e11)


@pytest.mark.slow
@needs_lammps
@pytest.mark.parametrize(
    ("types", "lines"),
    [
        (3, HARMONIC + BENT + TWISTED + "special_bonds lj 0 0.3 0.5\npair_modify shift yes"),
        (4, HARMONIC + BENT + TWISTED + "special_bonds amber\npair_modify tail yes mix arithmetic"),
        (  # own cutoffs, in a list of clusters
            3,
            HARMONIC + BENT + TWISTED + "special_bonds lj 0 0.3 0.5\npair_modify tail yes\n"
            "pair_coeff 1 1 1 1 2.8\npair_coeff 2 2 0.9 0.9 2.4\npair_coeff 1 3 0.8 1 2.2",
        ),
        (  # own cutoffs, in a list by size class
            4,
            HARMONIC + BENT + TWISTED + "special_bonds lj 0 0 0.5\n"
            "pair_modify shift yes mix arithmetic\npair_coeff 1 1 1 1 1.1\n"
            "pair_coeff 2 2 1 0.8 0.9\npair_coeff 3 3 1 0.9 1.2\npair_coeff 4 4 0.3 1.3 3.2",
        ),
        (
            9,
            HARMONIC + "angle_style cosine\nangle_coeff * 1.5\ndihedral_style multi/harmonic\n"
            "dihedral_coeff * 0 0 0 0 0\nspecial_bonds lj 0 1 1\npair_modify mix sixthpower\n"
            "pair_coeff 5 2 0.3 1.1\npair_coeff 7* 8* 0.5 0.9 2.5",
        ),
        (
            2,
            "bond_style fene\nbond_coeff * 30 1.5 1 1\nspecial_bonds dreiding\nspecial_bonds fene\n"
            "angle_style cosine/squared\nangle_coeff * 25 110\ndihedral_style multi/harmonic\n"
            "dihedral_coeff * 0.2 0.4 -0.1 -0.6 0.3\nmass 2 4.0",
        ),
        (
            2,
            HARMONIC + BENT + "dihedral_style harmonic\ndihedral_coeff 1 0.5 -1 2\n"
            "dihedral_coeff 2 0.7 1 3\nspecial_bonds dreiding\nspecial_bonds coul 0 0 1",
        ),
        (2, HARMONIC + BENT + "dihedral_style nharmonic\ndihedral_coeff * 3 0.1 0.5 -0.4"),
    ],
)
def test_every_style_has_the_forces_of_lammps(types, lines):
    given = fluid(f"pair_style lj/cut 2.5\n{lines}", mixture(types), engine="native")
    assert_same_forces(given, 0.2)


@pytest.mark.slow
@needs_lammps
def test_a_replicated_model_has_the_forces_of_lammps():
    assert_same_forces(dimers("", engine="native"), 0.5)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), max_size=14))
def test_neighbours_are_told_by_their_shortest_path(bonds):
    bonds = np.array([bond for bond in bonds if bond[0] != bond[1]], int).reshape(-1, 2)
    apart = np.full((9, 9), np.inf)
    apart[*bonds.T] = apart[*bonds.T[::-1]] = 1
    for through in range(9):
        apart = np.minimum(apart, apart[:, [through]] + apart[through])
    for steps, shell in enumerate(neighbours_in(bonds, 9), 1):
        assert shell.tolist() == np.argwhere(np.triu(apart == steps, 1)).tolist()
