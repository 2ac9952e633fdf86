"""From a LAMMPS model to the native engine's force field, if it stays within what that has."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hmmflow.engines.lammps.allowed import plain_style
from hmmflow.engines.lammps.data_file import TOPOLOGIES, BeyondNative, DataFile, read_data
from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.source import DATA_NAME
from hmmflow.engines.lammps.styles import STYLES, Constants
from hmmflow.engines.lammps.syntax import Line
from hmmflow.md.kernels.data import MOST_TYPES
from hmmflow.md.limits import MAX_PARTICLES, MIN_PARTICLES
from hmmflow.md.molecules.force_field import (
    FORMS,
    ForceField,
    Form,
    Indices,
    Terms,
    neighbours_in,
)
from hmmflow.records import Array

_WITHOUT_EFFECT = re.compile(
    r"(units|dimension|boundary|atom_style|atom_modify|newton|package|suffix|neighbor|balance"
    r"|comm_\w+|min_\w+|thermo\w*|print|echo|log|info|variable|label|group|region|lattice"
    r"|(un)?(compute|dump)|(compute|dump)_modify|restart|\w*write\w*|improper_(style|coeff)) .*"
    r"|neigh_modify (?!.*(exclude|include)).*|change_box all triclinic |run_style verlet "
    r"|(kspace|bond|angle|dihedral)_style none "
)
"""On the forces, given that the data file has no impropers."""
_SPECIAL_BONDS = {
    "amber": (0, 0, 0.5),
    "charmm": (0, 0, 0),
    "dreiding": (0, 0, 1),
    "fene": (0, 1, 1),
}
_TRUTH = {"yes": True, "on": True, "true": True, "1": True}
_TRUTH |= {"no": False, "off": False, "false": False, "0": False}


@dataclass(frozen=True, eq=False)
class Translation:
    """In LAMMPS's units."""

    field: ForceField
    data: DataFile


@lru_cache(maxsize=8)
def translate(model: Model) -> Translation | str:
    """The model for the native engine, or else what in it needs LAMMPS."""
    try:
        return _translated(model)
    except BeyondNative as error:
        return str(error)


def _translated(model: Model) -> Translation:
    if model.dimension != 3:
        raise BeyondNative(f"`dimension {model.dimension}`")
    for unusual in (*model.refusals, *model.rigid):
        raise BeyondNative(str(unusual))
    style = next(" ".join(line.words[1:]) for line in model.lines if line.words[0] == "atom_style")
    for line in model.lines:  # a style is a plainer reason than what it brings into the data file
        if line.words[0].endswith("_style"):
            _Script(None).run(line.words, str(line))
    script = _Script(data := read_data(dict(model.files)[DATA_NAME], style))
    for line in model.lines:
        if line.words[0] == "replicate":
            data = _replicated(data, line)
        elif line.words[0] != "read_data":
            script.run(line.words, str(line))
        for words in data.commands if line.words[0] == "read_data" else ():
            script.run(words, f"`{' '.join(words)}` (from the data file)")
    field = script.force_field(data)
    if not MIN_PARTICLES <= len(data.types) <= MAX_PARTICLES:
        raise BeyondNative(f"a box of {len(data.types):,} atoms")
    if _is_thin(found := Translation(field, data)):
        raise BeyondNative(f"a box of {data.box.min():g}, under twice the cutoff or three bonds")
    return found


def _replicated(data: DataFile, line: Line) -> DataFile:
    """Not with a bond across the box: its image flags are wrong, and copying would tear it."""
    copies = tuple(int(word) if re.fullmatch(r"\d{1,4}", word) else 0 for word in line.words[1:])
    gaps = np.abs(np.diff(data.fractions[data.topology["bond"][:, 1:]], axis=1))
    is_plain = len(copies) == 3 and not data.tilt and (gaps < 0.5).all()
    if not (is_plain and 0 < math.prod(copies) * len(data.types) <= MAX_PARTICLES):
        raise BeyondNative(str(line))
    return data.replicated(copies)


def _among(word: str, count: int) -> range:
    """The types that `2`, `*`, `2*`, `*3` or `2*3` stands for."""
    first, star, last = word.partition("*")
    types = range(int(first or 1) - 1, int(last or count) if star else int(first))
    if not 0 <= types.start < types.stop <= count:
        raise ValueError
    return types


class _Script:
    """What the commands have set so far."""

    def __init__(self, data: DataFile | None) -> None:
        self._counts = data.counts if data else {}
        size = self._counts.get("atom types", 0)
        self._masses, self._pairs = np.full(size, np.nan), np.full((2, size, size), np.nan)
        self._styles: dict[str, str] = {}
        self._constants: dict[tuple[str, int], Constants] = {}
        self._cutoff, self._mix, self._flags = (
            math.nan,
            "geometric",
            {"shift": False, "tail": False},
        )
        self._special: tuple[float, ...] = (0, 0, 0)

    def run(self, words: list[str], shown: str) -> None:
        if not _WITHOUT_EFFECT.fullmatch(" ".join(words) + " "):
            try:
                self._command(*words)
            except (ValueError, KeyError, IndexError, TypeError, OverflowError):
                raise BeyondNative(shown) from None

    def _command(self, command: str, *words: str) -> None:
        subject, _, verb = command.partition("_")
        if verb == "style":
            self._style(subject, plain_style(words[0]), *words[1:])
        elif command == "pair_coeff":
            self._pair_coefficients(*words)
        elif verb == "coeff":
            constants = STYLES[subject][self._styles[subject]](*map(_number, words[1:]))
            for each in _among(words[0], self._counts[f"{subject} types"]):
                self._constants[subject, each] = constants
        else:
            others = {"mass": self._mass, "pair_modify": self._modify, "special_bonds": self._scale}
            others[command](*words)  # type: ignore[operator]

    def _style(self, subject: str, style: str, *settings: str) -> None:
        if subject in self._styles or style not in (STYLES | {"pair": {"lj/cut": 0}})[subject]:
            raise ValueError
        self._styles[subject] = style
        if subject == "pair":
            (self._cutoff,) = map(_number, settings)

    def _mass(self, types: str, mass: str) -> None:
        self._masses[_among(types, len(self._masses))] = _number(mass)

    def _pair_coefficients(
        self, first: str, second: str, epsilon: str, sigma: str, cutoff: str = ""
    ) -> None:
        if _number(cutoff or self._cutoff) != self._cutoff or _number(epsilon) < 0:
            raise ValueError
        if first.isdigit() and second.isdigit():
            first, second = sorted((first, second), key=int)
        for i in _among(first, len(self._masses)):
            for j in (j for j in _among(second, len(self._masses)) if j >= i):
                self._pairs[:, i, j] = self._pairs[:, j, i] = _number(epsilon), _number(sigma)

    def _modify(self, *words: str) -> None:
        for key, value in zip(words[::2], words[1::2], strict=True):
            if key == "mix" and value in ("geometric", "arithmetic", "sixthpower"):
                self._mix = value
            elif key in self._flags:
                self._flags[key] = _TRUTH[value]
            elif key not in ("table", "tabinner"):  # which are for charges
                raise ValueError
        if all(self._flags.values()):
            raise ValueError

    def _scale(self, *arguments: str) -> None:
        words, self._special = list(arguments), (0, 0, 0)
        while words:
            key = words.pop(0)
            if key in ("lj", "lj/coul", "coul"):
                weights = tuple(_number(words.pop(0)) for _ in range(3))
                self._special = self._special if key == "coul" else weights
            elif key not in ("angle", "dihedral"):
                self._special = _SPECIAL_BONDS[key]
            elif _TRUTH[words.pop(0)]:
                raise ValueError

    def _mixed(self) -> Array:
        """(2, types, types): ε and σ."""
        epsilon, sigma = (each.diagonal() for each in self._pairs)
        energy, size = np.sqrt(np.outer(epsilon, epsilon)), np.sqrt(np.outer(sigma, sigma))
        if self._mix == "arithmetic":
            size = np.add.outer(sigma, sigma) / 2
        elif self._mix == "sixthpower":
            mean = np.add.outer(sigma**6, sigma**6) / 2
            energy, size = energy * size**6 / np.maximum(mean, 1e-300), mean ** (1 / 6)
        return np.where(np.isnan(self._pairs), [energy, size], self._pairs)

    def force_field(self, data: DataFile) -> ForceField:
        used, types = np.unique(data.types, return_inverse=True)
        epsilon, sigma = pairs = self._mixed()
        if np.isnan(pairs).any() or not (self._masses > 0).all():
            raise BeyondNative("an atom type without its mass or its `pair_coeff`")
        if len(used) > MOST_TYPES:
            raise BeyondNative(f"more than {MOST_TYPES} atom types")
        if not ((epsilon * sigma).diagonal()[used] > 0).any():
            raise BeyondNative("atoms without pair forces")
        parts = self._bonded(data)
        shells = neighbours_in(data.topology["bond"][:, 1:], len(types))
        excluded = [np.empty((0, 2), np.int64)]
        for weight, shell in zip(self._special, shells, strict=True):
            excluded += [shell] * (weight != 1)
            if weight not in (0, 1):
                i, j = data.types[shell.T]
                parts["pairs"].append(
                    self._scaled_pairs(shell, weight * epsilon[i, j], sigma[i, j])
                )
        return ForceField(
            masses=self._masses[data.types],
            types=types,
            epsilon=epsilon[np.ix_(used, used)],
            sigma=sigma[np.ix_(used, used)],
            cutoff=self._cutoff,
            is_shifted=self._flags["shift"],
            has_tail=self._flags["tail"],
            excluded=np.concatenate(excluded),
            terms={form: Terms.joined(form, each) for form, each in parts.items()},
        )

    def _bonded(self, data: DataFile) -> dict[Form, list[Terms]]:
        parts: dict[Form, list[Terms]] = {form: [] for form in FORMS}
        for name in TOPOLOGIES:
            table = data.topology[name]
            for each in np.unique(table[:, 0]).tolist():
                if (name, each) not in self._constants:
                    raise BeyondNative(f"{name} type {each + 1} without its `{name}_coeff`")
                atoms = table[table[:, 0] == each, 1:]
                for form, constants in self._constants[name, each].items():
                    parts[form].append(Terms(atoms, np.tile(constants, (len(atoms), 1))))
        return parts

    def _scaled_pairs(self, atoms: Indices, epsilon: Array, sigma: Array) -> Terms:
        edge = (sigma / self._cutoff) ** 6
        shift = self._flags["shift"] * 4 * epsilon * edge * (edge - 1)
        forces = 48 * epsilon * sigma**12, 24 * epsilon * sigma**6
        return Terms(atoms, np.column_stack([*forces, np.full(len(atoms), self._cutoff**2), shift]))


def _number(word: str | float) -> float:
    if not math.isfinite(value := float(word)):
        raise ValueError
    return value


def _is_thin(model: Translation) -> bool:
    """Whether an atom could reach two images of another, by a pair force or along a link."""
    data, longest = model.data, model.field.cutoff
    for atoms, _ in model.field.terms.values():
        gaps = np.diff(data.fractions[atoms], axis=1).reshape(-1, 3)
        lengths = np.linalg.norm((gaps - np.rint(gaps)) * data.box, axis=1)
        longest = max(longest, 1.5 * float(np.median(lengths)) if len(lengths) else 0)
    return bool(data.box.min() < 2 * longest)
