"""The time step, block and relaxation of a sample, where the user has not set them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from hmmflow.md.system import ParticleSystem

BLOCK_TIME = 2.0
SLICE_TIME = 0.1
SHORTEST_STEP = 1e-6
PRECISE_BELOW = 0.01
"""Tolerances fall into two tiers, so that samples serve more than one."""


class Shell(NamedTuple):
    """The pair forces from a radius out to the next shell, or to the cutoff."""

    inner_radius: float
    period: int
    """They act once in this many steps, which divide those of a slice."""


@dataclass(frozen=True, kw_only=True)
class Stepping:
    """The steps of one block. It has equal slices, each with equally many measurements."""

    time_step: float
    steps: int
    slices: int = 1
    interval: int = 1
    """Steps between measurements of the stress."""
    inner_steps: int = 1
    """Of the bonded forces of molecules, in each step."""
    shells: tuple[Shell, ...] = ()
    """The parts of the pair forces that take longer steps, from the inside out. `interval`
    divides the last one's period."""

    @property
    def duration(self) -> float:
        return self.steps * self.time_step


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The times that the user has set. The others follow from the system and the rate."""

    time_step: float | None = None
    block_time: float | None = None
    relax_time: float | None = None
    sample_time: float | None = None
    precise: bool = False
    """Whether automatic choices aim at a tolerance under 1%."""

    def stepping(self, system: ParticleSystem, rate: float) -> Stepping:
        """The steps of a block at this rate."""
        time_step = self.time_step or self._automatic_step(system, rate)
        # The stress decorrelates within a collision, which takes about ten natural steps.
        interval = max(1, int(2.5 * self.natural_step(system, rate) / time_step))
        slice_steps = max(1, round(SLICE_TIME / time_step))
        if self.block_time is None:
            slices = max(1, round(BLOCK_TIME / (slice_steps * time_step)))
            steps = slices * slice_steps
        else:
            steps = max(1, round(self.block_time / time_step))
            slice_steps = largest_divisor(steps, slice_steps)
        return Stepping(
            time_step=time_step,
            steps=steps,
            slices=steps // slice_steps,
            interval=largest_divisor(slice_steps, interval),
        )

    def relaxation(self, system: ParticleSystem, rate: float) -> float:
        """The time from the start of shear to the first block that counts."""
        if self.relax_time is not None:
            return self.relax_time
        memory = self.memory_time(system)
        # Strong shear wipes out the start within a strain that grows with the chains' length.
        renewal = (10 + system.chain_length) / abs(rate) if rate else math.inf
        settled = min((6 if self.precise else 4) * memory, renewal)
        return max(settled, 4.0) + system.thermostat.settling_time(system)

    def sampling(self, system: ParticleSystem) -> float:
        """The time that a replica is sampled for before refinement asks for more."""
        return self.sample_time or max(40.0, 4 * self.memory_time(system))

    def natural_step(self, system: ParticleSystem, rate: float) -> float:
        return natural_step(system, rate)

    def memory_time(self, system: ParticleSystem) -> float:
        return memory_time(system)

    def measured_time(self, system: ParticleSystem) -> float | None:
        """As `Plan.stress_time`."""
        return None

    def _longest_step(self, system: ParticleSystem, rate: float) -> float:
        longest = system.thermostat.longest_step(self.natural_step(system, rate))
        return max(longest / 2 if self.precise else longest, SHORTEST_STEP)

    def _automatic_step(self, system: ParticleSystem, rate: float) -> float:
        longest = self._longest_step(system, rate)
        # An even number of steps to a slice, so that every other one can be measured.
        span = min(self.block_time or SLICE_TIME, SLICE_TIME)
        return span / (2 * math.ceil(span / longest / 2 - 1e-9))


def natural_step(system: ParticleSystem, rate: float) -> float:
    """The longest time step that leaves the viscosity within a few parts in a thousand."""
    # A collision is over sooner when the particles are hot, sheared past each other or squeezed.
    hot = max(system.temperature, 0.7) + system.thermostat.heating(system, rate)
    shear = rate * math.sqrt(system.chain_length) / 3  # long chains are pulled taut
    return 0.0066 * min(system.spacing, 1.0) ** 7 / math.hypot(math.sqrt(hot), shear)


def free_flight_time(system: ParticleSystem) -> float:
    """Roughly, the time between a particle's collisions."""
    return 0.25 / system.density / math.sqrt(system.temperature)


def memory_time(system: ParticleSystem) -> float:
    """An estimate of the longest time over which the stress remembers a strain."""
    free_flight, rouse = 0.25 / system.density, chain_time(system.chain_length)
    crowding = max(system.density / 0.85, 1.0) ** 8
    return (free_flight + (0.6 + rouse) * crowding) / math.sqrt(system.temperature)


def chain_time(beads: int) -> float:
    """The Rouse stress time of a Kremer-Grest melt at k_B T = 1, and more once it entangles."""
    return 0.4 * (beads**2 - 1) * (1 + beads / 150)


def largest_divisor(number: int, limit: int) -> int:
    return next(size for size in range(min(number, limit), 0, -1) if number % size == 0)
