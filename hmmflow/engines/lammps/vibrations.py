"""Whether a model has molecular vibrations, which need more of the thermostat than atoms do.

A bond or an angle exchanges energy with the rest of a liquid only over thousands of periods, so it
shows even a slight bias of the thermostat. Atoms and rigid molecules share theirs at every
collision.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from hmmflow.engines.lammps.allowed import NON_BONDING_PAIRS
from hmmflow.engines.lammps.frames import by_id, masses
from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.rigid import body_numbers
from hmmflow.md.molecules.force_field import graph_of


def has_vibrations(lammps: Any, model: Model, pair_styles: Iterable[str]) -> bool:
    """Examine a loaded model whose forces have been computed. This changes its velocities."""
    if not all(re.fullmatch(rf"{NON_BONDING_PAIRS}(/.*)?", style) for style in pair_styles):
        return True
    links = _links(lammps)
    bodies = body_numbers(lammps, model.rigid_groups)
    first, second = bodies[links].T
    if (first != second).any():
        return True
    return _internal_freedom(links[first == 0], len(bodies), model.dimension) > _shaken(lammps)


def _links(lammps: Any) -> Any:
    """(links, 2): the successive atoms of every bond, angle, dihedral and improper."""
    ids = lammps.numpy.extract_atom("id")[by_id(lammps)]
    links = [np.empty((0, 2), int)]
    for kind in ("bonds", "angles", "dihedrals", "impropers"):
        if lammps.extract_global(f"n{kind}"):
            atoms = np.searchsorted(ids, getattr(lammps.numpy, f"gather_{kind}")()[:, 1:])
            links.append(np.stack([atoms[:, :-1], atoms[:, 1:]], axis=-1).reshape(-1, 2))
    return np.concatenate(links)


def _internal_freedom(links: Any, atoms: int, dimension: int) -> int:
    """The degrees of freedom of the linked molecules, other than moving and turning as a whole."""
    sizes = np.bincount(connected_components(graph_of(links, atoms), directed=False)[1])
    as_a_whole = np.minimum(2 * sizes + 1, 6) if dimension == 3 else np.minimum(sizes + 1, 3)
    return int((dimension * sizes - as_a_whole).sum())


def _shaken(lammps: Any) -> int:
    """The degrees of freedom that SHAKE removes. LAMMPS shows them only in its temperature."""
    lammps.commands_list(
        [
            "compute hmmflow_count all temp",
            "compute_modify hmmflow_count extra/dof 0",
            "run 0 post no",
            "velocity all set 1 0 0 units box",
        ]
    )
    twice_kinetic = lammps.extract_global("mvv2e") * masses(lammps).sum()
    thermal = lammps.extract_global("boltz") * lammps.extract_compute("hmmflow_count", 0, 0)
    return round(
        lammps.extract_setting("dimension") * lammps.get_natoms() - twice_kinetic / thermal
    )
