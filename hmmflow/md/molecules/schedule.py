"""The time steps of molecules, from the frequencies of their forces."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hmmflow.md.molecules.splitting import PERIODS, shell_radii, with_shells
from hmmflow.md.molecules.system import MolecularSystem, stiffest_frequency
from hmmflow.md.schedule import BLOCK_TIME, SLICE_TIME, Schedule, Stepping
from hmmflow.md.system import ParticleSystem

_FLIGHT = 0.009
"""In a step, a thermal atom moves by at most this share of its diameter. This and the phases below
are choices by judgement. Together they were checked on hexadecane against one step of 1 fs: the
shear stress differs by −0.7 ± 0.8% at 3e11 1/s."""
_EINSTEIN_PHASE = 0.11
"""The Einstein frequency times the step is at most this. The step of beads gives the same value."""
OUTER_PHASE, INNER_PHASE = 1.2, 0.5
"""The stiffest vibration's frequency times the outer step, and the inner step, is at most this.
Impulses that come every quarter of its period, at π/2, begin to resonate with it."""
_SHORTEST_MEASURED = 2.5 * BLOCK_TIME
"""A preparation's blocks resolve no shorter stress time. Green-Kubo is cheap for such a fluid."""
_FEWEST_PERIODS = 4
"""The automatic step is fitted to whole periods of the shells only if a block has this many. With
fewer, the fitting would shorten the step by more than the shells save."""
_DENSITY_POWER, _TEMPERATURE_POWER, _FACTOR_RANGE = 12, 2.5, (0.3, 100.0)
"""The relaxation time is taken to go as ρ¹²/T^2.5, within this range of factors. It is a choice by
judgement, and sets only how long a sample at another state relaxes and runs at first. Too small a
factor leaves the start-up in the averages, and too large a one wastes steps."""


def relaxation_factor(temperature_ratio: float, density_ratio: float) -> float:
    """Estimate the factor on a molecular liquid's relaxation time at these multiples of T and ρ."""
    factor = density_ratio**_DENSITY_POWER / temperature_ratio**_TEMPERATURE_POWER
    return min(max(factor, _FACTOR_RANGE[0]), _FACTOR_RANGE[1])


@dataclass(frozen=True, kw_only=True)
class MolecularSchedule(Schedule):
    inner_steps: int | None = None
    einstein_frequency: float = 0.0
    """The angular frequency at which an atom vibrates among its unbonded neighbours."""
    stress_time: float = 5.0
    """The longest time over which the stress remembers a strain."""
    is_measured: bool = False
    """Whether a preparation has waited for the molecules to turn, and so found that time."""

    def stepping(self, system: ParticleSystem, rate: float) -> Stepping:
        assert isinstance(system, MolecularSystem)
        outer = super().stepping(system, rate)
        if radii := self._shell_radii(system):
            period = PERIODS[len(radii) - 1]
            outer = with_shells(self._in_periods(outer, system, rate, period), radii)
        turned = outer.time_step * stiffest_frequency(system.field)
        return replace(outer, inner_steps=self.inner_steps or math.ceil(turned / INNER_PHASE) or 1)

    def _shell_radii(self, system: MolecularSystem) -> tuple[float, ...]:
        if system.scheme == 1 or self.inner_steps == 1 or system.thermostat.needs_laplacian:
            return ()
        return shell_radii(system.field, self.natural_step(system, 0.0), system.thermostat.reach)

    def _in_periods(
        self, plain: Stepping, system: ParticleSystem, rate: float, period: int
    ) -> Stepping:
        """Fit a whole number of periods into a block, as far as the user's times allow."""
        block = self.block_time or BLOCK_TIME
        if self.time_step is None and plain.steps >= _FEWEST_PERIODS * period:
            steps = period * math.ceil(block / self._longest_step(system, rate) / period - 1e-9)
            return replace(plain, time_step=block / steps, steps=steps)
        if self.block_time is None:
            slice_steps = period * max(1, round(SLICE_TIME / plain.time_step / period))
            return replace(plain, steps=slice_steps * max(1, round(plain.steps / slice_steps)))
        return plain

    def natural_step(self, system: ParticleSystem, rate: float) -> float:
        assert isinstance(system, MolecularSystem)
        field = system.field
        phase = min(OUTER_PHASE, INNER_PHASE * (self.inner_steps or math.inf))
        crossing = np.nanmin(field.diameters * np.sqrt(field.masses))
        hot = math.sqrt(system.temperature + system.thermostat.heating(system, rate))
        paces = (
            math.hypot(hot / crossing, rate / 3) / _FLIGHT,
            self.einstein_frequency * math.hypot(hot, rate / 3) / _EINSTEIN_PHASE,
            stiffest_frequency(field) / phase,
        )
        return 1 / max(paces)

    def memory_time(self, system: ParticleSystem) -> float:
        return self.stress_time

    def measured_time(self, system: ParticleSystem) -> float | None:
        assert isinstance(system, MolecularSystem)
        is_known = self.is_measured and self.stress_time >= _SHORTEST_MEASURED
        return self.stress_time if is_known and system.scheme > 1 else None
