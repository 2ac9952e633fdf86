"""What the fluids with a solvent share: a preparation that measures the pure solvent."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.mixed import MixedFluid
from hmmflow.case.md import MDSettings
from hmmflow.engines.solvent import (
    BLOCKS_A_RELAXATION,
    SOLVENT_BLOCK_TIME,
    SOLVENT_PARTICLES,
    SolventPreparation,
)
from hmmflow.errors import InputError
from hmmflow.md import cautions
from hmmflow.md.mixtures.engine import MixtureEngine
from hmmflow.md.mixtures.schedule import MixtureSchedule
from hmmflow.md.mixtures.system import Component, MixtureSystem
from hmmflow.md.schedule import BLOCK_TIME
from hmmflow.wording import with_error


class FluidInSolvent(MixedFluid):
    """Its last species is a solvent, whose `density` when pure is given."""

    has_solvent: ClassVar[bool] = True
    may_be_liquid: ClassVar[bool] = False  # its particles only repel, so it cannot boil

    @property
    def needs_preparation(self) -> bool:
        return True

    @property
    def pure_solvent_viscosity(self) -> tuple[float, float] | None:
        return self.prepared.solvent_viscosity

    @property
    def matches_pressure(self) -> bool:
        """Whether the solvent keeps its pressure, rather than the fluid its density."""
        return False

    def preparation(self, md: MDSettings) -> SolventPreparation:
        system = self.having(None).system(md)
        schedule = MixtureSchedule(block_time=SOLVENT_BLOCK_TIME, time_step=md.time_step)
        relaxation = MixtureSchedule().relaxation(system, 0.0) if self.matches_pressure else 0.0
        blocks = max(math.ceil(relaxation / BLOCKS_A_RELAXATION / BLOCK_TIME), 1)
        own = MixtureSchedule(block_time=blocks * BLOCK_TIME, time_step=md.time_step)
        return SolventPreparation(
            engine=MixtureEngine(system=system, schedule=own),
            pressure=None,
            is_liquid=False,
            solvent=MixtureEngine(system=self._pure_solvent(md), schedule=schedule),
            matches_pressure=self.matches_pressure,
        )

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        if self.pressure is not None:
            problem = "the pure solvent's density sets the state of this fluid"
            raise InputError(problem, "Remove the key, and give fluid.density", "fluid.pressure")
        super().check(md, closure)

    def notes(self) -> list[str]:
        if not (viscosity := self.pure_solvent_viscosity):
            return []
        return [f"The pure solvent has a viscosity of {with_error(*viscosity)}."]

    def _of_particles(self, system: MixtureSystem) -> list[str]:
        found = super()._of_particles(system)
        if not self.is_dissipative:
            found += cautions.of_state(self._pure_solvent(MDSettings()))
        return found

    def _state_physics(self) -> dict[str, Any]:
        return {**super()._state_physics(), "solvent_density": self.density}

    def _pure_solvent(self, md: MDSettings) -> MixtureSystem:
        pair, thermostat = self.pair_forces()[-1][-1], self._thermostat(md)
        least = self.density * (2.5 * max(pair.cutoff, thermostat.reach)) ** 3
        solvent = Component("solvent", max(SOLVENT_PARTICLES, math.ceil(least)))
        box = (math.cbrt(solvent.particles / self.density),) * 3
        return MixtureSystem.of(box, [solvent], [[pair]], self.temperature, thermostat)
