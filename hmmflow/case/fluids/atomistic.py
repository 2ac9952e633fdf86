"""Chooses the engine for a fluid that is stated as a LAMMPS model, and checks its settings."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

from pydantic import PrivateAttr

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.backends import LammpsBackend, NativeBackend, has_lammps
from hmmflow.case.fluids.force_field import ForceFieldFluid
from hmmflow.case.md import MDSettings, refuse_md_keys
from hmmflow.engines.lammps.engine import LammpsEngine
from hmmflow.engines.lammps.particles import type_names
from hmmflow.engines.lammps.translation import Translation, translate
from hmmflow.errors import InputError
from hmmflow.md.molecules.engine import MoleculeEngine
from hmmflow.md.molecules.system import PHYSICS_VERSION as NEWEST_SCHEME

_LOWEST_SI_RATE = 1e4
"""A rate below this, in 1/s, is taken for a mistake of units. MD could never resolve it."""
_MAX_STRAIN_PER_STEP = 0.05
"""A rate that strains the box by more in one step is refused. The limit is by judgement."""
_LISTED_OUTPUTS = 4


class Atomistic(ForceFieldFluid):
    _scheme: int = PrivateAttr(default=NEWEST_SCHEME)

    @abstractmethod
    def _named_model(self) -> dict[str, Any]:
        """Return the part of `physics` that stands for the atoms and their forces."""

    @property
    def backend(self) -> NativeBackend | LammpsBackend:
        """The engine that runs the samples. This is the one place where it is chosen."""
        found = None if self.engine == "lammps" else translate(self.native_model)
        if isinstance(found, Translation):
            return NativeBackend(self, found, self._scheme)
        return LammpsBackend(self)

    @property
    def is_native(self) -> bool:
        return isinstance(self.backend, NativeBackend)

    @property
    def flow_density(self) -> float:
        (mass, volume), units = self.backend.mass_and_volume(), self.unit_style
        length = units.length * self.prepared.scale
        return float(mass) * units.mass / float(volume * length**self.source.dimension)

    def in_lammps(self) -> Self:
        return self.model_copy(update={"engine": "lammps"})

    def in_scheme(self, scheme: int) -> Self:
        """Return a copy that the native engine integrates as this version of its physics does."""
        fluid = self.model_copy()
        fluid._scheme = scheme
        return fluid

    def in_former_schemes(self) -> list[Self]:
        return [*map(self.in_scheme, range(self._scheme - 1, 0, -1))] if self.is_native else []

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        self._check_state()
        usual = self.unit_style.time_step
        if md.time_step and not 1e-4 < md.time_step / usual < 1e3:
            raise InputError(
                f"{md.time_step:g} is far from the usual {usual:g}",
                "Give it in LAMMPS's unit of time: τ for lj, fs for real, ps for metal",
                "md.time_step",
            )
        self.backend.check(md, closure.tolerance)
        remedy = "The box follows from the fluid, and LAMMPS has one time step and one thermostat"
        refuse_md_keys(md, remedy, ("thermostat", "time_step", "block_time", *self.backend.md_keys))
        if self.source.dimension == 2 and self.is_si:
            raise InputError("a plane has no stress in Pa", "Use lj units", "fluid.dimension")

    def check_rate(self, md: MDSettings, rate: float, key: str) -> None:
        """Raise `InputError` unless MD can follow this highest rate of a job, which `key` sets."""
        if self.is_si and 0 < rate < _LOWEST_SI_RATE:
            raise InputError(
                f"a fluid in SI needs it in 1/s, and MD cannot resolve {rate:g} 1/s",
                "Give the highest shear rate that you need, such as 1e11",
                key,
            )
        time_step = md.time_step or self.lammps_time_step
        if rate * time_step * self.unit_style.time > _MAX_STRAIN_PER_STEP:
            raise InputError(
                f"{rate:g} strains the box by more than {_MAX_STRAIN_PER_STEP} in one step",
                "Lower it, or lower md.time_step",
                key,
            )

    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        common = {"model": dict(self)["model"], "units": self.source.units, **self._named_model()}
        common |= {"temperature": self.temperature, **self._state_physics()}
        return common | self.having(None).backend.physics(md, tolerance)

    def engine_for(self, md: MDSettings, tolerance: float) -> MoleculeEngine | LammpsEngine:
        if isinstance(backend := self.backend, LammpsBackend):
            return backend.engine(md, tolerance)
        types = backend.translation.data.types
        names = type_names(self.source.data, int(types.max()) + 1)
        return replace(backend.engine(md, tolerance), stated_types=(types, names))

    def check_states(self, md: MDSettings, tolerance: float, has_heat: bool) -> None:
        super().check_states(md, tolerance, has_heat)
        if has_heat and not (self.is_native or self.conductivity):
            problem = "only the native engine measures the heat flux, and LAMMPS runs this model"
            raise InputError(problem, "Give the fluid's conductivity", "fluid.conductivity")

    def boiling_pressure(self, temperature: float) -> float | None:
        """A real liquid boils under any tension."""
        return 0.0 if self.vapour_pressure is None and self.is_si else self.vapour_pressure

    def notes(self) -> list[str]:
        found = self.backend.notes()
        if self.is_prepared:
            density, pressure = (" kg/m³", " Pa") if self.is_si else ("", "")
            found.append(
                f"At rest the fluid has a density of {self.flow_density:.4g}{density} and a "
                f"pressure of {self.prepared.pressure:.3g}{pressure}."
            )
        return found

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        found = [
            f"{line} was dropped: it would act against the shear flow, and hmmflow removes "
            "the net momentum itself."
            for line in self.lammps_model.dropped
        ]
        if outputs := self.lammps_model.outputs:
            unlisted = len(outputs) - _LISTED_OUTPUTS
            more = f" and {unlisted} more" if unlisted > 0 else ""
            found.append(
                f"The output of {', '.join(map(str, outputs[:_LISTED_OUTPUTS]))}{more} is not "
                "kept. For a trajectory, set md.frame_interval and use `hmmflow export`. "
                "`Result.structure` and the report give g(r) and S(k)."
            )
        return [*found, *self.backend.cautions(md, closure), *self.prepared.cautions]

    def commands(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        if not has_lammps():
            return [*self.backend.heading, *self.lammps_model.commands]
        commands = LammpsBackend(self).engine(md).commands(closure.trained_rate)
        return [*self.backend.heading, *commands]

    def simulator(self) -> str | None:
        return self.backend.simulator
