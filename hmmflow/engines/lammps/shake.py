"""LAMMPS's SHAKE, made right across the sheared boundary.

SHAKE finds the forces with which the next positions, x + Δt v + Δt² f/m, meet the constraints. It
takes the periodic images to be at rest, whereas the image above moves at γ̇ L. So a bond across
that boundary would miss its length by γ̇ L Δt. Here each atom is lent the force that supplies the
missing displacement, m γ̇ (y_unwrapped − y) / Δt, while SHAKE looks, and it is then taken back.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmflow.engines.lammps.frames import AtomState, by_id, crossings


def shake_commands(fix: str, rate: float, time_step: float, force_unit: float) -> list[str]:
    """Define this `fix shake` again: after all other forces, and between the loan and its return.

    `force_unit` is the acceleration that a unit force gives a unit mass, LAMMPS's `ftm2v`.
    """
    # When a run is set up, SHAKE predicts with Δt²/2, so the force must be twice as large.
    factor = f"{rate / time_step / force_unit!r}*(1+(elapsed==0))"
    return [
        f"unfix {fix.split()[1]}",
        "compute hmmflow_unwrapped all property/atom yu",
        f"variable hmmflow_lent atom {factor}*mass*(c_hmmflow_unwrapped-y)",
        "variable hmmflow_returned atom -v_hmmflow_lent",
        "fix hmmflow_lend all addforce v_hmmflow_lent 0 0",
        fix,
        "fix hmmflow_return all addforce v_hmmflow_returned 0 0",
    ]


def unwrap_molecules(lammps: Any, frame: AtomState) -> None:
    """Set the image flags so that each molecule is whole, spreading out from its first atom."""
    rows = by_id(lammps)
    ids = lammps.numpy.extract_atom("id")[rows]
    bonds = np.searchsorted(ids, lammps.numpy.gather_bonds()[:, 1:])
    source, target = np.concatenate([bonds, bonds[:, ::-1]]).T
    positions = frame.fractions @ frame.box
    shift = crossings(positions[source] - positions[target], frame.box).astype(int)
    first, images = np.arange(len(ids)), np.zeros((len(ids), 3), int)
    while len(spreading := np.flatnonzero(first[source] < first[target])):
        reached, one_each = np.unique(target[spreading], return_index=True)
        bond = spreading[one_each]
        first[reached], images[reached] = first[source[bond]], images[source[bond]] + shift[bond]
    if (images[target] != images[source] + shift).any():
        raise ValueError("a network of bonds spans the periodic box, so it cannot flow")
    zero = lammps.encode_image_flags(0, 0, 0)
    steps = [lammps.encode_image_flags(*unit) - zero for unit in np.eye(3, dtype=int).tolist()]
    lammps.numpy.extract_atom("image")[rows] = zero + images @ steps
