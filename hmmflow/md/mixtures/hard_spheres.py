"""How many solvent particles keep their pressure beside colloids, by a hard-sphere model.

The equation of state is that of Boublík, Mansoori, Carnahan, Starling and Leland. WCA spheres are
not quite hard, so MD measures the pressure, and the model gives its change with the number.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq

from hmmflow.md.mixtures.system import MixtureSystem

_HARD_DIAMETER = 1.015
"""Barker and Henderson's diameter of a WCA sphere at T = 1."""


def hard_sphere_pressure(densities: list[float], diameters: list[float], heat: float) -> float:
    """Return the pressure of WCA spheres at these number densities, and k_B T = `heat`."""
    sizes = np.multiply(diameters, _HARD_DIAMETER * (2 / (1 + math.sqrt(heat))) ** (1 / 6))
    zeroth, first, second, third = (math.pi / 6 * (sizes**n @ densities) for n in range(4))
    room = max(1 - third, 1e-6)
    terms = zeroth / room + 3 * first * second / room**2 + (2 + room) * second**3 / room**3
    return float(6 / math.pi * heat * terms)


def pressure_with(system: MixtureSystem, solvent: float) -> float:
    """Return the model's pressure with so many particles of the last species."""
    counts = [*(each.particles for each in system.species[:-1]), solvent]
    densities = [count / system.volume for count in counts]
    sizes = [each.diameter for each in system.species]
    return hard_sphere_pressure(densities, sizes, system.temperature)


def solvent_at(system: MixtureSystem, pressure: float) -> int:
    """Return the number of the last species at which the model has this pressure, or else 0."""
    if pressure_with(system, 0) >= pressure:
        return 0
    most = 2 * system.volume / system.species[-1].diameter ** 3
    return round(brentq(lambda count: pressure_with(system, count) - pressure, 0, most))
