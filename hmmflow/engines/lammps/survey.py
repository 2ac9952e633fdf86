"""Asking LAMMPS what a model holds, and refusing all that is not known to be harmless."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hmmflow.engine import Particles
from hmmflow.engines.lammps import allowed
from hmmflow.engines.lammps.frames import by_id, edges, masses
from hmmflow.engines.lammps.model import MASSLESS, Model, load
from hmmflow.engines.lammps.particles import model_particles
from hmmflow.engines.lammps.process import LammpsError, call
from hmmflow.engines.lammps.reader import KEY
from hmmflow.engines.lammps.rigid import RigidBodies, members
from hmmflow.engines.lammps.server import OUTPUT
from hmmflow.engines.lammps.syntax import ScriptLine, arguments
from hmmflow.engines.lammps.vibrations import has_vibrations
from hmmflow.errors import InputError
from hmmflow.md.structure import with_known_sizes
from hmmflow.records import Array

_INFO = "hmmflow.info"
_FIX = re.compile(r"^Fix\[ *\d+\]: +(\S+), +style = (\S+),", re.MULTILINE)


@dataclass(frozen=True)
class ModelSurvey:
    """What the model turns out to hold."""

    atoms: int
    masses: Array
    """(atoms,), in the order of their IDs."""
    volume: float
    edges: Array
    """The edges of the box, as in `AtomState`."""
    warnings: tuple[str, ...]
    on_trust: tuple[str, ...]
    """What would be refused but for `fluid.accept_fixes`, each with the reason."""
    version: str
    """The version of LAMMPS, such as `22 Jul 2025`."""
    has_vibrations: bool
    particles: Particles


@lru_cache(maxsize=8)
def survey(model: Model) -> ModelSurvey:
    """Let LAMMPS read the model and compute its forces once. Raises `InputError` if it is unfit."""
    try:
        found = call(model.files, _survey, model)
    except LammpsError as error:
        if not model.refusals:  # or the error may be for want of a line that was left out
            raise _input_error(error) from None
        found = []
    if isinstance(found, ModelSurvey):
        return found
    listed = "".join(f"\n  {refusal.rstrip('.')}." for refusal in (*model.refusals, *found))
    remedy = (
        "\nRemove or change each. If you are sure that a fix, or a pair, bond or atom style, does "
        "no harm under shear, name it in fluid.accept_fixes"
    )
    raise InputError(f"hmmflow cannot sample a model with:{listed}", remedy, KEY)


@lru_cache(maxsize=8)
def second_opinion(model: Model) -> tuple[str, ...]:
    """LAMMPS's warnings about a model that the native engine runs. Raises `InputError` if LAMMPS
    rejects it. Accelerators are left out, since this build of LAMMPS may lack them."""
    lines = []
    for line in model.lines:
        if line.words[0].endswith(("_style", "_coeff")):
            lines.append(
                ScriptLine.plain(" ".join(map(allowed.plain_style, arguments(line.expanded))))
            )
        elif line.words[0] not in ("package", "suffix"):
            lines.append(line)
    try:
        return call(model.files, _initialised, replace(model, lines=tuple(lines)))
    except LammpsError as error:
        raise _input_error(error) from None


def _initialised(lammps: Any, model: Model) -> tuple[str, ...]:
    """Load the model, and return LAMMPS's warnings.

    No forces are computed, since LAMMPS's ghost atoms and lists do not limit the native engine.
    """
    load(lammps, model, seed=1)
    lammps.command(f"write_coeff {_INFO}")  # which checks the styles and coefficients first
    return tuple(each for each in _warnings() if "Communication cutoff" not in each)


def _warnings() -> tuple[str, ...]:
    lines = Path(OUTPUT).read_text(errors="replace").splitlines()
    # Image flags are not kept, and bonds do not use them.
    found = (line for line in lines if line.startswith("WARNING") and "image flag" not in line)
    return tuple(dict.fromkeys(found))


def _input_error(error: LammpsError) -> InputError:
    if "The command was: read_data" in str(error):
        key, remedy = "fluid.data", "Check the file against fluid.atom_style and the styles"
    else:
        key, remedy = KEY, "Correct the lines; list their files in fluid.files"
    return InputError(f"LAMMPS says: {error}", remedy, key)


def _survey(lammps: Any, model: Model) -> ModelSurvey | list[str]:
    """The survey, or the refusals that only LAMMPS's state shows."""
    load(lammps, model, seed=1)
    refusals = [*_in_force(lammps, model, model.accepted), *_unfit(lammps, model)]
    if refusals or model.refusals:
        return refusals
    on_trust = tuple(_in_force(lammps, model, accepted=()))
    lammps.commands_list(["fix hmmflow_nve all nve", "run 0 post no"])
    if lammps.get_natoms() < 2 or lammps.extract_global("pair_style") == "none":
        raise ValueError("the model needs at least two atoms and a pair_style")
    return ModelSurvey(
        atoms=lammps.get_natoms(),
        masses=masses(lammps),
        volume=lammps.get_thermo("vol"),
        edges=edges(lammps),
        warnings=_warnings(),
        on_trust=on_trust,
        version=lammps.extract_global("lammps_version"),
        has_vibrations=has_vibrations(lammps, model, _styles(lammps, model, "pair")),
        particles=_particles(lammps, model),
    )


def _particles(lammps: Any, model: Model) -> Particles:
    """A diameter is the pair style's σ if it has one, and otherwise the atoms' mean spacing."""
    rows, atoms = by_id(lammps), lammps.numpy
    ids, types = atoms.extract_atom("id")[rows], atoms.extract_atom("type")[rows].astype(np.int64)
    bonds = np.empty((0, 2), np.int64)
    if lammps.extract_global("nbonds"):
        bonds = np.searchsorted(ids, atoms.gather_bonds()[:, 1:])
    diameters = np.zeros(len(ids))
    if lammps.extract_setting("radius_flag"):
        diameters = 2 * atoms.extract_atom("radius")[rows]
    elif _has_sigma(lammps):
        energies, sizes = (lammps.extract_pair(name) for name in ("epsilon", "sigma"))
        diameters = np.array([sizes[i][i] * (energies[i][i] > 0) for i in types.tolist()])
    spacing = (lammps.get_thermo("vol") / len(ids)) ** (1 / model.dimension)
    diameters = with_known_sizes(diameters, spacing)
    return model_particles(model, types - 1, masses(lammps), diameters, bonds)


def _has_sigma(lammps: Any) -> bool:
    """A hybrid style would give the table of one of its parts, which is unset for other types."""
    if lammps.extract_global("pair_style").startswith("hybrid"):
        return False
    return all(lammps.extract_pair_dimension(name) == 2 for name in ("epsilon", "sigma"))


def _in_force(lammps: Any, model: Model, accepted: tuple[str, ...]) -> Iterator[str]:
    """Objections to the fixes and styles that LAMMPS has, however they came to be there."""
    lammps.command(f"info fixes out overwrite {_INFO}")
    for name, style in _FIX.findall(Path(_INFO).read_text(errors="replace")):
        if reason := allowed.fix_objection(name, style, accepted):
            yield f"{_last_line(model, 'fix', name) or f'fix {name}, of style {style}'}: {reason}"
    for kind in ("atom", "pair", "bond"):
        line, styles = _last_line(model, f"{kind}_style"), _styles(lammps, model, kind)
        for each in styles:
            if reason := allowed.style_objection(kind, each, accepted):
                yield f"{line}{f', in {each}' if each != styles[0] else ''}: {reason}"


def _styles(lammps: Any, model: Model, kind: str) -> list[str]:
    """The style of this kind that is in force, followed by its parts if it is a hybrid."""
    styles = [lammps.extract_global(f"{kind}_style") or "none"]
    if styles[0].startswith("hybrid"):
        words = _last_line(model, f"{kind}_style").words[2:]
        styles += [word for word in words if lammps.has_style(kind, word)]
    return list(dict.fromkeys(styles))


def _unfit(lammps: Any, model: Model) -> Iterator[str]:
    """Objections to the box and the constraints, which cannot be waived."""
    if not (all(lammps.extract_box()[5]) and lammps.extract_setting("triclinic")):
        yield f"{_last_line(model, 'change_box')}: the box must stay periodic and triclinic"
    respa = _last_line(model, "run_style")
    if model.is_constrained and respa and respa.words[1] != "verlet":
        yield f"{respa}: constraints and rigid bodies need a single time step"
    held = members(lammps, model.shake.words[2]) if model.shake and model.rigid else False
    in_bodies = np.zeros(lammps.get_natoms(), bool)
    for line in model.rigid:
        if line.words[2] not in lammps.available_ids("group"):
            yield f"{line}: there is no such group"
        elif not lammps.extract_setting("molecule_flag") or lammps.extract_setting("radius_flag"):
            yield f"{line}: a body must consist of point atoms with a molecule ID"
        elif ((atoms := members(lammps, line.words[2])) & held).any():
            yield f"{line}: another fix holds some of its atoms; give each fix its own group"
        else:
            held, in_bodies = held | atoms, in_bodies | atoms
            try:
                RigidBodies(lammps, [line.words[2]])
            except ValueError as error:
                yield f"{line}: {error}"
    mass = masses(lammps)
    if lammps.get_natoms() and ((mass < 2 * MASSLESS * mass.max()) & ~in_bodies).any():
        yield "a site without mass outside a rigid body: hold its molecule with `fix rigid/small`"


def _last_line(model: Model, *start: str) -> Any:
    found = (line for line in model.lines[::-1] if tuple(line.words[: len(start)]) == start)
    return next(found, None)
