"""The carbon skeleton of an alkane, from its SMILES."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NoReturn

from hmmflow.errors import InputError

KEY = "fluid.smiles"
MOST_CARBONS = 200
_TOKEN = re.compile(r"\[[^]]*\]|Cl|Br|%\d\d|.")
_BRACKETED = re.compile(r"\[(?:12)?C@{0,2}(H(\d?))?(?::\d+)?\]")
_OTHER_MODEL = 'For other molecules, give a force field with model = "lammps"'
_EXAMPLE = 'Write it as in "CCCCCCCC" for octane, or "CC(C)CC(C)(C)C" for isooctane'


@dataclass(frozen=True)
class Skeleton:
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
        """In g/mol."""
        return 14.027 * self.carbons + 2.016

    def walk(self, start: int) -> list[tuple[int, int]]:
        """Each other carbon after the one that it hangs on, the nearest to `start` first."""
        steps = [(start, each) for each in self.neighbours[start]]
        for parent, atom in steps:  # it grows on the way
            steps += [(atom, each) for each in self.neighbours[atom] if each != parent]
        return steps

    @cached_property
    def end(self) -> int:
        """One of the longest chain's."""
        return self.walk(0)[-1][1] if self.bonds else 0

    @cached_property
    def backbone(self) -> int:
        """The carbons of the longest chain."""
        depths = {self.end: 1}
        for parent, atom in self.walk(self.end):
            depths[atom] = depths[parent] + 1
        return max(depths.values())


@lru_cache(maxsize=64)
def read_smiles(text: str) -> Skeleton:
    """Marks of chirality are passed over, and so is a name after a space."""
    bonds: list[tuple[int, int]] = []
    hydrogens: list[int | None] = []  # of each carbon, where a bracket states them
    branches: list[int | None] = []
    last: int | None = None
    for token in _TOKEN.findall("".join(text.split()[:1])):
        if token == "C" or (stated := _BRACKETED.fullmatch(token)):
            bonds += [] if last is None else [(last, len(hydrogens))]
            last = len(hydrogens)
            hydrogens.append(
                None if token == "C" or not stated else int(stated[2] or 1) if stated[1] else 0
            )
            if len(hydrogens) > MOST_CARBONS:
                raise InputError(f"it has over {MOST_CARBONS} carbons", _OTHER_MODEL, KEY)
        elif token == "[H]":
            if last is not None and hydrogens[last] is not None:
                hydrogens[last] = None
        elif token == "(":
            branches.append(last)
        elif token == ")" and branches:
            last = branches.pop()
        elif token != "-":
            _refuse(token)
    if branches or not hydrogens or len(bonds) != len(hydrogens) - 1:
        problem = "a parenthesis is misplaced or not closed" if hydrogens else "it has no carbon"
        raise InputError(problem, _EXAMPLE, KEY)
    skeleton = Skeleton(tuple(bonds))
    for number, (others, given) in enumerate(zip(skeleton.neighbours, hydrogens, strict=True), 1):
        count = len(others) + (given or 0)
        if count > 4 or (given is not None and count < 4):
            raise InputError(f"carbon {number} has {count} bonds, not four", _EXAMPLE, KEY)
    return skeleton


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
