"""What the built-in molecular fluids share: from `[fluid]` and `[md]` to a system of particles."""

from __future__ import annotations

import math
from dataclasses import asdict, fields
from typing import Any, Literal

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.base import MolecularFluid
from hmmflow.case.md import Box, MDSettings
from hmmflow.engine import State
from hmmflow.errors import InputError
from hmmflow.md import cautions, limits
from hmmflow.md.engine import PHYSICS_VERSION, ParticleEngine
from hmmflow.md.health import has_drifted
from hmmflow.md.schedule import Schedule
from hmmflow.md.system import System
from hmmflow.md.thermostats import THERMOSTATS, Thermostat
from hmmflow.settings import Positive

_DEFAULT_BOX = {2: (20.0, 20.0), 3: (10.0, 10.0, 7.5)}
_PRECISE_BELOW = 0.01
"""Tolerances fall into two tiers, so that samples serve more than one."""


class ParticleFluid(MolecularFluid):
    """Lennard-Jones particles of unit mass, diameter and energy."""

    density: Positive = 0.8
    """Particles per unit volume, or per unit area in 2D."""
    dimension: Literal[2, 3] = 3
    """Of the particles' space."""
    temperature: Positive = 1.0
    """k_B T, in units of the potential's energy."""

    def interactions(self) -> dict[str, Any]:
        """The fields of `System` that set this model apart from WCA spheres."""
        return {}

    def system(self, md: MDSettings) -> System:
        """The particles that are simulated. Their number is the nearest that the model allows."""
        box, interactions = self._edges(md.box or Box()), self.interactions()
        unit = interactions.get("chain_length", 1)
        molecules = round(min(self.density * math.prod(box), 1e300) / unit)
        return System(
            box=box,
            particles=unit * molecules,
            temperature=self.temperature,
            thermostat=_thermostat(md),
            **interactions,
        )

    def engine(self, md: MDSettings, tolerance: float) -> ParticleEngine:
        schedule = Schedule(
            time_step=md.time_step,
            block_time=md.block_time,
            relax_time=md.relax_time,
            sample_time=md.sample_time,
            precise=tolerance < _PRECISE_BELOW and None in (md.time_step, md.relax_time),
        )
        return ParticleEngine(self.system(md), schedule)

    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        engine = self.engine(md, tolerance)
        system, schedule = engine.system, asdict(engine.schedule)
        del schedule["sample_time"]
        return {
            "engine": "hmmflow",
            "version": PHYSICS_VERSION,
            **asdict(system),
            "box": list(system.box),
            "density": system.density,
            "thermostat": {"name": system.thermostat.name, **asdict(system.thermostat)},
            **{key: "automatic" if value is None else value for key, value in schedule.items()},
        }

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        limits.check_state(self.dimension, self.density, self.temperature)
        engine = self.engine(md, closure.tolerance)
        limits.check_system(engine.system)
        limits.check_schedule(engine.system, engine.schedule)

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        engine = self.engine(md, closure.tolerance)
        found = [
            cautions.moved_density(engine.system, self.density),
            cautions.thin_box(engine.system),
            cautions.short_box_for_chains(engine.system),
            cautions.solid(engine.system),
            cautions.two_phases(engine.system),
            cautions.large_step(engine, closure.trained_rate),
            cautions.short_relaxation(engine, closure.lowest_rate),
        ]
        if not closure.green_kubo:
            found.append(cautions.low_rate(engine, closure.lowest_rate, closure.tolerance))
        return [caution for caution in found if caution]

    def defect(self, state: State) -> str | None:
        return "its net momentum has grown" if has_drifted(state["momentum"]) else None

    def _edges(self, box: Box) -> tuple[float, ...]:
        if self.dimension == 2 and box.vorticity is not None:
            raise InputError(
                "A 2D box has no vorticity direction",
                "Remove it, or set fluid.dimension = 3",
                "md.box.vorticity",
            )
        given = zip(dict(box).values(), _DEFAULT_BOX[self.dimension], strict=False)
        return tuple(edge or default for edge, default in given)


def _thermostat(md: MDSettings) -> Thermostat:
    kind = THERMOSTATS[md.thermostat or "isokinetic"]
    owners = {key.name: other for other in THERMOSTATS.values() for key in fields(other)}
    given = {key: getattr(md, key) for key in owners if getattr(md, key) is not None}
    for key in given:
        if owners[key] is not kind:
            raise InputError(
                f"The {kind.name} thermostat does not use it",
                f'Remove it, or set md.thermostat = "{owners[key].name}"',
                f"md.{key}",
            )
    return kind(**given)
