"""Reading exported files with other people's libraries, and measuring them by brute force."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np

SUFFIXES = (".xyz", ".data", ".lammpstrj", ".gsd")


class Read(NamedTuple):
    cell: np.ndarray
    positions: np.ndarray
    """With whole molecules."""
    masses: np.ndarray
    types: np.ndarray
    """From 0, in the order of their labels."""


def read(path):
    """Return a file's frames: by ASE, or by the gsd package."""
    if path.suffix == ".gsd":
        import gsd.hoomd

        with gsd.hoomd.open(path) as file:
            return [_of_gsd(each) for each in file]
    import ase.io

    if path.suffix == ".data":
        atoms = ase.io.read(path, format="lammps-data", units="real")
        return [Read(atoms.cell.array, atoms.positions, atoms.get_masses(), _ranks(atoms, "type"))]
    if path.suffix == ".xyz":
        frames = ase.io.read(path, ":")
        return [Read(x.cell.array, x.positions, x.get_masses(), _ranks(x, "name")) for x in frames]
    found = []
    texts = path.read_text().split("ITEM: TIMESTEP")[1:]
    for atoms, text in zip(ase.io.read(path, ":", "lammps-dump-text"), texts, strict=True):
        table = np.loadtxt(text.splitlines()[9:])
        whole = atoms.positions + table[:, 6:9] @ atoms.cell.array
        assert np.abs(whole - table[:, 9:12]).max() < 1e-8
        found.append(Read(atoms.cell.array, whole, table[:, 12], _ranks(atoms, "type")))
    return found


def universe(path):
    import MDAnalysis

    kinds = {".xyz": "XYZ", ".data": "DATA", ".lammpstrj": "LAMMPSDUMP", ".gsd": "GSD"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it guesses masses, and knows no time step
        return MDAnalysis.Universe(str(path), format=kinds[path.suffix])


def separations(frame, dimension=3):
    """Return the (N, N) distances to the nearest images, with infinity on the diagonal."""
    cell, positions = frame.cell[:dimension, :dimension], frame.positions[:, :dimension]
    gaps = (positions[:, None] - positions) @ np.linalg.inv(cell)
    gaps = (gaps - np.rint(gaps)) @ cell
    squares = np.full(gaps.shape[:2], np.inf)
    for shift in itertools.product((-1, 0, 1), repeat=dimension):
        moved = gaps + shift @ cell
        squares = np.minimum(squares, np.einsum("ijk,ijk->ij", moved, moved))
    np.fill_diagonal(squares, np.inf)
    return np.sqrt(squares)


def _ranks(atoms, name):
    return np.unique(atoms.arrays[name], return_inverse=True)[1]


def _of_gsd(frame):
    x, y, z, xy, xz, yz = frame.configuration.box.astype(float)
    cell, own = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z or 1]]), frame.particles
    assert (np.abs(own.position @ np.linalg.inv(cell)) <= 0.5 + 1e-6).all()
    ranks = np.unique(own.typeid, return_inverse=True)[1]
    return Read(cell, own.position + own.image @ cell, own.mass, ranks)
