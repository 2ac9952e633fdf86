"""The carbon skeleton of an alkane, from its SMILES."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import NoReturn

from hmmflow.errors import InputError

KEY = "fluid.smiles"
MOST_CARBONS = 200
_TOKEN = re.compile(r"\[[^]]*\]|Cl|Br|%\d\d|.")
_BRACKETED = re.compile(r"\[(?:12)?C@{0,2}(H(\d?))?(?::\d+)?\]")
_HYDROGEN = -1
_OTHER_MODEL = 'For other molecules, give a force field with model = "lammps"'
_EXAMPLE = 'Write it as in "CCCCCCCC" for octane, or "CC(C)CC(C)(C)C" for isooctane'


@dataclass(frozen=True)
class CarbonSkeleton:
    """A tree of carbons."""

    bonds: tuple[tuple[int, int], ...]

    @property
    def carbons(self) -> int:
        return len(self.bonds) + 1

    @cached_property
    def neighbours(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in range(self.carbons)]
        for first, second in self.bonds:
            found[first].append(second)
            found[second].append(first)
        return found

    @property
    def is_linear(self) -> bool:
        return max(map(len, self.neighbours)) <= 2

    @property
    def formula(self) -> str:
        return f"C{self.carbons if self.bonds else ''}H{2 * self.carbons + 2}"

    @property
    def molar_mass(self) -> float:
        """The molar mass, in g/mol."""
        return 14.027 * self.carbons + 2.016

    def walk(self, start: int) -> list[tuple[int, int]]:
        """Return (parent, carbon) for every other carbon, in breadth-first order from `start`."""
        steps = [(start, each) for each in self.neighbours[start]]
        for parent, atom in steps:  # it grows on the way
            steps += [(atom, each) for each in self.neighbours[atom] if each != parent]
        return steps

    @cached_property
    def end(self) -> int:
        """A carbon at one end of the longest chain."""
        return self.walk(0)[-1][1] if self.bonds else 0

    @cached_property
    def backbone(self) -> int:
        """The number of carbons in the longest chain."""
        depths = {self.end: 1}
        for parent, atom in self.walk(self.end):
            depths[atom] = depths[parent] + 1
        return max(depths.values())


@lru_cache(maxsize=64)
def read_smiles(text: str) -> CarbonSkeleton:
    """Read an alkane. Marks of chirality are ignored, and so is a name after a space."""
    stated, links = _atoms_and_links("".join(text.split()[:1]))
    carbons = [atom for atom, hydrogens in enumerate(stated) if hydrogens != _HYDROGEN]
    if not carbons:
        raise InputError("it has no carbon", _EXAMPLE, KEY)
    degrees, numbers = Counter(chain(*links)), {atom: n for n, atom in enumerate(carbons)}
    for atom, hydrogens in enumerate(stated):
        if hydrogens == _HYDROGEN:
            if degrees[atom] != 1:
                raise InputError(f"a hydrogen has {degrees[atom]} bonds, not one", _EXAMPLE, KEY)
        elif (count := degrees[atom] + (hydrogens or 0)) > 4 or (
            hydrogens is not None and count < 4
        ):
            problem = f"carbon {numbers[atom] + 1} has {count} bonds, not four"
            raise InputError(problem, _EXAMPLE, KEY)
    return CarbonSkeleton(
        tuple((numbers[a], numbers[b]) for a, b in links if {a, b} <= numbers.keys())
    )


def _atoms_and_links(smiles: str) -> tuple[list[int | None], list[tuple[int, int]]]:
    """Return the atoms and the bonds between them.

    A carbon stands as the number of hydrogens in its bracket, or as None if it has no bracket. A
    hydrogen stands as `_HYDROGEN`.
    """
    atoms: list[int | None] = []
    links: list[tuple[int, int]] = []
    branches: list[int | None] = []
    last: int | None = None
    for token in (found[0] for found in _TOKEN.finditer(smiles)):
        if token in ("C", "[H]") or _BRACKETED.fullmatch(token):
            if last is not None:
                links.append((last, len(atoms)))
            last = len(atoms)
            atoms.append(_stated_hydrogens(token))
            if len(atoms) - atoms.count(_HYDROGEN) > MOST_CARBONS or len(atoms) > 4 * MOST_CARBONS:
                raise InputError(f"it has over {MOST_CARBONS} carbons", _OTHER_MODEL, KEY)
        elif token == "(":
            branches.append(last)
        elif token == ")" and branches:
            last = branches.pop()
        elif token != "-":
            _refuse(token)
    if branches or len(links) < len(atoms) - 1:
        raise InputError("a parenthesis is misplaced or not closed", _EXAMPLE, KEY)
    return atoms, links


def _stated_hydrogens(token: str) -> int | None:
    if not (bracketed := _BRACKETED.fullmatch(token)):
        return None if token == "C" else _HYDROGEN
    return int(bracketed[2] or 1) if bracketed[1] else 0


def _refuse(token: str) -> NoReturn:
    if token == "c" or re.fullmatch(r"%?\d+", token):
        problem = f"`{token}` makes a ring, and only linear and branched alkanes are built"
        raise InputError(problem, f"{_EXAMPLE}, not as a formula. {_OTHER_MODEL}", KEY)
    if token in "=#$:/\\":
        raise InputError(f"`{token}` belongs to a multiple bond", _OTHER_MODEL, KEY)
    if token == ".":
        raise InputError("`.` makes it a mixture", f"Give one molecule. {_OTHER_MODEL}", KEY)
    if token.isalpha() or re.fullmatch(r"\[.+\]", token):
        problem = f"`{token}` is an unknown atom: an alkane has only carbon, with its hydrogens"
        raise InputError(problem, f"{_EXAMPLE}. {_OTHER_MODEL}", KEY)
    raise InputError(f"`{token}` has no meaning there", _EXAMPLE, KEY)
