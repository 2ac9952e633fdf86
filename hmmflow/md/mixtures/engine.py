"""The built-in engine for mixtures."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hmmflow.md.engine import ParticleEngine
from hmmflow.md.mixtures.schedule import MixtureSchedule
from hmmflow.md.mixtures.system import MixtureSystem
from hmmflow.md.state import Snapshot
from hmmflow.md.system import ParticleSystem
from hmmflow.records import Array

_TRIAL_PARTICLES = 4000
"""A step costs a particle about as much in a box of this many as in any larger one."""


@dataclass(frozen=True, kw_only=True)
class MixtureEngine(ParticleEngine):
    system: MixtureSystem
    schedule: MixtureSchedule
    melted_at: float = 0.0
    """Each sample starts as a melt at this temperature, if that is above its own."""

    def at_state(self, temperature_ratio: float, density_ratio: float, at_rest: bool) -> Self:
        """DPD keeps its friction at rest, and does not conserve the energy that would flow."""
        measures_heat = at_rest and not self.system.is_dissipative
        return super().at_state(temperature_ratio, density_ratio, measures_heat)

    def _quick_to_start(self) -> Self:
        system = self.system
        least_volume = (2.1 * system.longest_interaction) ** 3
        share = max(_TRIAL_PARTICLES / system.particles, least_volume / system.volume)
        smaller = system.scaled_down(share) if share < 0.5 else system
        return replace(self, system=smaller, melted_at=0.0)

    def _at_rest(self, system: ParticleSystem, random: np.random.Generator) -> Snapshot:
        from hmmflow.md.mixtures.start import mixture_at_rest

        assert isinstance(system, MixtureSystem)
        return mixture_at_rest(system, random, self.melted_at)

    def _spanning(self, snapshot: Snapshot, edges: Array | None) -> float | None:
        shares, counts = [], []
        for beads, *_ in self.system.chains:
            alone = ParticleSystem(
                box=self.system.box,
                particles=beads.size,
                temperature=self.system.temperature,
                chain_length=beads.shape[1],
            )
            own = snapshot._replace(position=snapshot.position[beads.ravel()])
            shares.append(ParticleEngine(alone)._spanning(own, edges) or 0.0)
            counts.append(len(beads))
        return float(np.average(shares, weights=counts)) if counts else None
