"""The time step and the relaxation of a mixture, from its fastest and its slowest species.

The estimates of relaxation times are rough. They set only how long a sample relaxes and runs at
first, and a sample that still drifts afterwards gets a warning.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hmmflow.md.mixtures.system import SIMILAR_SIZE, Component, MixtureSystem
from hmmflow.md.schedule import Schedule, Stepping, chain_time, largest_divisor, natural_step
from hmmflow.md.system import ParticleSystem

_LONGEST_FLIGHT = 0.03
"""In a step, a thermal particle moves by at most this, however large it is."""
_DPD_STEP, _DPD_DENSITY, _DPD_REPULSION, _DPD_FRICTION = 0.01, 3.0, 25.0, 4.5
"""The step of Groot and Warren's fluid, which lifts its temperature by up to 1%. Another DPD
fluid keeps the products of its step with its frequency and with its damping as low."""
_DPD_TIME, _DPD_CHAIN_SHARE = 1.0, 0.15
"""The stress of DPD relaxes in the first time. Its chains are short and slip past each other, and
take the second number times as long as Kremer and Grest's, by Rouse's formula."""
_MEASUREMENT_TIME = 0.025
"""The stress is measured this often, in the time that a thermal particle takes to cross its
diameter. That is half of the time in which a collision is forgotten."""
_BROWNIAN_SHARE, _CLOSE_PACKING, _MOST_CROWDING = 0.1, 0.64, 30.0
"""The stress of large spheres relaxes in this share of the time in which they diffuse by their
radius. That grows as they approach close packing, by at most the last factor."""
_GLASS_ONSET, _GLASS_FRAGILITY, _GLASS_DENSITY, _GLASS_POWER = 0.87, 5.1, 1.2, 5
"""Kob and Andersen's liquid relaxes in `_WARM_TIME` × exp[fragility (1/T − 1/onset)²] below the
onset, at the given density. At another, T is divided by the last power of the densities' ratio."""
_WARM_TIME, _GLASSY_TIME, _AGING_TIME = 2.0, 2000.0, 50.0
"""With a relaxation time over the second, no sample at rest could relax. It then ages, and is
sampled, for a few times the last."""
_SAMPLED_STRAIN = 2.0
"""A small glass's stress is a sawtooth, of which this strain holds about twenty teeth."""


@dataclass(frozen=True, kw_only=True)
class MixtureSchedule(Schedule):
    def stepping(self, system: ParticleSystem, rate: float) -> Stepping:
        assert isinstance(system, MixtureSystem)
        plain = super().stepping(system, rate)
        if system.is_dissipative:
            return replace(plain, interval=1)
        if system.thermostat.needs_laplacian:
            return plain
        crossing = min(map(_unit_time, system.species)) / math.sqrt(max(system.temperature, 1))
        longest = max(1, int(_MEASUREMENT_TIME * crossing / plain.time_step + 1e-9))
        return replace(plain, interval=largest_divisor(plain.steps // plain.slices, longest))

    def natural_step(self, system: ParticleSystem, rate: float) -> float:
        assert isinstance(system, MixtureSystem)
        return _natural_step(system, rate)

    def memory_time(self, system: ParticleSystem) -> float:
        assert isinstance(system, MixtureSystem)
        return max(self._time_of(system, number) for number in range(len(system.species)))

    def _time_of(self, system: MixtureSystem, number: int) -> float:
        """Estimate the time in which the stress of one species relaxes."""
        own, heat = system.species[number], math.sqrt(system.temperature)
        if system.is_dissipative:
            time = (_DPD_TIME + _DPD_CHAIN_SHARE * chain_time(own.chain_length)) / heat
        else:
            alone = _beads(system, max(system.packings[number], system.packings.max() / 2))
            time = super().memory_time(replace(alone, chain_length=own.chain_length))
        if brownian := _brownian_time(system, number):  # smaller particles cut its flights short
            time *= own.particles * own.mass / (system.mass_density * system.volume)
        return max(time * _unit_time(own), brownian)


@dataclass(frozen=True, kw_only=True)
class GlassSchedule(MixtureSchedule):
    """For Kob and Andersen's mixture, which shear renews within a strain of 1."""

    def stepping(self, system: ParticleSystem, rate: float) -> Stepping:
        """A glass's stress changes so slowly that one measurement in a slice loses nothing."""
        plain = super().stepping(system, rate)
        if not is_glassy(system) or not rate or system.thermostat.needs_laplacian:
            return plain
        return replace(plain, interval=plain.steps // plain.slices)

    def relaxation(self, system: ParticleSystem, rate: float) -> float:
        usual = super().relaxation(system, rate)
        if self.relax_time is not None or not rate:
            return usual
        if is_glassy(system):
            return max(1 / abs(rate), _AGING_TIME / 5)
        return min(usual, max(1 / abs(rate), 4 * _WARM_TIME))

    def sampling(self, system: ParticleSystem, rate: float) -> float:
        usual = super().sampling(system, rate)
        if self.sample_time or not rate:
            return usual
        by_strain = max(_SAMPLED_STRAIN / abs(rate), _AGING_TIME)
        return by_strain if is_glassy(system) else min(usual, by_strain)

    def memory_time(self, system: ParticleSystem) -> float:
        return _AGING_TIME if is_glassy(system) else _structural_time(system)


def is_glassy(system: ParticleSystem) -> bool:
    """Return whether Kob and Andersen's mixture is too cold to relax at rest."""
    return _structural_time(system) > _GLASSY_TIME


def _structural_time(system: ParticleSystem) -> float:
    coldness = (system.density / _GLASS_DENSITY) ** _GLASS_POWER / system.temperature
    exponent = _GLASS_FRAGILITY * max(coldness - 1 / _GLASS_ONSET, 0) ** 2
    return _WARM_TIME * math.exp(min(exponent, 100))


def _unit_time(species: Component) -> float:
    return species.diameter * math.sqrt(species.mass)


def _beads(system: MixtureSystem, density: float) -> ParticleSystem:
    """Return unit beads at this density, with the mixture's temperature and thermostat."""
    return ParticleSystem(
        box=(1.0, 1.0, 1 / float(density)),
        particles=1,
        temperature=system.temperature,
        chain_length=system.chain_length,
        thermostat=system.thermostat,
    )


@lru_cache(maxsize=64)
def _natural_step(system: MixtureSystem, rate: float) -> float:
    masses = np.array([each.mass for each in system.species])
    pair_masses = 2 / np.add.outer(1 / masses, 1 / masses)
    step = _dissipative_step if system.is_dissipative else _conservative_step
    flight = _LONGEST_FLIGHT * math.sqrt(masses.min() / system.temperature)
    return min(step(system, pair_masses, rate), flight)


def _conservative_step(system: MixtureSystem, pair_masses: np.ndarray, rate: float) -> float:
    """Return the shortest step of any pair, as beads of its own size, mass and energy have it."""
    beads, steps = _beads(system, system.packings.max()), [math.inf]
    smallest = min(each.diameter for each in system.species)
    largest = max(each.diameter for each in system.species)
    pairs = [each for row in system.pairs for each in row]
    for (epsilon, sigma, *_), mass in set(zip(pairs, pair_masses.ravel().tolist(), strict=True)):
        # Bonds have ε = 1, and so does a collision that is weaker, for the sake of caution.
        energy = max(epsilon, 1.0)
        unit = sigma * math.sqrt(mass / energy)
        own = replace(beads, temperature=system.temperature / energy)
        steps.append(unit * natural_step(own, rate * unit * (1 + largest / smallest) / 2))
    return min(steps)


def _dissipative_step(system: MixtureSystem, pair_masses: np.ndarray, rate: float) -> float:
    table, temperature = system.pair_table, system.temperature
    (repulsion, friction), ranges = table.coefficients, table.cutoffs
    partners = table.counts / system.volume * ranges**3 / _DPD_DENSITY

    def summed(own: np.ndarray) -> float:
        """The largest sum over a particle's partners, or else the largest term of a lone pair."""
        return float(max((own * partners).sum(axis=1).max(), own.max()))

    shear = abs(rate) * math.sqrt(system.chain_length) / 3
    return _DPD_STEP / max(
        math.hypot(math.sqrt((temperature / (pair_masses * ranges**2)).max()), shear) / 1.2,
        math.sqrt(summed(repulsion / (_DPD_REPULSION * pair_masses * ranges))),
        summed(friction / (_DPD_FRICTION * pair_masses)),
    )


def _brownian_time(system: MixtureSystem, number: int) -> float:
    """Estimate the time in which a species relaxes by diffusing through smaller particles."""
    own, smallest = system.species[number], min(system.species, key=lambda each: each.diameter)
    if own.diameter <= SIMILAR_SIZE * smallest.diameter:
        return 0.0
    viscosity, crowding = math.sqrt(smallest.mass) / smallest.diameter**2, 1.0
    if not system.is_dissipative:
        viscosity *= 0.2 + 3 * system.packings[system.species.index(smallest)] ** 4
        room = 1 - math.pi / 6 * system.packings[number] / _CLOSE_PACKING
        crowding = min(max(room, 1e-3) ** -1.5, _MOST_CROWDING)
    diffusion = system.temperature / (2 * math.pi * viscosity * own.diameter)  # of a smooth sphere
    rouse = own.chain_length**2
    return float(_BROWNIAN_SHARE * crowding * rouse * (own.diameter / 2) ** 2 / diffusion)
