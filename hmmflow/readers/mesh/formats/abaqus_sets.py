"""The named sets of an Abaqus input file, in its one part and in the assembly around it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hmmflow.readers.mesh.elements import MAX_ELEMENTS, Tags
from hmmflow.readers.mesh.formats.abaqus_cards import Card

NO_TAGS: Tags = np.zeros(0, np.int64)
_MAX_GENERATED = 8 * MAX_ELEMENTS


@dataclass
class _Set:
    spelling: str
    members: Tags
    is_hidden: bool = False
    """Whether it only serves to define something else, and so names no zone or boundary."""
    is_declared: bool = False
    """Whether an *ELEMENT line names it. Such a set is never hidden."""


class Sets:
    """Sets of one kind. Their names have no case, and keep their first spelling.

    The part and the assembly each have their own names, and their own numbers. The assembly
    refers to those of the part by the parameter INSTANCE, or as `instance.name`.
    """

    def __init__(self, instance: str) -> None:
        self._instance = instance
        self._sets: dict[tuple[bool, str], _Set] = {}
        """The sets, keyed by whether the assembly defines them and by their name in capitals."""

    def extend(self, name: str, members: Tags, in_assembly: bool) -> _Set:
        found = self._sets.setdefault((in_assembly, name.upper()), _Set(name, NO_TAGS))
        found.members = np.union1d(found.members, members)
        return found

    def declare(self, name: str, members: Tags) -> None:
        self.extend(name, members, in_assembly=False).is_declared = True

    def read(self, card: Card, more: Tags = NO_TAGS) -> None:
        """Add the data lines of *NSET or *ELSET, and `more`, to the set that the card names."""
        if "GENERATE" not in card.parameters:
            listed = [self.members(card.words, card)]
        elif _is_of_assembly(card):
            listed = []
        else:
            listed = [_generated(row, card) for row in card.rows]
        name = card.parameters[card.keyword]
        found = self.extend(name, np.concatenate([more, *listed]), card.in_assembly)
        found.is_hidden |= "INTERNAL" in card.parameters

    def members(self, words: list[str], card: Card) -> Tags:
        """Return the part's numbers that these words name. Each word is a number or a set."""
        numbers, parts = [], []
        for word in words:
            if word.isdecimal():
                if not _is_of_assembly(card):
                    numbers.append(word)
            elif found := self.find(word, card):
                parts.append(found.members)
            elif (number := self._in_part(word)).isdecimal():
                numbers.append(number)
            else:
                raise ValueError(f"`{card.line}` uses the set {word!r}, which is not defined")
        return np.concatenate([np.array(numbers, dtype=np.int64), *parts])

    def hide(self, words: list[str], card: Card) -> None:
        for word in words:
            if found := self.find(word, card):
                found.is_hidden = True

    def named(self) -> dict[str, Tags]:
        """Return the sets that may name a zone or a boundary.

        A set of the part gets the instance's name in front if the assembly has a set of the same
        name.
        """
        shown = {
            key: each
            for key, each in self._sets.items()
            if each.spelling and (each.is_declared or not each.is_hidden)
        }
        named = {}
        for (in_assembly, name), each in shown.items():
            clashes = not in_assembly and (True, name) in shown
            named[f"{self._instance}.{each.spelling}" if clashes else each.spelling] = each.members
        return named

    def find(self, word: str, card: Card) -> _Set | None:
        own = self._sets.get((True, word.upper())) if _is_of_assembly(card) else None
        return own or self._sets.get((False, self._in_part(word).upper()))

    def _in_part(self, word: str) -> str:
        """The word without the instance's name in front."""
        _, dot, rest = word.upper().replace('"', "").rpartition(f"{self._instance.upper()}.")
        return rest if self._instance and dot else word


def _is_of_assembly(card: Card) -> bool:
    """Whether its bare numbers and names are the assembly's own, such as reference points."""
    return card.in_assembly and "INSTANCE" not in card.parameters


def _generated(row: list[str], card: Card) -> Tags:
    """The numbers of a line `first, last, step`. A step that is left out or zero is 1."""
    numbers = [int(word) for word in row if word]
    if len(numbers) not in (2, 3):
        raise ValueError(f"`{card.line}` needs `first, last, step`, not `{', '.join(row)}`")
    first, last, step = [*numbers, 1][:3]
    if step < 0 or not 0 <= last - first <= (step or 1) * _MAX_GENERATED:
        raise ValueError(f"`{card.line}` runs from {first} to {last} in steps of {step}")
    return np.arange(first, last + 1, step or 1)
