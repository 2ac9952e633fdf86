"""Systems and schedules that the engine refuses, each with its key and remedy."""

from __future__ import annotations

import math

from hmmflow.errors import InputError
from hmmflow.md.schedule import SHORTEST_STEP, Schedule
from hmmflow.md.system import AXES, ParticleSystem

MIN_PARTICLES, MAX_PARTICLES = 8, 2_000_000
MAX_PAIRS = 200_000_000
MAX_EDGE = 5000.0
"""Positions are kept to 2⁻³² of an edge, which at this length is about 10⁻⁶ σ."""
MIN_DENSITY, MAX_DENSITY = 1e-3, {2: 1.3, 3: 1.5}
MIN_TEMPERATURE, MAX_TEMPERATURE = 0.01, 100.0
MAX_CHAIN_TEMPERATURE = 4.0
MAX_BLOCK_TIME = 1000.0
MAX_TIME = 1e7
SEGMENT_STRAIN = 0.2
"""The largest strain of a lattice before its edges are reduced again. It is by judgement: more
strain needs a larger box, and less needs more pair lists."""
_THINNEST_BRICK = {"planar": 0.94, "uniaxial": 0.88}
"""The least Gram-Schmidt length of the reduced lattice at any strain, over the first edge."""


def check_state(dimension: int, density: float, temperature: float) -> None:
    """Refuse a state point that is no fluid, or is not in reduced units."""
    if not MIN_DENSITY <= density <= MAX_DENSITY[dimension]:
        raise InputError(
            f"{density:g} is outside {MIN_DENSITY:g} to {MAX_DENSITY[dimension]:g}",
            "Give particles per σ³ (per σ² in 2D); a dense liquid has about 0.8",
            "fluid.density",
        )
    check_temperature(temperature)


def check_temperature(temperature: float) -> None:
    if not MIN_TEMPERATURE <= temperature <= MAX_TEMPERATURE:
        raise InputError(
            f"{temperature:g} is outside {MIN_TEMPERATURE:g} to {MAX_TEMPERATURE:g}",
            "Give k_B T in units of the potential's energy ε, not in kelvin; 1 is usual",
            "fluid.temperature",
        )


def check_system(system: ParticleSystem) -> None:
    """Refuse a box that is too small or too large, and chains that are too hot."""
    if system.bonded and system.temperature > MAX_CHAIN_TEMPERATURE:
        raise InputError(
            f"Heat alone breaks bonds at {system.temperature:g}",
            f"Keep it at {MAX_CHAIN_TEMPERATURE:g} or below; 1 is usual",
            "fluid.temperature",
        )
    ranges = {"cutoff": system.cutoff, "collision radius": system.thermostat.reach}
    if system.bonded:
        ranges["longest bond"] = system.longest_bond
    name, reach = max(ranges.items(), key=lambda item: item[1])
    for axis, edge in zip(AXES, system.box, strict=False):
        if edge < 2 * reach:
            raise InputError(
                f"{edge:g} is under twice the {name}, {reach:.4g}",
                f"Make it at least {math.ceil(200 * reach) / 100:g}",
                f"md.box.{axis}",
            )
        if edge > MAX_EDGE:
            raise InputError(
                f"{edge:g} is over the limit of {MAX_EDGE:g}",
                "Give it in particle diameters; 10 to 20 is usual",
                f"md.box.{axis}",
            )
    if system.particles < max(MIN_PARTICLES, 2 * system.chain_length):
        least = f"{MIN_PARTICLES}, in two chains or more" if system.bonded else MIN_PARTICLES
        raise InputError(
            f"The box holds {system.particles} particles, and needs at least {least}",
            "Make it larger, or the fluid denser",
            "md.box",
        )
    reach = max(system.mean_cutoff, system.thermostat.reach)
    most = min(MAX_PARTICLES, int(MAX_PAIRS / (2 * reach**system.dimension)))
    if system.particles > most:
        raise InputError(
            f"The box holds {system.particles:,} particles, over the limit of {most:,}",
            "Make it smaller; more md.replicas give the same precision",
            "md.box",
        )


def thinnest_brick(system: ParticleSystem) -> float:
    """Return the least width at which a reduced lattice holds every pair until a segment's end."""
    return 2 * system.longest_interaction * math.exp(SEGMENT_STRAIN) / (1 - SEGMENT_STRAIN**2)


def least_edge(system: ParticleSystem, deformation: str) -> float:
    """Return the least edge of a square or cubic box whose lattice never gets too thin."""
    return thinnest_brick(system) / _THINNEST_BRICK[deformation]


def check_schedule(system: ParticleSystem, schedule: Schedule) -> None:
    """Refuse times that cannot work."""
    natural = schedule.natural_step(system, 0.0)
    # Below the shortest, a step moves a particle by too few of the integers that hold it.
    shortest = max(SHORTEST_STEP, 1e-8 * max(system.box) / math.sqrt(system.temperature))
    if schedule.time_step and not shortest <= schedule.time_step <= 4 * natural:
        raise InputError(
            f"{schedule.time_step:g} is outside {shortest:.2g} to {4 * natural:.2g}, "
            "where this fluid can be integrated",
            f"Leave it out, or use about {natural:.1g}",
            "md.time_step",
        )
    least = schedule.time_step or 100 * shortest
    if schedule.block_time and not least <= schedule.block_time <= MAX_BLOCK_TIME:
        raise InputError(
            f"{schedule.block_time:g} is outside {least:g} to {MAX_BLOCK_TIME:g}",
            "Leave it out, or make it a whole number of time steps",
            "md.block_time",
        )
    for key, time in (("relax_time", schedule.relax_time), ("sample_time", schedule.sample_time)):
        if time and time > MAX_TIME:
            raise InputError(
                f"{time:g} is over the limit of {MAX_TIME:g}",
                "Give a time in reduced units, not a number of steps",
                f"md.{key}",
            )
    system.thermostat.check(schedule.time_step or shortest)
