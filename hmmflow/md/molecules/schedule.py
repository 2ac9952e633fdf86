"""The time steps of molecules, from the frequencies of their forces."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hmmflow.md.molecules.system import MolecularSystem, stiffest_frequency
from hmmflow.md.schedule import Schedule, Stepping
from hmmflow.md.system import System

_FLIGHT = 0.009
"""In a step, a thermal atom moves by at most this share of its diameter."""
_RATTLE = 0.11
"""The most of Einstein's frequency times the step. Beads have the same."""
OUTER_PHASE, INNER_PHASE = 1.2, 0.5
"""The most that the stiffest vibration turns in a step, in radians. Impulses that come every
quarter of its period, at π/2, begin to resonate with it."""


def slowing(warming: float, squeeze: float) -> float:
    """Roughly, the factor on a molecular liquid's relaxation at these multiples of T and ρ."""
    return min(max(squeeze**12 / warming**2.5, 0.3), 100.0)


@dataclass(frozen=True, kw_only=True)
class MolecularSchedule(Schedule):
    inner_steps: int | None = None
    rattle: float = 0.0
    """Einstein's frequency."""
    stress_time: float = 5.0
    """The longest over which the stress remembers a strain."""

    def stepping(self, system: System, rate: float) -> Stepping:
        assert isinstance(system, MolecularSystem)
        outer = super().stepping(system, rate)
        turned = outer.time_step * stiffest_frequency(system.field)
        return replace(outer, inner_steps=self.inner_steps or math.ceil(turned / INNER_PHASE) or 1)

    def natural_step(self, system: System, rate: float) -> float:
        assert isinstance(system, MolecularSystem)
        field = system.field
        phase = min(OUTER_PHASE, INNER_PHASE * (self.inner_steps or math.inf))
        crossing = np.nanmin(field.diameters * np.sqrt(field.masses))
        hot = math.sqrt(system.temperature + system.thermostat.heating(system, rate))
        paces = (
            math.hypot(hot / crossing, rate / 3) / _FLIGHT,
            self.rattle * math.hypot(hot, rate / 3) / _RATTLE,
            stiffest_frequency(field) / phase,
        )
        return 1 / max(paces)

    def memory_time(self, system: System) -> float:
        return self.stress_time
