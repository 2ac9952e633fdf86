"""Small LAMMPS models."""

import importlib.util

import numpy as np
import pytest

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.lammps import Lammps
from hmmflow.case.input_file import InputFile
from hmmflow.case.load import Draft
from hmmflow.case.md import MDSettings
from hmmflow.case.shipped import FOLDER
from tests.engines.sampling import engine_of, lattice, sampled

needs_lammps = pytest.mark.skipif(not importlib.util.find_spec("lammps"), reason="needs LAMMPS")

WCA = "pair_style lj/cut 1.122462048309373\npair_coeff * * 1 1\npair_modify shift yes\n"
DATA = lattice((4, 4, 4), 1.1)
QUICK = {"block_time": 0.4, "relax_time": 0, "sample_time": 0.8}

ATOM = b"""One atom in its share of a liquid of density 0.8

1 atoms
1 atom types

0 1.077217 xlo xhi
0 1.077217 ylo yhi
0 1.077217 zlo zhi

Masses

1 1.0

Atoms # atomic

1 1 0.5 0.5 0.5
"""
CONTROL = "replicate 8 8 8\npair_style lj/cut 1.122462\npair_modify shift yes\npair_coeff * * 1 1\n"


def fluid(force_field=WCA, data=DATA, files=None, **keys):
    return Lammps(
        data=InputFile("liquid.data", data),
        force_field=force_field,
        files=[InputFile(name, text.encode()) for name, text in (files or {}).items()],
        **{"units": "lj", "temperature": 1, "engine": "lammps"} | keys,
    )


def shipped(name):
    return Draft.read(FOLDER / f"{name}.toml").changed({"fluid.engine": "lammps"}).validated()


def stresses(given, rate=1.0, **md):
    return np.array([block.stress for block in sampled(engine_of(given, **QUICK | md), rate)])


def cautions(given):
    return given.cautions(MDSettings(), ClosureSettings())


def molecule(sites, cell):
    """A data file with one molecule of unit masses, in which each site is bonded to the next."""
    lines = ["A molecule", "", f"{len(sites)} atoms", f"{len(sites) - 1} bonds"]
    lines += ["1 atom types", "1 bond types", ""]
    lines += [f"0 {edge} {axis}lo {axis}hi" for edge, axis in zip(cell, "xyz", strict=False)]
    lines += ["-0.5 0.5 zlo zhi"] * (len(cell) == 2)
    lines += ["", "Masses", "", "1 1.0", "", "Atoms # bond", ""]
    lines += [f"{at} 1 1 {x} {y} {z}" for at, (x, y, z) in enumerate(sites, 1)]
    lines += ["", "Bonds", "", *(f"{at} 1 {at} {at + 1}" for at in range(1, len(sites)))]
    return ("\n".join(lines) + "\n").encode()


DIMER = molecule([(0.6, 0.5, 0.5), (1.6, 0.5, 0.5)], (2.2524, 1.1262, 1.1262))
SHAKE = "fix hold all shake 1e-6 50 0 b 1"
RATTLE = "fix hold all rattle 1e-6 50 0 b 1"
RIGID = "fix hold all rigid/nve/small molecule"


def dimers(hold, cells="2 4 4", stiffness=500, data=DIMER, **keys):
    lines = CONTROL.replace("8 8 8", cells) + "special_bonds lj 0 1 1\nbond_style harmonic\n"
    return fluid(f"{lines}bond_coeff 1 {stiffness} 1.0\n{hold}", data, **keys)


def distances(state, size):
    """(molecules, size, size): between the atoms of each molecule."""
    sites = state["fractions"].reshape(-1, size, 3)
    apart = sites[:, :, None] - sites[:, None]
    return np.linalg.norm((apart - apart.round()) @ state["box"], axis=-1)
