"""What the fluids of several species share: from their particles to the engine for mixtures."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any, ClassVar, Literal

from pydantic import model_validator

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.particles import ParticleFluid
from hmmflow.case.md import Box, MDSettings, native_physics, thermostat_of
from hmmflow.engine import State
from hmmflow.engines.preparation import Preparation
from hmmflow.errors import InputError
from hmmflow.md import cautions, limits
from hmmflow.md.mixtures.engine import MixtureEngine
from hmmflow.md.mixtures.schedule import MixtureSchedule
from hmmflow.md.mixtures.system import PHYSICS_VERSION, Component, MixtureSystem, Pair
from hmmflow.md.thermostats import Isokinetic, Thermostat
from hmmflow.md.thermostats.dissipative import Dissipative

DPD_DENSITY, DPD_REPULSION, DPD_FRICTION = 3.0, 25.0, 4.5
"""Groot and Warren's fluid."""
DPD_EDGE = 7.0
"""The default edge of a box of DPD particles."""
_DPD_DENSITIES = 0.1, 20.0
_NOTABLE_ROUNDING = 0.01
"""A share of particles that a box misses by more than this, relatively, gets a caution."""


class MixedFluid(ParticleFluid):
    """Species of spheres and of chains, in three dimensions."""

    dimension: Literal[3] = 3
    """The dimension of the particles' space."""
    schedule_kind: ClassVar[type[MixtureSchedule]] = MixtureSchedule
    melted_at: ClassVar[float] = 0.0
    may_be_liquid: ClassVar[bool] = True

    @model_validator(mode="before")
    @classmethod
    def _with_density_of_dpd(cls, keys: Any) -> Any:
        is_dpd = isinstance(keys, dict) and keys.get("potential") == "dpd"
        return {"density": DPD_DENSITY, **keys} if is_dpd and "pressure" not in keys else keys

    @abstractmethod
    def default_box(self) -> tuple[float, ...]: ...

    @abstractmethod
    def species_in(self, volume: float) -> list[Component]:
        """Return the particles in a box of this volume."""

    @abstractmethod
    def pair_forces(self) -> Sequence[Sequence[Pair]]:
        """Return the force between each two of those species."""

    @property
    def is_dissipative(self) -> bool:
        """Whether its forces are those of DPD."""
        return False

    @property
    def offers_thermostats(self) -> bool:
        return not self.is_dissipative

    @property
    def flow_density(self) -> float:
        return self.mass_of_particle * super().flow_density

    @property
    def mass_of_particle(self) -> float:
        """The mean over all particles."""
        return 1.0

    def system(self, md: MDSettings) -> MixtureSystem:
        box = self._edges(md.box or Box())
        return MixtureSystem.of(
            tuple(self.prepared.scale * edge for edge in box),
            self.species_in(min(math.prod(box), 1e100)),
            self.pair_forces(),
            self.temperature,
            self._thermostat(md),
        )

    def engine_for(self, md: MDSettings, tolerance: float) -> MixtureEngine:
        plain = self._schedule(md, tolerance)
        times = {each.name: getattr(plain, each.name) for each in fields(plain)}
        schedule = self.schedule_kind(**times)
        return MixtureEngine(system=self.system(md), schedule=schedule, melted_at=self.melted_at)

    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        system = self.having(None).system(md)
        return {
            **asdict(system),
            "model": dict(self)["model"],
            "box": list(system.box),
            "density": system.density,
            "species": [each._asdict() for each in system.species],
            "pairs": [[each._asdict() for each in row] for row in system.pairs],
            **native_physics(md, tolerance, system.thermostat, PHYSICS_VERSION),
            **self._state_physics(),
        }

    def preparation(self, md: MDSettings) -> Preparation:
        system = self.having(None).system(md)
        system = system if self.is_dissipative else replace(system, thermostat=Isokinetic())
        engine = MixtureEngine(
            system=system, schedule=self.schedule_kind(), melted_at=self.melted_at
        )
        return Preparation(engine, self.pressure, is_liquid=False)

    def boiling_pressure(self, temperature: float) -> float | None:
        """The correlation for one species of beads does not hold for a mixture."""
        return self.vapour_pressure

    def phase_limit(
        self, md: MDSettings, temperature: float, density: float, pressure: float
    ) -> str | None:
        """A mixture's phases are not known beforehand. Its samples are watched instead."""
        return None

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        if self.is_dissipative:
            for key in ("thermostat", "collision_rate", "collision_radius"):
                if getattr(md, key) is not None:
                    problem = "the friction and the noise of DPD are its thermostat"
                    raise InputError(problem, "Remove the key", f"md.{key}")
        super().check(md, closure)

    def check_states(self, md: MDSettings, tolerance: float, has_heat: bool) -> None:
        super().check_states(md, tolerance, has_heat)
        if has_heat and self.is_dissipative and not self.conductivity:
            problem = "DPD does not conserve energy, so it has no thermal conductivity of its own"
            raise InputError(problem, "Give the fluid's conductivity", "fluid.conductivity")

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        engine = self.engine_for(md, closure.tolerance)
        return [*self._of_particles(engine.system), *self._of_schedule(engine, closure)]

    def defect(self, state: State) -> str | None:
        return None

    def _of_particles(self, system: MixtureSystem) -> list[str]:
        """Return the cautions about the box and about the numbers of particles in it."""
        sizes = [each.diameter for each in system.species]
        return list(cautions.of_box(system, min(sizes), max(sizes)))

    def _check_density(self) -> None:
        if not self.is_dissipative:
            super()._check_density()
            return
        limits.check_temperature(self.temperature)
        if not _DPD_DENSITIES[0] <= self.density <= _DPD_DENSITIES[1]:
            problem = "{:g} is outside {:g} to {:g}".format(self.density, *_DPD_DENSITIES)
            raise InputError(problem, "Give particles per cutoff³; 3 is usual", "fluid.density")

    def _thermostat(self, md: MDSettings) -> Thermostat:
        return Dissipative() if self.is_dissipative else thermostat_of(md)

    def _edges(self, box: Box) -> tuple[float, ...]:
        given = zip(dict(box).values(), self.default_box(), strict=True)
        return tuple(edge or default for edge, default in given)


def rounding_caution(what: str, found: float, wanted: float) -> list[str]:
    """Warn if whole numbers of particles have moved a share away from the one that was set."""
    if abs(found - wanted) <= _NOTABLE_ROUNDING * wanted:
        return []
    return [
        f"The box holds whole particles, so {what} is {found:.4g} rather than {wanted:g}. Make "
        "md.box larger, or adjust it to fit."
    ]


def power_of_two(rate: float) -> float:
    """Round a first rate down, so that its samples are among those of any other default."""
    return float(min(2.0 ** math.floor(math.log2(rate)), 1.0))
