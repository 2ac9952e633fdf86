"""Rough properties of real alkanes from their number of carbons: where they are liquid, how dense.

The values are those of the linear isomer. A branched one boils sooner, and mostly freezes much
later. MD cannot find these limits itself, since a small box stays liquid far beyond them.
"""

from __future__ import annotations

import math

from hmmflow.chemistry.smiles import CarbonSkeleton
from hmmflow.errors import InputError

_ATMOSPHERE = 101_325.0
_SURELY_BOILS = 0.6
"""Below this share of the vapour pressure, which is known to some 30%, a case is refused."""
_SURELY_FROZEN = 0.92
"""Below this share of the melting point at zero pressure, a linear alkane is refused."""


def boiling_point(skeleton: CarbonSkeleton) -> float:
    """Return the normal boiling point in K, by Riazi's correlation."""
    return 1070 - math.exp(6.98291 - 0.02013 * skeleton.molar_mass ** (2 / 3))


def critical_point(skeleton: CarbonSkeleton) -> tuple[float, float]:
    """Return the critical temperature in K by Riazi, and the pressure in Pa by Lydersen."""
    ratio = min(1.15 - math.exp(-0.41966 - 0.02436 * skeleton.molar_mass**0.58), 0.95)
    pressure = _ATMOSPHERE * skeleton.molar_mass / (0.34 + 0.227 * skeleton.carbons) ** 2
    return boiling_point(skeleton) / ratio, pressure


def vapour_pressure(skeleton: CarbonSkeleton, temperature: float) -> float:
    """Return it in Pa, by the Clausius-Clapeyron line through the boiling and critical points.

    Beyond the critical point, that line separates the gas from the dense fluid.
    """
    boiling, (critical, pressure) = boiling_point(skeleton), critical_point(skeleton)
    share = (1 / boiling - 1 / temperature) / (1 / boiling - 1 / critical)
    return _ATMOSPHERE * max(pressure / _ATMOSPHERE, 2) ** min(share, 1.5)


def melting_point(skeleton: CarbonSkeleton, pressure: float) -> float:
    """Return it in K. It tends to polyethylene's, and rises with pressure by Simon's equation."""
    carbons = skeleton.carbons
    at_rest = max(414 * (carbons - 1.5) / (carbons + 5), 85)
    return at_rest * (1 + max(pressure, 0) / 3e8) ** 0.28


def density(skeleton: CarbonSkeleton, temperature: float, pressure: float) -> float:
    """Return it in kg/m³, by Rackett's equation with Tait's compression."""
    reduced = min(temperature / critical_point(skeleton)[0], 0.95)
    volume = (58 * skeleton.carbons + 35) * 0.26 ** ((1 - reduced) ** (2 / 7))
    compression = 0.085 * math.log1p(pressure / (3.3e8 * (1 - reduced) ** 2))
    return 1000 * skeleton.molar_mass / (volume * max(1 - compression, 0.35))


def check_liquid(skeleton: CarbonSkeleton, temperature: float, pressure: float | None) -> None:
    """Raise `InputError` if the alkane is surely not a liquid at this state."""
    name, boils_at = skeleton.formula, vapour_pressure(skeleton, temperature)
    if pressure is not None and pressure < _SURELY_BOILS * boils_at:
        raise InputError(
            f"{name} boils at {temperature:g} K and {pressure:g} Pa: it is a liquid only above "
            f"about {boils_at:.2g} Pa",
            "Raise it, in Pa, or lower fluid.temperature",
            "fluid.pressure",
        )
    melts_at = melting_point(skeleton, 0)
    if temperature < (_SURELY_FROZEN if skeleton.is_linear else 0.4) * melts_at:
        where = f"it melts at about {melts_at:.0f} K" if skeleton.is_linear else "it is a solid"
        raise InputError(
            f"{name} freezes at {temperature:g} K: {where}",
            "Raise it, in kelvin",
            "fluid.temperature",
        )


def cautions(
    skeleton: CarbonSkeleton, temperature: float, pressure: float, is_set: bool
) -> list[str]:
    """Warn if it may not be a liquid. Only a pressure that `is_set` is exact enough for boiling."""
    found, boils_at = [], vapour_pressure(skeleton, temperature)
    state = f"At {temperature:g} K and {pressure / 1e6:.3g} MPa, real {skeleton.formula}"
    if is_set and pressure < (1.3 if skeleton.is_linear else 4) * boils_at:
        found.append(f"{state} is close to boiling, or past it. The result is the liquid's.")
    if skeleton.is_linear and temperature < melting_point(skeleton, pressure):
        found.append(
            f"{state} freezes: it melts at about {melting_point(skeleton, pressure):.0f} K. The "
            "result is that of the supercooled liquid."
        )
    return found
