"""The preparation of a fluid with a solvent, in which the pure solvent is simulated at rest.

That gives the solvent's viscosity, which relative viscosities and SI times refer to, and its
pressure. A suspension runs beside it, to find how many solvent particles keep that pressure.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hmmflow.closure.measure.green_kubo import green_kubo
from hmmflow.closure.measure.statistics import Estimate
from hmmflow.engine import Block, Plan, State
from hmmflow.engines.phase_watch import joined, split
from hmmflow.engines.preparation import FIRST_BLOCKS, Preparation, Prepared
from hmmflow.errors import InputError
from hmmflow.md.mixtures.engine import MixtureEngine
from hmmflow.md.mixtures.hard_spheres import pressure_with, solvent_at
from hmmflow.records import Array

SOLVENT_PARTICLES, SOLVENT_BLOCK_TIME = 300, 64.0
"""The size of the pure solvent's box, and the length of its blocks. The noise of a Green-Kubo
integral falls with time alone, so a small box is the cheapest."""
_PRECISION, _MOST_BLOCKS = 0.015, 512
"""It goes on until the viscosity has this relative standard error, or for so many blocks."""
_RECOUNT_BLOCK, _SETTLING_BLOCKS = 16, 6
"""A suspension starts again at this block, with a corrected number of solvent particles. Its
pressure counts from so many blocks after each start, up to `FIRST_BLOCKS`."""
_SOLID_VISCOSITY = 100.0
"""A solvent whose Green-Kubo integral passes this has frozen. Liquids of beads stay far below."""


@dataclass(frozen=True, kw_only=True)
class _SolventBlock(Block):
    preparation: Array
    """(2,): the suspension's number of solvent particles, and its pressure; or zeros."""


@dataclass(frozen=True, kw_only=True)
class SolventPreparation(Preparation):
    engine: MixtureEngine
    solvent: MixtureEngine
    matches_pressure: bool
    """Whether the number of the engine's last species is to be found."""

    @cached_property
    def plan(self) -> Plan:
        own = replace(self.solvent.plan(0.0), relax_blocks=0, sample_blocks=FIRST_BLOCKS)
        beside = self.matches_pressure * self.engine.plan(0.0).particle_steps
        return replace(own, particle_steps=own.particle_steps + beside)

    def start(self, random: np.random.Generator) -> State:
        return self.solvent.start(0.0, random)

    def advance(
        self, state: State, number: int, random: np.random.Generator
    ) -> tuple[State, Block]:
        solvent, suspension = split(state)
        solvent, block = self.solvent.advance(solvent, 0.0, random)
        watched = np.zeros(2)
        if self.matches_pressure and number < FIRST_BLOCKS:
            suspension, watched = self._beside(suspension, number, block, random)
        return joined(solvent, suspension), _SolventBlock(
            stress=block.stress,
            temperature=block.temperature,
            fine_stress=block.fine_stress,
            preparation=watched,
        )

    def _beside(
        self, state: dict[str, Array], number: int, pure: Block, random: np.random.Generator
    ) -> tuple[dict[str, Array], Array]:
        """Run the suspension for a block. `pressures` sums its own, and the pure solvent's."""
        sums = state.pop("pressures", np.zeros(2))
        count = int(state.pop("count", [self.engine.system.species[-1].particles])[0])
        if number == _RECOUNT_BLOCK:
            count = self._corrected(count, sums[1] / sums[0])
        engine = self._with_solvent(count)
        begin = engine.start(0.0, random) if number in (0, _RECOUNT_BLOCK) else state
        end, block = engine.advance(begin, 0.0, random)
        pressures = -np.trace([block.stress, pure.stress], axis1=1, axis2=2) / 3
        sums = sums + pressures * (number >= _SETTLING_BLOCKS)
        own = {"pressures": sums, "count": np.array([count])}
        return {**end, **own}, np.array([count, pressures[0]])

    def is_done(self, series: Mapping[str, Array], blocks: int) -> bool:
        if blocks < FIRST_BLOCKS or blocks.bit_count() > 1:
            return False
        viscosity = self._viscosity(series["fine_stress"][:blocks])
        if viscosity.value > _SOLID_VISCOSITY:
            problem = "the solvent freezes, or is a glass, at this density and temperature"
            raise InputError(problem, "Lower it, or raise fluid.temperature", "fluid.density")
        return blocks >= _MOST_BLOCKS or viscosity.error <= _PRECISION * viscosity.value

    def findings(self, series: Mapping[str, Array], state: State) -> Prepared:
        viscosity = self._viscosity(series["fine_stress"])
        found = Prepared(solvent_viscosity=(float(viscosity.value), float(viscosity.error)))
        if not self.matches_pressure:
            return found
        pressure = float(-np.trace(series["stress"][1:].mean(axis=0)) / 3)
        last = series["preparation"][_RECOUNT_BLOCK + _SETTLING_BLOCKS : FIRST_BLOCKS]
        count = self._corrected(int(last[0, 0]), pressure / last[:, 1].mean())
        density = self._with_solvent(count).system.mass_density
        return replace(found, pressure=pressure, solvent_particles=count, density=density)

    def _with_solvent(self, count: int) -> MixtureEngine:
        *others, _ = self.engine.system.pair_table.counts.tolist()
        return replace(self.engine, system=self.engine.system.with_counts([*others, count]))

    def _corrected(self, count: int, factor: float) -> int:
        """Return the number of solvent particles that changes the pressure by this factor."""
        system = self.engine.system
        return max(solvent_at(system, factor * pressure_with(system, count)), 1)

    def _viscosity(self, fine_stress: Array) -> Estimate:
        """The first block is left out, since the start relaxes within it."""
        plan = self.solvent.plan(0.0)
        interval, prefactor = (
            plan.block_time / fine_stress.shape[1],
            plan.volume / plan.thermal_energy,
        )
        relaxation = self.solvent.schedule.relaxation(self.solvent.system, 0.0)
        return green_kubo(fine_stress[1:].reshape(1, -1, 3, 3), interval, prefactor, relaxation)[0]
