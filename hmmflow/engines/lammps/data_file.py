"""Reading a data file without LAMMPS, as far as the native engine can use it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hmmflow.md.molecules.force_field import Indices
from hmmflow.records import Array

TOPOLOGIES = {"bond": 2, "angle": 3, "dihedral": 4}
"""The kinds of bonded term, each with its number of atoms."""
_COLUMNS = {
    "atomic": (1, 2),
    "charge": (1, 3),
    "bond": (2, 3),
    "angle": (2, 3),
    "molecular": (2, 3),
    "full": (2, 4),
}
"""For each atom style, the columns of the type and of x in the section `Atoms`."""
_HELD_BY = {
    "bond": ("bond", "angle", "molecular", "full"),
    "angle": ("angle", "molecular", "full"),
    "dihedral": ("molecular", "full"),
    "improper": ("molecular", "full"),
}
"""The atom styles that can have each kind of term."""
_COUNT = re.compile(r"(atom|bond|angle|dihedral|improper)(s| types)|extra \w+ per atom")
_SECTION = re.compile(
    r"Atoms|Velocities|Masses|Bonds|Angles|Dihedrals"
    r"|(Pair|PairIJ|Bond|Angle|Dihedral|Improper) Coeffs"
)


class BeyondNative(Exception):
    """Why a model needs LAMMPS. That covers mistakes in it, which LAMMPS explains best."""


@dataclass(frozen=True)
class DataFile:
    box: Array
    tilt: float
    """xy, within half the first edge."""
    fractions: Array
    """(atoms, 3), in the order of their IDs. In an upright box they include the image flags."""
    types: Indices
    """(atoms,): the types, counted from 0 like all types and atoms here."""
    counts: Mapping[str, int]
    """The numbers in the header, by their words, such as `atom types`."""
    topology: Mapping[str, Indices]
    """For each of `TOPOLOGIES`, a (terms, 1 + atoms) table in which the type comes first."""
    commands: list[list[str]]
    """The masses and coefficients, as the commands that would set them."""

    def replicated(self, copies: tuple[int, ...]) -> DataFile:
        """Copy an upright box as LAMMPS's `replicate` does."""
        shifts, atoms = np.array([*np.ndindex(copies)]), len(self.types)
        topology = {}
        for name, table in self.topology.items():
            steps = np.outer(atoms * np.arange(len(shifts)), np.arange(table.shape[1]) > 0)
            topology[name] = (table + steps[:, None]).reshape(-1, table.shape[1])
        return replace(
            self,
            box=self.box * copies,
            fractions=((self.fractions + shifts[:, None]) / copies).reshape(-1, 3),
            types=np.tile(self.types, len(shifts)),
            topology=topology,
        )


def allows(atom_style: str, kind: str) -> bool:
    """Whether atoms of this style can have such forces: `pair`, `bond`, `angle` and so on."""
    return kind not in _HELD_BY or atom_style in _HELD_BY[kind]


def read_data(content: bytes, atom_style: str) -> DataFile:
    if atom_style not in _COLUMNS:
        raise BeyondNative(f"`atom_style {atom_style}`")
    try:
        return _read(content.decode(), *_COLUMNS[atom_style])
    except (ValueError, KeyError, IndexError, OverflowError):
        raise BeyondNative("a data file that is not in the plain form") from None


def _sections(text: str) -> dict[str, list[list[str]]]:
    """The header is the section with no name."""
    rows: list[list[str]] = []
    sections = {"": rows}
    for line in text.split("\n")[1:]:
        words = line.partition("#")[0].split()
        if words and words[0][0].isalpha():
            if not _SECTION.fullmatch(name := " ".join(words)):
                raise BeyondNative(f"`{name[:60]}` in the data file")
            rows = sections.setdefault(name, [])
        elif words:
            rows.append(words)
    return sections


def _header(rows: list[list[str]]) -> tuple[dict[str, int], Array, Array, float]:
    counts, bounds, tilt = {}, np.full((3, 2), np.nan), 0.0
    for words in rows:
        if _COUNT.fullmatch(name := " ".join(words[1:])):
            counts[name] = int(words[0])
        elif re.fullmatch(r"([xyz])lo \1hi", " ".join(words[2:])):
            bounds["xyz".index(words[2][0])] = [float(word) for word in words[:2]]
        elif words[3:] == ["xy", "xz", "yz"] and not (float(words[1]) or float(words[2])):
            tilt = float(words[0])
        else:
            raise BeyondNative(f"`{' '.join(words)[:60]}` in the data file")
    if counts.get("impropers"):
        raise BeyondNative(f"`{counts['impropers']} impropers` in the data file")
    box = bounds[:, 1] - bounds[:, 0]
    require(box.min() > 0)
    return counts, bounds[:, 0], box, tilt - box[0] * round(tilt / box[0])


def _read(text: str, type_column: int, x_column: int) -> DataFile:
    sections = _sections(text)
    counts, corner, box, tilt = _header(sections[""])
    rows = sections["Atoms"]
    atoms = np.array([[*words, 0, 0, 0][: x_column + 6] for words in rows], float)
    atoms = atoms[np.argsort(atoms[:, 0])]
    names, types = atoms[:, 0], atoms[:, type_column].astype(np.int64) - 1
    fractions = (atoms[:, x_column:-3] - corner) / box + atoms[:, -3:] * (not tilt)
    fractions[:, 0] -= tilt / box[0] * fractions[:, 1]
    require(
        len(atoms) == counts["atoms"] == len(np.unique(names))
        and {len(words) - x_column for words in rows} <= {3, 6}
        and 0 <= types.min() <= types.max() < counts["atom types"] <= 1000
        and np.isfinite(fractions).all()
        and (atoms[:, [0, type_column, -3, -2, -1]] % 1 == 0).all()
    )
    kinds = counts["atom types"]
    lengths = {"Masses": kinds, "Pair Coeffs": kinds, "PairIJ Coeffs": kinds * (kinds + 1) // 2}
    lengths |= {f"{name.title()} Coeffs": counts.get(f"{name} types", 0) for name in _HELD_BY}
    require(all(len(sections[name]) == lengths[name] > 0 for name in lengths.keys() & sections))
    topology = {}
    for name, size in TOPOLOGIES.items():
        table = np.array(sections.get(f"{name.title()}s", ()), np.int64).reshape(-1, size + 2)
        members = np.searchsorted(names, table[:, 2:])
        require(
            len(table) == counts.get(f"{name}s", 0)
            and (names[members] == table[:, 2:]).all()
            and np.diff(np.sort(members)).all()
        )
        topology[name] = np.column_stack([table[:, 1] - 1, members])
    return DataFile(box, float(tilt), fractions, types, counts, topology, _commands(sections))


def _commands(sections: Mapping[str, list[list[str]]]) -> list[list[str]]:
    commands = [["mass", *words] for words in sections.get("Masses", ())]
    # LAMMPS reads them in the order written, and never swaps the two types of a row.
    order = [name for name in sections if name.startswith("Pair")]
    require(order != ["PairIJ Coeffs", "Pair Coeffs"])
    require(all(int(row[0]) <= int(row[1]) for row in sections.get("PairIJ Coeffs", ())))
    commands += [["pair_coeff", words[0], *words] for words in sections.get("Pair Coeffs", ())]
    commands += [["pair_coeff", *words] for words in sections.get("PairIJ Coeffs", ())]
    for name in TOPOLOGIES:
        commands += [[f"{name}_coeff", *row] for row in sections.get(f"{name.title()} Coeffs", ())]
    return commands


def require(holds: object) -> None:
    """Raise a bare `ValueError` otherwise. Whoever reads the input turns it into `BeyondNative`."""
    if not holds:
        raise ValueError
