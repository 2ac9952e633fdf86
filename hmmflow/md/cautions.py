"""Settings that run, but are likely to give a poor answer."""

from __future__ import annotations

import math
from collections.abc import Iterator

from hmmflow.md.engine import ParticleEngine
from hmmflow.md.system import AXES, ParticleSystem

_THINNEST_BOX = 4.0
"""Stalter et al. find finite-size effects in a box that is thinner than this, in σ."""
_FEWEST_ACROSS = 3.0
"""A box should be as wide as this many of its largest particles, by judgement."""
_FREEZING_DENSITY = {2: 0.89, 3: 0.97}
"""Roughly the density at which beads freeze at T = 1, by dimension."""
_CRITICAL_POINT = {2: (0.46, 0.35), 3: (1.08, 0.32)}
"""Roughly the critical temperature and density for a cutoff of 2.5, by dimension."""
_CRITICAL_RATIO, _BOILING_SLOPE = 0.27, 5.5
"""p/ρT at the critical point, and the heat of vaporisation over its temperature, as for argon."""
_COSTLY_PARTICLE_STEPS = 1e11
"""A rate whose direct sampling would cost more than this gets a caution, by judgement."""
_LARGE_STEP = 1.3
"""A time step over this many automatic ones gets a caution. Its bias goes as the square."""
_COIL_SIZE = 1.25
"""A Kremer-Grest chain in a melt is about this × √bonds from end to end."""


def of_system(system: ParticleSystem, wanted_density: float | None) -> Iterator[str]:
    """Warn of a box or a state in which the particles are not the bulk liquid that was meant."""
    if wanted_density and abs(system.density / wanted_density - 1) >= 1e-3:
        yield (
            f"The box holds {system.particles} particles, so the density is {system.density:.4g} "
            f"rather than {wanted_density:g}. Adjust md.box to fit a whole number of molecules."
        )
    yield from of_box(system)
    yield from of_state(system)


def of_box(system: ParticleSystem, smallest: float = 1.0, largest: float = 1.0) -> Iterator[str]:
    """Warn of a box that is thin for particles with this range of diameters."""
    edge, axis = min(zip(system.box, AXES, strict=False))
    if edge < (least := max(_THINNEST_BOX * smallest, _FEWEST_ACROSS * largest)):
        yield (
            f"md.box.{axis} = {edge:g} is under {least:g} diameters, where the pressure "
            "and the viscosity depend on the box. Make it larger."
        )
    if edge < (size := _COIL_SIZE * system.bond_length * math.sqrt(system.chain_length - 1)):
        yield (
            f"Chains of {system.chain_length} beads reach about {size:.1f} from end to end, "
            f"further than md.box.{axis} = {edge:g}. Make the box larger, most of all along the "
            "flow."
        )


def of_state(system: ParticleSystem) -> Iterator[str]:
    """Warn of a density and a temperature at which beads are no liquid."""
    state = f"At density {system.density:.3g} and temperature {system.temperature:g}"
    if may_freeze(system):
        yield (
            f"{state} the particles may freeze, and then have no viscosity at low rates. Make the "
            "fluid less dense."
        )
    if may_separate(system):
        yield (
            f"{state} the fluid may separate into liquid and vapour, which has no one viscosity. "
            "Raise either of them."
        )


def may_freeze(system: ParticleSystem) -> bool:
    """Return whether the state may be a crystal or a glass."""
    # A soft sphere's diameter shrinks as it gets hotter.
    diameter = (2 / (1 + math.sqrt(system.temperature))) ** (1 / 6)
    return bool(system.density * diameter**system.dimension >= _FREEZING_DENSITY[system.dimension])


def can_boil(system: ParticleSystem) -> bool:
    return system.cutoff >= 2 and system.temperature < _CRITICAL_POINT[system.dimension][0]


def vapour_pressure(system: ParticleSystem) -> float | None:
    """Estimate it by the Clausius-Clapeyron line from the critical point, if it can boil."""
    if not can_boil(system):
        return None
    critical, density = _CRITICAL_POINT[system.dimension]
    exponent = _BOILING_SLOPE * (1 - critical / system.temperature)
    return _CRITICAL_RATIO * density * critical * math.exp(exponent)


def may_separate(system: ParticleSystem) -> bool:
    """Return whether attractive particles may condense, and leave vapour in the rest of the box."""
    if not can_boil(system):
        return False
    critical, middle = _CRITICAL_POINT[system.dimension]
    half_width = 0.6 * (1 - system.temperature / critical) ** (1 / 3)
    return bool(max(middle - half_width, 0.02) < system.density < min(middle + half_width, 0.8))


def large_step(engine: ParticleEngine, rate: float) -> Iterator[str]:
    """Warn if the integrator's error would show in the stress."""
    system, time_step, unit = engine.system, engine.schedule.time_step, engine.system.units
    natural = engine.schedule.natural_step(system, rate * unit.time)
    if time_step and time_step > _LARGE_STEP * natural:
        yield (
            f"md.time_step = {time_step * unit.stated_time:g} is large for this fluid at shear "
            f"rate {rate:g}: it biases the stress, and samples may blow up. Leave it out, or use "
            f"{natural * unit.stated_time:.2g} or less."
        )


def short_relaxation(engine: ParticleEngine, rate: float) -> Iterator[str]:
    """Warn if the start-up of shear would enter the averages."""
    given = engine.schedule.relax_time
    needed = type(engine.schedule)().relaxation(engine.system, rate)
    if given is not None and given < needed / 2:
        yield (
            f"md.relax_time = {given:g} is short: at shear rate {rate:g} this fluid takes about "
            f"{needed:.0f} to reach a steady state. Leave it out, or raise it."
        )


def low_rate(engine: ParticleEngine, rate: float, tolerance: float) -> Iterator[str]:
    """Warn if the rate is too low to sample directly. The variance of η is 2 η T / (V t γ̇²)."""
    system, plan = engine.system, engine.plan(rate)
    viscosity = 0.2 + 3 * system.packing**4 * system.chain_length**0.7  # within a factor of 2
    spread = max(0.5 * tolerance * rate, 1e-100)
    time = 2 * system.temperature / (viscosity * system.volume * spread * spread)
    if time / plan.block_time * plan.particle_steps >= _COSTLY_PARTICLE_STEPS:
        yield (
            f"Shear rate {rate:g} is too low to resolve directly: noise hides the stress for about "
            f"{time:.0g} time units. Raise closure.min_rate, or set closure.green_kubo = true."
        )
