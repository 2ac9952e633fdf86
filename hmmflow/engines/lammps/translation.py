"""From a LAMMPS model to the native engine's force field, if it stays within what that has."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hmmflow.engines.lammps.data_file import BeyondNative, DataFile, read_data
from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.script import Script
from hmmflow.engines.lammps.syntax import ScriptLine
from hmmflow.engines.lammps.units import UnitStyle
from hmmflow.md.limits import MAX_PARTICLES, MIN_PARTICLES
from hmmflow.md.molecules.force_field import ForceField
from hmmflow.md.system import ReducedUnits

_COLLISIONS = 10
"""The collision times in the native engine's unit of time. With this many, its blocks and slices
are as long as those of LAMMPS."""


@dataclass(frozen=True, eq=False)
class Translation:
    """A model as the native engine takes it, still in LAMMPS's units."""

    field: ForceField
    data: DataFile
    warnings: tuple[str, ...]
    """The warnings that LAMMPS would give about its forces."""


class Reduction(NamedTuple):
    """The native engine's units of length and time in LAMMPS's, and the force field in them."""

    length: float
    time: float
    units: ReducedUnits
    field: ForceField


@lru_cache(maxsize=8)
def reduction(model: Translation, stated: UnitStyle, temperature: float) -> Reduction:
    """Reduce a model by its atoms' mean diameter and k_B T. The unit of time then sets the mass."""
    length, time = float(np.nanmean(model.field.diameters)), _COLLISIONS * stated.collision_time
    units = ReducedUnits(
        length=length * stated.length,
        time=time * stated.time,
        energy=temperature * stated.boltzmann,
        temperature=temperature,
        stated_time=time,
    )
    mass = units.energy * (units.time / units.length) ** 2
    field = model.field.in_units(length, units.energy / stated.energy, mass / stated.mass)
    return Reduction(length, time, units, field)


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
            Script(style).run(line.words, str(line))
    data = read_data(model.data, style)
    script = Script(style, data.counts)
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
    if _is_thin(found := Translation(field, data, script.warnings())):
        raise BeyondNative(f"a box of {data.box.min():g}, under twice the cutoff or three bonds")
    return found


def _replicated(data: DataFile, line: ScriptLine) -> DataFile:
    """Copy the box. A bond across it is refused: its image flags are wrong, so it would tear."""
    copies = tuple(int(word) if re.fullmatch(r"\d{1,4}", word) else 0 for word in line.words[1:])
    gaps = np.abs(np.diff(data.fractions[data.topology["bond"][:, 1:]], axis=1))
    is_plain = len(copies) == 3 and not data.tilt and (gaps < 0.5).all()
    if not (is_plain and 0 < math.prod(copies) * len(data.types) <= MAX_PARTICLES):
        raise BeyondNative(str(line))
    return data.replicated(copies)


def _is_thin(model: Translation) -> bool:
    """Whether an atom could reach two images of another, by a pair force or along a link."""
    data, longest = model.data, model.field.cutoff
    for atoms, _ in model.field.terms.values():
        gaps = np.diff(data.fractions[atoms], axis=1).reshape(-1, 3)
        lengths = np.linalg.norm((gaps - np.rint(gaps)) * data.box, axis=1)
        longest = max(longest, 1.5 * float(np.median(lengths)) if len(lengths) else 0)
    return bool(data.box.min() < 2 * longest)
