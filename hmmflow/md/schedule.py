"""The time step, block and relaxation of a sample, where the user has not set them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from hmmflow.md.system import ParticleSystem

BLOCK_TIME = 2.0
"""The default length of a block, in reduced units. A slice resolves about one collision."""
SLICE_TIME = 0.1
SHORTEST_STEP = 1e-6
PRECISE_BELOW = 0.01
"""A tolerance below this halves the automatic step. With just two tiers, runs share their
samples."""
_BEAD_STEP, _COMPRESSION_POWER = 0.0066, 7
"""The automatic step of beads is `_BEAD_STEP`/√T, and falls with this power of the spacing once
that is under σ. They were set from measured biases. Against a step of 0.002, this one changes the
shear stress by under 0.2% and the pressure by under 0.4% (`pytest -m exhaustive -s tests/md`)."""
_FLIGHT_TIME, _LIQUID_TIME, _CROWDED_DENSITY, _CROWDING_POWER = 0.25, 0.6, 0.85, 8
"""The stress of beads relaxes in a free flight, `_FLIGHT_TIME`/ρ, plus `_LIQUID_TIME`. Above
`_CROWDED_DENSITY` the latter grows with `_CROWDING_POWER` of the density. These are rough
estimates, for how long a sample relaxes and runs. Near a glass transition they are too short."""
_ROUSE_TIME, _ENTANGLED_BEADS = 0.4, 150
"""A melt of n beads relaxes in `_ROUSE_TIME` × (n² − 1), and entanglements double that at
`_ENTANGLED_BEADS`. They were set from measured start-up transients."""
_RELAXATIONS, _PRECISE_RELAXATIONS, _RENEWING_STRAIN, _LEAST_RELAXATION = 4, 6, 10, 4.0
"""A sample relaxes for this many stress times (the second for a precise one), or for a strain of
`_RENEWING_STRAIN` plus the chain length if that is sooner, and at least for the last. They were set
from measured start-up transients."""


class Shell(NamedTuple):
    """The pair forces from a radius out to the next shell, or to the cutoff."""

    inner_radius: float
    period: int
    """They act once in this many steps. The period divides the steps of a slice."""


@dataclass(frozen=True, kw_only=True)
class Stepping:
    """The steps of one block. It has equal slices, each with equally many measurements."""

    time_step: float
    steps: int
    slices: int = 1
    interval: int = 1
    """The steps between two measurements of the stress."""
    inner_steps: int = 1
    """The steps of molecules' bonded forces in each time step."""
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
        renewal = (_RENEWING_STRAIN + system.chain_length) / abs(rate) if rate else math.inf
        settled = min((_PRECISE_RELAXATIONS if self.precise else _RELAXATIONS) * memory, renewal)
        return max(settled, _LEAST_RELAXATION) + system.thermostat.settling_time(system)

    def sampling(self, system: ParticleSystem, rate: float) -> float:
        """The time that a replica is sampled for before refinement asks for more."""
        return self.sample_time or max(40.0, 4 * self.memory_time(system))

    def natural_step(self, system: ParticleSystem, rate: float) -> float:
        return natural_step(system, rate)

    def memory_time(self, system: ParticleSystem) -> float:
        """Estimate the longest time over which the stress remembers a strain."""
        free_flight, rouse = _FLIGHT_TIME / system.density, chain_time(system.chain_length)
        crowding = max(system.density / _CROWDED_DENSITY, 1.0) ** _CROWDING_POWER
        return (free_flight + (_LIQUID_TIME + rouse) * crowding) / math.sqrt(system.temperature)

    def measured_time(self, system: ParticleSystem) -> float | None:
        """Return `Plan.stress_time`."""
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
    """Return the longest time step that leaves the viscosity within a few parts in a thousand."""
    # A collision is over sooner when the particles are hot, sheared past each other or squeezed.
    hot = max(system.temperature, 0.7) + system.thermostat.heating(system, rate)
    shear = rate * math.sqrt(system.chain_length) / 3  # long chains are pulled taut
    at_rest = _BEAD_STEP * min(system.spacing, 1.0) ** _COMPRESSION_POWER
    return at_rest / math.hypot(math.sqrt(hot), shear)


def free_flight_time(system: ParticleSystem) -> float:
    """Estimate the time between a particle's collisions."""
    return _FLIGHT_TIME / system.density / math.sqrt(system.temperature)


def chain_time(beads: int) -> float:
    """Estimate the stress relaxation time of a Kremer-Grest melt at k_B T = 1."""
    return _ROUSE_TIME * (beads**2 - 1) * (1 + beads / _ENTANGLED_BEADS)


def largest_divisor(number: int, limit: int) -> int:
    return next(size for size in range(min(number, limit), 0, -1) if number % size == 0)
