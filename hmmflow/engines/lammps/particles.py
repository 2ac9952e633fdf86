"""The particles of a LAMMPS model, as far as its files tell without running LAMMPS."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from hmmflow.engine import Particles
from hmmflow.engines.lammps.source import Source
from hmmflow.engines.lammps.units import UNITS
from hmmflow.md.molecules.force_field import Indices
from hmmflow.records import Array

_WITH_MOLECULE_ID = ("bond", "angle", "molecular", "full", "template")
_SECTION = re.compile(r"^[ \t]*([A-Za-z][A-Za-z ]*?)[ \t]*(?:#[ \t]*(\w*).*)?\r?$", re.MULTILINE)
_MASS = re.compile(r"^[ \t]*mass[ \t]+(\d*)(\*?)(\d*)[ \t]+([\d.eE+-]+)", re.MULTILINE)
_CHANGES_ATOMS = re.compile(
    r"^[ \t]*((create|delete)_(atoms|bonds)|reset_\w+|set\b.*\b(type|mass))\b", re.MULTILINE
)
_TYPE_NAME = re.compile(r"[ \t]*(\d+)[ \t]+\S+[ \t]*#[ \t]*([\w+'*-]{1,16})[ \t\r]*")


def type_names(data: bytes, count: int) -> tuple[str, ...]:
    """Name the atom types by the one-word comments in `Masses`, or else by their numbers."""
    start = max(data.find(b"\nMasses"), 0)
    rows = _sections(data[start : start + 256 * (count + 4)]).get("Masses", ("", ""))[1]
    named = {x[1]: x[2] for row in rows.split("\n") if (x := _TYPE_NAME.fullmatch(row))}
    numbers = [str(each + 1) for each in range(count)]
    names = [named.get(each, each) for each in numbers]
    return tuple(names if len(set(names)) == count else numbers)


def model_particles(
    source: Source, types: Indices, masses: Array, diameters: Array, bonds: Indices
) -> Particles:
    """Convert from LAMMPS's units to those of the flow. Types and atoms count from 0."""
    units = UNITS[source.units]
    return Particles(
        species=types,
        names=type_names(source.data, int(types.max()) + 1),
        masses=units.mass * masses,
        diameters=units.length * diameters,
        bonds=bonds,
    )


def listed_particles(
    source: Source, count: int, spacing: float, *, may_replicate: bool
) -> Particles | None:
    """Return the data file's atoms, replicated to this count, or None if they may be others.

    A data file states no diameters, so each is the mean `spacing`, in the units of the flow.
    """
    scripts = "\n".join([source.script, *(x.decode(errors="replace") for _, x in source.listed)])
    if _CHANGES_ATOMS.search(scripts):
        return None
    try:
        types, masses, bonds = _listed(source, scripts)
    except (ValueError, KeyError, IndexError):
        return None
    copies, rest = divmod(count, len(types))
    if rest or (copies > 1 and not may_replicate) or not np.isfinite(masses).all():
        return None
    bonds = (bonds + len(types) * np.arange(copies)[:, None, None]).reshape(-1, 2)
    types, masses = np.tile(types, copies), np.tile(masses, copies)
    found = model_particles(source, types, masses, np.ones(count), bonds)
    return replace(found, diameters=np.full(count, spacing))


def listed_box(data: bytes) -> tuple[float, ...]:
    """Return the edges of the data file's box."""
    found = re.findall(rb"^[ \t]*(\S+)[ \t]+(\S+)[ \t]+([xyz])lo[ \t]+\3hi", data, re.MULTILINE)
    return tuple(float(high) - float(low) for low, high, _ in sorted(found, key=lambda x: x[2]))


def _listed(source: Source, scripts: str) -> tuple[Indices, Array, Indices]:
    sections = _sections(source.data)

    def rows(name: str) -> list[list[str]]:
        lines = sections.get(name, ("", ""))[1].split("\n")
        return [words for line in lines if (words := line.partition("#")[0].split())]

    stated = re.search(r"^[ \t]*atom_style[ \t]+(\w+)", scripts, re.MULTILINE)
    style = source.atom_style or (stated and stated[1]) or sections["Atoms"][0]
    column = 2 if style in _WITH_MOLECULE_ID else 1
    ids, types = np.array(sorted((int(x[0]), int(x[column]) - 1) for x in rows("Atoms"))).T
    masses = np.full(types.max() + 1, np.nan)
    given = [(x[0], "", "", x[1]) for x in rows("Masses")]
    for first, star, last, mass in (*given, *_MASS.findall(scripts)):
        masses[int(first or 1) - 1 : int(last or len(masses)) if star else int(first)] = float(mass)
    bonds = np.array([x[2:4] for x in rows("Bonds")], np.int64).reshape(-1, 2)
    return types, masses[types], np.searchsorted(ids, bonds)


def _sections(data: bytes) -> dict[str, tuple[str, str]]:
    """Return the first word of each section's comment, and its text."""
    parts = _SECTION.split(data.decode(errors="replace").partition("\n")[2])[1:]
    return {parts[at]: (parts[at + 1] or "", parts[at + 2]) for at in range(0, len(parts), 3)}
