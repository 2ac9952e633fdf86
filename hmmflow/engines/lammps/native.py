"""The native engine for a translated LAMMPS model: its units, its box and its times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hmmflow.engines.lammps.translation import Translation
from hmmflow.engines.lammps.units import UnitStyle
from hmmflow.engines.preparation import Prepared
from hmmflow.md.molecules.force_field import ForceField
from hmmflow.md.molecules.system import MolecularSystem
from hmmflow.md.thermostats import Thermostat
from hmmflow.md.units import ReducedUnits

_COLLISIONS = 10
"""In the unit of time, which makes its blocks and slices as long as those of LAMMPS."""


@dataclass(frozen=True)
class Reduction:
    """The engine's units, in those of LAMMPS, and the force field in them."""

    length: float
    time: float
    units: ReducedUnits
    field: ForceField


@lru_cache(maxsize=8)
def reduction(model: Translation, stated: UnitStyle, temperature: float) -> Reduction:
    """To the atoms' mean diameter and k_B T. A round unit of time then sets that of mass."""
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


def system_of(
    model: Translation, reduced: Reduction, thermostat: Thermostat, prepared: Prepared, scheme: int
) -> MolecularSystem:
    return MolecularSystem(
        box=tuple((model.data.box * prepared.scale / reduced.length).tolist()),
        particles=len(model.data.types),
        temperature=1.0,
        cutoff=reduced.field.cutoff,
        thermostat=thermostat,
        field=reduced.field,
        scale=reduced.units,
        scheme=scheme,
    )
