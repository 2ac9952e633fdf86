"""LAMMPS's unit styles."""

from __future__ import annotations

from dataclasses import dataclass

_AVOGADRO = 6.02214076e23


@dataclass(frozen=True, kw_only=True)
class UnitStyle:
    """What one LAMMPS unit is in the units of the flow: SI, or reduced for `lj`."""

    length: float = 1.0
    time: float = 1.0
    mass: float = 1.0
    energy: float = 1.0
    pressure: float = 1.0
    boltzmann: float = 1.0
    """k_B, in the units of the flow."""
    time_step: float
    """The default time step, in LAMMPS's unit of time."""
    collision_time: float
    """About how long the stress takes to change, in LAMMPS's unit. It scales the other defaults."""


_ATOMIC = {"length": 1e-10, "mass": 1e-3 / _AVOGADRO, "boltzmann": 1.380649e-23}

UNITS = {
    "lj": UnitStyle(time_step=0.002, collision_time=0.1),
    "real": UnitStyle(
        time=1e-15,
        energy=4184 / _AVOGADRO,
        pressure=101325,
        time_step=1.0,
        collision_time=100.0,
        **_ATOMIC,
    ),
    "metal": UnitStyle(
        time=1e-12,
        energy=1.602176634e-19,
        pressure=1e5,
        time_step=0.001,
        collision_time=0.1,
        **_ATOMIC,
    ),
}
