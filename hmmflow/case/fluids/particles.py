"""What the built-in molecular fluids share: from `[fluid]` and `[md]` to a system of particles."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from typing import Any, ClassVar, Literal

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.prepared import Preparable
from hmmflow.case.md import Box, MDSettings, is_precise, native_physics, thermostat_of
from hmmflow.engine import State
from hmmflow.engines.preparation import Preparation
from hmmflow.errors import InputError
from hmmflow.md import cautions, limits
from hmmflow.md.engine import PHYSICS_VERSION, ParticleEngine
from hmmflow.md.health import has_drifted
from hmmflow.md.schedule import Schedule
from hmmflow.md.system import ParticleSystem
from hmmflow.md.thermostats import Isokinetic
from hmmflow.settings import Positive

DEFAULT_BOX = {2: (20.0, 20.0), 3: (10.0, 10.0, 7.5)}
_INTERACTIONS = {"cutoff", "chain_length"}
"""The fields of `ParticleSystem` that a model may have as keys, to differ from WCA spheres."""


class ParticleFluid(Preparable):
    """Lennard-Jones particles of unit mass, diameter and energy."""

    density: Positive = 0.8
    """Particles per unit volume, or per unit area in 2D."""
    dimension: Literal[2, 3] = 3
    """The dimension of the particles' space."""
    temperature: Positive = 1.0
    """k_B T, in units of the potential's energy."""
    is_native: ClassVar[bool] = True

    @property
    def flow_density(self) -> float:
        return self.density / self.prepared.scale**self.dimension

    def system(self, md: MDSettings) -> ParticleSystem:
        """Return the simulated particles. Their number is the nearest that the model allows."""
        box, interactions = self._edges(md.box or Box()), self.model_dump(include=_INTERACTIONS)
        unit = interactions.get("chain_length", 1)
        molecules = round(min(self.density * math.prod(box), 1e300) / unit)
        return ParticleSystem(
            box=tuple(self.prepared.scale * edge for edge in box),
            particles=unit * molecules,
            temperature=self.temperature,
            thermostat=thermostat_of(md),
            **interactions,
        )

    def engine_for(self, md: MDSettings, tolerance: float) -> ParticleEngine:
        return ParticleEngine(self.system(md), self._schedule(md, tolerance))

    def _schedule(self, md: MDSettings, tolerance: float) -> Schedule:
        return Schedule(
            time_step=md.time_step,
            block_time=md.block_time,
            relax_time=md.relax_time,
            sample_time=md.sample_time,
            precise=is_precise(md, tolerance),
        )

    def boiling_pressure(self, temperature: float) -> float | None:
        system = replace(self.system(MDSettings()), temperature=temperature)
        given = self.vapour_pressure
        return cautions.vapour_pressure(system) if given is None else given

    def phase_limit(
        self, md: MDSettings, temperature: float, density: float, pressure: float
    ) -> str | None:
        own = self.engine_for(md, 1.0)
        there = own.at_state(temperature / self.temperature, density / self.flow_density, False)
        for may, what in ((cautions.may_freeze, "freezes"), (cautions.may_separate, "boils")):
            if may(there.system) and not may(own.system):
                return what
        return None

    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        system = self.having(None).system(md)
        return {
            **asdict(system),
            "box": list(system.box),
            "density": system.density,
            **native_physics(md, tolerance, system.thermostat, PHYSICS_VERSION),
            **self._state_physics(),
        }

    def preparation(self, md: MDSettings) -> Preparation:
        system = replace(self.having(None).system(md), thermostat=Isokinetic())
        return Preparation(ParticleEngine(system), self.pressure, cautions.can_boil(system))

    def notes(self) -> list[str]:
        if not self.is_prepared:
            return []
        return [f"At pressure {self.pressure or 0:g} the density is {self.flow_density:.4g}."]

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        self._check_state()
        if md.inner_steps:
            problem = "beads have no stiff forces that would need it"
            raise InputError(problem, "Remove the key", "md.inner_steps")
        self._check_density()
        engine = self.engine_for(md, closure.tolerance)
        limits.check_system(engine.system)
        limits.check_schedule(engine.system, engine.schedule)

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        engine = self.engine_for(md, closure.tolerance)
        wanted = self.density if self.pressure is None else None
        return [*cautions.of_system(engine.system, wanted), *self._of_schedule(engine, closure)]

    def _of_schedule(self, engine: ParticleEngine, closure: ClosureSettings) -> list[str]:
        found = [
            *cautions.large_step(engine, closure.trained_rate),
            *cautions.short_relaxation(engine, closure.lowest_rate),
        ]
        if not closure.green_kubo:
            found += cautions.low_rate(engine, closure.lowest_rate, closure.tolerance)
        return found

    def box_advice(self, along_flow: bool = False) -> str:
        return "Enlarge md.box, above all along the flow" if along_flow else "Enlarge md.box"

    def defect(self, state: State) -> str | None:
        return "its net momentum has grown" if has_drifted(state["momentum"]) else None

    def _check_density(self) -> None:
        limits.check_state(self.dimension, self.density, self.temperature)

    def _edges(self, box: Box) -> tuple[float, ...]:
        if self.dimension == 2 and box.vorticity is not None:
            raise InputError(
                "A 2D box has no vorticity direction",
                "Remove it, or set fluid.dimension = 3",
                "md.box.vorticity",
            )
        given = zip(dict(box).values(), DEFAULT_BOX[self.dimension], strict=False)
        return tuple(edge or default for edge, default in given)
