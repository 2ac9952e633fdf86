"""A system is all that shapes a trajectory, except its condition and its replica."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from hmmflow.case.case import Case
from hmmflow.case.fluids.base import MolecularFluid
from hmmflow.case.fluids.force_field import ForceFieldFluid
from hmmflow.case.fluids.prepared import Preparable
from hmmflow.case.fluids.python import PythonEngine
from hmmflow.closure.refine.refiner import Refiner
from hmmflow.conditions import PREPARATION, Condition, StatePoint
from hmmflow.engine import (
    Block,
    DeformingEngine,
    Engine,
    Frame,
    Particles,
    ParticleSource,
    Plan,
    State,
)
from hmmflow.engines.phase_watch import Located
from hmmflow.engines.preparation import Preparation
from hmmflow.engines.single_phase import LIGHTEST_LIQUID, PhaseCheck
from hmmflow.errors import InputError
from hmmflow.store.store import Store
from hmmflow.structure.molecules import Molecules
from hmmflow.workflow.run.frames import frame_stride
from hmmflow.workflow.run.naming import content_name

_OUTSIDE_ENGINES = {"alkane": "lammps", "lammps": "lammps", "python": "python"}
"""The outside engine of each model. Stored physics name their engine only if it is the native one,
and cannot gain a key, since their hash names the samples."""


@dataclass(frozen=True)
class System:
    case: Case
    stored_as: str | None = None
    """The folder of its samples, if that is not its own name."""

    @property
    def fluid(self) -> MolecularFluid:
        assert isinstance(self.case.fluid, MolecularFluid)
        return self.case.fluid

    @cached_property
    def physics(self) -> dict[str, Any]:
        physics = self.fluid.physics(self.case.md, self.case.closure.tolerance)
        return {**physics, "seed": self.case.md.seed}

    @cached_property
    def name(self) -> str:
        return content_name(self.physics)

    @property
    def folder(self) -> str:
        return self.stored_as or self.name

    @cached_property
    def dynamics(self) -> str:
        """A name that systems share if their trajectories are equal, whatever their relaxation."""
        return dynamics_name(self.physics)

    @cached_property
    def formers(self) -> list[System]:
        """The same case, as each scheme of an earlier release integrates it."""
        return [System(self.case.with_fluid(each)) for each in self.fluid.in_former_schemes()]

    def with_dynamics(self, dynamics: str) -> System | None:
        """Return this system or the one of its `formers` that has these dynamics, if any does."""
        if dynamics == self.dynamics:
            return self
        return next((each for each in self.formers if each.dynamics == dynamics), None)

    @cached_property
    def engine(self) -> Engine:
        return self.fluid.engine_for(self.case.md, self.case.closure.tolerance)

    @cached_property
    def deformations(self) -> tuple[str, ...]:
        """The deformations that its engine offers besides shear."""
        return tuple(self.engine.deformations) if isinstance(self.engine, DeformingEngine) else ()

    @cached_property
    def particles(self) -> Particles | None:
        """What its particles are, or None if a user's engine does not offer them."""
        return cast(ParticleSource, self.engine).particles()

    def frame(self, state: State) -> Frame:
        """Return the frame of a state, of a condition that `shows_particles`."""
        return cast(ParticleSource, self.engine).frame(state)

    @cached_property
    def molecules(self) -> Molecules:
        assert self.particles is not None
        return Molecules(self.particles)

    @cached_property
    def dimension(self) -> int:
        """That of its frames. A user's engine tells it only through one of them."""
        if isinstance(self.fluid, Preparable):
            return len(cast(Located, self.engine).edges)
        return len(self.frame(self.engine.start(0.0, np.random.default_rng(0))).cell)

    def frame_stride(self, condition: Condition) -> int:
        if self.case.md.frame_interval is None:
            return 0
        return frame_stride(self.case, condition, self.plan(condition))

    @property
    def is_plain(self) -> bool:
        """Whether its engine can be built without running LAMMPS or the user's Python."""
        return not isinstance(self.fluid, ForceFieldFluid | PythonEngine)

    @property
    def awaits_preparation(self) -> bool:
        return isinstance(self.fluid, Preparable) and self.fluid.awaits_preparation

    @cached_property
    def preparation(self) -> Preparation:
        assert isinstance(self.fluid, Preparable)
        return self.fluid.preparation(self.case.md)

    def prepared_case(self, store: Store) -> Case | None:
        """Return the case with what the stored preparation has found, or None until that is
        done."""
        assert isinstance(self.fluid, Preparable)
        sample = store.sample(self.folder, PREPARATION, 0).load()
        if sample is None or not self.preparation.is_done(sample.series, sample.blocks):
            return None
        fluid = self.fluid.having(self.preparation.findings(sample.series, sample.state))
        if self.preparation.is_liquid and fluid.is_si and fluid.flow_density < LIGHTEST_LIQUID:
            raise InputError(
                f"the box stays a vapour at this pressure, with {fluid.flow_density:.3g} kg/m³",
                "Pack fluid.data at about the liquid's density; or, for a gas, remove this key",
                "fluid.pressure",
            )
        return self.case.with_fluid(fluid)

    @cached_property
    def phase_check(self) -> PhaseCheck:
        fluid = self.fluid
        assert isinstance(fluid, Preparable)
        return PhaseCheck(
            edges=self.preparation.engine.edges,
            mass_density=fluid.flow_density,
            is_si=fluid.is_si,
            can_condense=self.preparation.is_liquid or fluid.may_be_liquid,
            has_own_pressure=fluid.is_prepared,
        )

    def refiner(self) -> Refiner:
        deformations, states = self.deformations, self.case.state_component()
        return self.case.closure.refiner(self.plan, self.case.md.replicas, deformations, states)

    def _shearing(self, condition: Condition) -> Engine:
        """Return the engine for steady shear at this condition's state."""
        if not condition.state:
            return self.engine
        if (key := (condition.state, condition.rate == 0)) not in self._at_states:
            settings = self.case.md, self.case.closure.tolerance
            self._at_states[key] = self.fluid.engine_at(*settings, *key)
        return self._at_states[key]

    @cached_property
    def _at_states(self) -> dict[tuple[StatePoint, bool], Engine]:
        return {}

    def plan(self, condition: Condition) -> Plan:
        if condition == PREPARATION:
            return self.preparation.plan
        if condition.deformation == "shear":
            return self._shearing(condition).plan(condition.rate)
        return self._deforming.plan_deformed(condition)

    def start(self, condition: Condition, random: np.random.Generator) -> State:
        if condition == PREPARATION:
            return self.preparation.start(random)
        if condition.deformation == "shear":
            return self._shearing(condition).start(condition.rate, random)
        return self._deforming.start_deformed(condition, random)

    def advance(
        self, state: State, condition: Condition, block: int, random: np.random.Generator
    ) -> tuple[State, Block]:
        """Run the block with this number, counted from 0."""
        if condition == PREPARATION:
            return self.preparation.advance(state, block, random)
        if condition.deformation == "shear":
            return self._shearing(condition).advance(state, condition.rate, random)
        gradient = condition.gradient(block, self.plan(condition).block_time)
        return self._deforming.deform(state, condition, gradient, random)

    @property
    def _deforming(self) -> DeformingEngine:
        return cast(DeformingEngine, self.engine)


def engine_name(physics: Mapping[str, Any]) -> str | None:
    """Return the JSON field `md.engine`, from a system's stored physics."""
    if physics.get("engine") == "hmmflow":
        return "native"
    return _OUTSIDE_ENGINES.get(physics.get("model", ""))


def dynamics_name(physics: Mapping[str, Any]) -> str:
    averaging = {"relax_time", "relax_blocks"}
    if physics.get("time_step") != "automatic":  # then `precise` only lengthens the relaxation
        averaging.add("precise")
    return content_name({key: value for key, value in physics.items() if key not in averaging})
