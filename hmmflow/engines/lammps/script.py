"""The LAMMPS commands that the native engine understands, with the meaning that LAMMPS gives them.

Whatever is not understood to its last word, mistakes included, raises `BeyondNative`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pkgutil import resolve_name

import numpy as np

from hmmflow.engines.lammps.allowed import plain_style
from hmmflow.engines.lammps.data_file import TOPOLOGIES, BeyondNative, DataFile, allows, require
from hmmflow.engines.lammps.model import MASSLESS
from hmmflow.engines.lammps.styles import STYLES, Constants
from hmmflow.md.kernels.data import MOST_TYPES
from hmmflow.md.molecules.force_field import FORMS, ForceField, Form, Indices, Terms, neighbours_in
from hmmflow.md.potentials import PAIR_STYLES
from hmmflow.md.potentials.base import PairPotential
from hmmflow.md.potentials.lennard_jones import LennardJonesPair
from hmmflow.records import Array

_WITHOUT_EFFECT = re.compile(
    r"(units|dimension|boundary|atom_style|atom_modify|newton|package|suffix|neighbor|balance"
    r"|comm_\w+|min_\w+|thermo\w*|print|echo|log|info|variable|label|group|region|lattice"
    r"|(un)?(compute|dump)|(compute|dump)_modify|restart|\w*write\w*|improper_(style|coeff)) .*"
    r"|neigh_modify (?!.*(exclude|include)).*|change_box all triclinic |run_style verlet "
    r"|kspace_style none "
)
"""The commands that change no force if there are no impropers. Their arguments are not checked."""
_INTEGER = re.compile(r"[+-]?[0-9]+")
_REAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SPECIAL_BONDS = {
    "amber": (0, 0, 0.5),
    "charmm": (0, 0, 0),
    "dreiding": (0, 0, 1),
    "fene": (0, 1, 1),
}
_TRUTH = {"yes": True, "on": True, "true": True, "1": True}
_TRUTH |= {"no": False, "off": False, "false": False, "0": False}


def _among(word: str, count: int) -> range:
    """The types that `2`, `*`, `2*`, `*3` or `2*3` stands for."""
    require(re.fullmatch(r"[0-9]*\*?[0-9]*", word))
    first, star, last = word.partition("*")
    types = range(int(first or 1) - 1, int(last or count) if star else int(first))
    require(0 <= types.start < types.stop <= count)
    return types


class Script:
    """What the commands have set so far."""

    def __init__(self, atom_style: str, counts: Mapping[str, int] | None = None) -> None:
        self._atom_style, self._counts = atom_style, counts or {}
        self._masses = np.full(self._counts.get("atom types", 0), np.nan)
        self._use(LennardJonesPair())
        self._styles: dict[str, list[str]] = {}  # several, of a hybrid
        self._hybrids: set[str] = set()
        self._constants: dict[tuple[str, int], tuple[str, Constants]] = {}  # with their style
        self._cutoff, self._mix = math.nan, "geometric"
        self._flags = {"shift": False, "tail": False}
        self._special: tuple[float, ...] = (0, 0, 0)

    def run(self, words: list[str], shown: str) -> None:
        if not _WITHOUT_EFFECT.fullmatch(" ".join(words) + " "):
            try:
                self._command(*words)
            except (ValueError, KeyError, IndexError, TypeError, OverflowError):
                raise BeyondNative(shown) from None

    def warnings(self) -> tuple[str, ...]:
        if "fene" in self._styles.get("bond", ()) and self._special != _SPECIAL_BONDS["fene"]:
            return ("FENE bonds expect `special_bonds fene`, and the model has other weights.",)
        return ()

    def _use(self, potential: PairPotential) -> None:
        size, self._potential = len(self._masses), potential
        self._pairs = np.full((len(potential.parameter_units), size, size), np.nan)
        self._own_cutoffs = np.full((size, size), np.nan)

    def _command(self, command: str, *words: str) -> None:
        subject, _, verb = command.partition("_")
        if verb == "style":
            self._style(subject, *map(plain_style, words))
        elif command == "pair_coeff":
            self._pair_coefficients(*words[:2], *self._addressed("pair", *words[2:])[1])
        elif verb == "coeff":
            style, numbers = self._addressed(subject, *words[1:])
            constants = STYLES[subject][style](*map(_as_written, numbers))
            for each in _among(words[0], self._counts[f"{subject} types"]):
                self._constants[subject, each] = style, constants
        else:
            others = {"mass": self._mass, "pair_modify": self._modify, "special_bonds": self._scale}
            others[command](*words)  # type: ignore[operator]

    def _style(self, subject: str, *words: str) -> None:
        if words == ("none",) and subject in STYLES:
            self._styles.pop(subject, None)
            self._hybrids.discard(subject)
            self._constants = {key: x for key, x in self._constants.items() if key[0] != subject}
            return
        require(subject not in self._styles and allows(self._atom_style, subject))
        if words[0] == "hybrid" or (subject, words[0]) == ("pair", "hybrid/overlay"):
            self._hybrids.add(subject)
            words = words[1:]
        if subject == "pair":
            style, cutoff = words
            self._cutoff, words = _number(cutoff), (style,)
            self._use(resolve_name(PAIR_STYLES[style])())
        known = PAIR_STYLES if subject == "pair" else STYLES[subject]
        most = len(known) if subject in self._hybrids else 1
        require(0 < len(words) == len(set(words).intersection(known)) <= most)
        self._styles[subject] = list(words)

    def _addressed(self, subject: str, *words: str) -> tuple[str, tuple[str, ...]]:
        """The style of a `_coeff` command, and its numbers, from what follows its types."""
        styles = self._styles[subject]
        if subject not in self._hybrids:
            return styles[0], words
        return styles[styles.index(plain_style(words[0]))], words[1:]

    def _mass(self, types: str, mass: str) -> None:
        require(_number(mass) > 0)
        self._masses[_among(types, len(self._masses))] = _number(mass)

    def _pair_coefficients(self, first: str, second: str, *words: str) -> None:
        numbers, count = [*map(_number, words)], len(self._pairs)
        parameters, own_cutoff = numbers[:count], numbers[count:]
        require(len(parameters) == count and parameters[0] >= 0)
        (cutoff,) = own_cutoff or [self._cutoff]
        require(cutoff > 0 or not own_cutoff)
        if first.isdigit() and second.isdigit():
            first, second = sorted((first, second), key=int)
        rows, columns = _among(first, len(self._masses)), _among(second, len(self._masses))
        require(columns[-1] >= rows[0])
        for i in rows:
            for j in (j for j in columns if j >= i):
                self._pairs[:, i, j] = self._pairs[:, j, i] = parameters
                self._own_cutoffs[i, j] = self._own_cutoffs[j, i] = cutoff

    def _modify(self, *words: str) -> None:
        for key, value in zip(words[::2], words[1::2], strict=True):
            if key == "mix" and value in ("geometric", "arithmetic", "sixthpower"):
                self._mix = value
            elif key in self._flags:
                self._flags[key] = _TRUTH[value]
            elif key in ("table", "tabinner"):  # which are for charges
                _number(value)
            else:
                raise ValueError
        require(words and not all(self._flags.values()))

    def _scale(self, *arguments: str) -> None:
        words, self._special = list(arguments), (0, 0, 0)
        require(words)
        while words:
            key = words.pop(0)
            if key in ("lj", "lj/coul", "coul"):
                weights = tuple(_number(words.pop(0)) for _ in range(3))
                require(all(0 <= weight <= 1 for weight in weights))
                self._special = self._special if key == "coul" else weights
            elif key in ("angle", "dihedral"):
                require(not _TRUTH[words.pop(0)])
            else:
                self._special = _SPECIAL_BONDS[key]

    def force_field(self, data: DataFile) -> ForceField:
        used, types = np.unique(data.types, return_inverse=True)
        mixed = self._potential.mixed(self._pairs.diagonal(axis1=1, axis2=2), self._mix)
        pairs = np.where(np.isnan(self._pairs), mixed, self._pairs)
        if np.isnan(pairs).any() or not (self._masses > 0).all():
            raise BeyondNative("an atom type without its mass or its `pair_coeff`")
        if self._masses[used].min() < MASSLESS * self._masses[used].max():
            raise BeyondNative("a site without mass")
        if len(used) > MOST_TYPES:
            raise BeyondNative(f"more than {MOST_TYPES} atom types")
        if not ((pairs[0] * self._potential.diameter(pairs)).diagonal()[used] > 0).any():
            raise BeyondNative("atoms without pair forces")
        parts, cutoffs = self._bonded(data), self._cutoffs()
        if parts["fene"] and self._styles["pair"] != ["lj/cut"]:  # their repulsion is a scaled pair
            raise BeyondNative("FENE bonds beside a pair style other than `lj/cut`")
        shells = neighbours_in(data.topology["bond"][:, 1:], len(types))
        excluded = [np.empty((0, 2), np.int64)]
        for weight, shell in zip(self._special, shells, strict=True):
            if weight != 1:
                excluded.append(shell)
            if weight not in (0, 1):
                i, j = data.types[shell.T]
                parts["pairs"].append(
                    self._scaled_pairs(shell, weight, pairs[:, i, j], cutoffs[i, j])
                )
        cutoffs = cutoffs[used][:, used]
        field = ForceField(
            masses=self._masses[data.types],
            types=types,
            potential=self._potential,
            parameters=np.ascontiguousarray(pairs[:, used][:, :, used]),
            cutoff=float(cutoffs.max()),
            own_cutoffs=cutoffs if np.ptp(cutoffs) else None,
            is_shifted=self._flags["shift"],
            has_tail=self._flags["tail"],
            excluded=np.concatenate(excluded),
            terms={form: Terms.joined(form, parts[form], self._potential) for form in FORMS},
        )
        if math.isnan(field.tail(1.0)[0]):
            raise BeyondNative("`pair_modify tail yes` with this pair style")
        return field

    def _cutoffs(self) -> Array:
        """Return the (type, type) cutoffs. Those of pairs without a `pair_coeff` mix as σ does."""
        own = self._own_cutoffs.diagonal()
        mixed = LennardJonesPair().mixed(np.array([np.ones(len(own)), own]), self._mix)[1]
        mixed = np.where(np.equal.outer(own, own), own, mixed)  # free of round-off
        return np.where(np.isnan(self._own_cutoffs), mixed, self._own_cutoffs)

    def _bonded(self, data: DataFile) -> dict[Form, list[Terms]]:
        parts: dict[Form, list[Terms]] = {form: [] for form in FORMS}
        for name in TOPOLOGIES:
            table = data.topology[name]
            used = np.unique(table[:, 0]).tolist()
            self._check_coefficients(name, used)
            for each in used:
                atoms = table[table[:, 0] == each, 1:]
                for form, constants in self._constants[name, each][1].items():
                    numbers = np.array(constants, float)
                    parts[form].append(Terms(atoms, np.tile(numbers, (len(atoms), 1))))
        return parts

    def _check_coefficients(self, name: str, used: list[int]) -> None:
        """LAMMPS wants those of every type, used or not, and a type for each part of a hybrid."""
        count, styles = self._counts.get(f"{name} types", 0), self._styles.get(name, [])
        if used and not styles:
            raise BeyondNative(f"{name}s whose `{name}_style` is `none`")
        if count and not allows(self._atom_style, name):
            raise BeyondNative(f"{name} types with `atom_style {self._atom_style}`")
        for each in (*used, *range(count if styles else 0)):
            if (name, each) not in self._constants:
                raise BeyondNative(f"{name} type {each + 1} without its `{name}_coeff`")
        given = {style for (kind, _), (style, _) in self._constants.items() if kind == name}
        if name in self._hybrids and given != set(styles):
            raise BeyondNative(f"a hybrid `{name}_style` with a part that no type has")

    def _scaled_pairs(
        self, atoms: Indices, weight: float, parameters: Array, cutoffs: Array
    ) -> Terms:
        weights = [[weight**power] for power, _ in self._potential.parameter_units]
        coefficients = self._potential.coefficients(parameters * weights)
        shift = self._flags["shift"] * self._potential.energy(coefficients, cutoffs**-2)
        return Terms(atoms, np.column_stack([*coefficients, cutoffs**2, shift]))


def _number(word: str) -> float:
    require(_REAL.fullmatch(word) and math.isfinite(float(word)))
    return float(word)


def _as_written(word: str) -> float:
    return int(word) if _INTEGER.fullmatch(word) else _number(word)
