"""What fluids share that are a LAMMPS model, whether the native engine runs it or LAMMPS does."""

from __future__ import annotations

import importlib.util
import math
from abc import abstractmethod
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import PrivateAttr

from hmmflow.case.fluids.outside import refuse_md_keys
from hmmflow.case.fluids.prepared import Preparable
from hmmflow.case.md import MDSettings, thermostat_of
from hmmflow.conditions import StatePoint
from hmmflow.engine import Engine
from hmmflow.engines.lammps import native
from hmmflow.engines.lammps.engine import LammpsEngine
from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.reader import read_model
from hmmflow.engines.lammps.source import Source
from hmmflow.engines.lammps.survey import survey
from hmmflow.engines.lammps.translation import Translation, translate
from hmmflow.engines.lammps.units import UNITS, UnitStyle
from hmmflow.engines.phase_watch import PhaseWatch
from hmmflow.errors import InputError, missing_extra
from hmmflow.md.molecules import engine as molecules
from hmmflow.md.molecules.schedule import MolecularSchedule
from hmmflow.md.molecules.system import PHYSICS_VERSION as NEWEST_SCHEME
from hmmflow.md.molecules.system import MolecularSystem, einstein_frequency
from hmmflow.md.schedule import PRECISE_BELOW
from hmmflow.records import Array
from hmmflow.settings import Positive

if TYPE_CHECKING:
    from hmmflow.case.closure import ClosureSettings

_BLOCK, _RELAX, _SAMPLE = 20, 200, 1000  # the defaults, in collision times
_LOWEST_SI_RATE = 1e4
_MAX_STRAIN_PER_STEP = 0.05
_NATIVE_KEYS = ("collision_rate", "collision_radius", "inner_steps")


class Atomistic(Preparable):
    engine: Literal["auto", "native", "lammps"] = "auto"
    """What runs the samples. `auto` takes the native engine if it has all of the model's forces,
    and otherwise LAMMPS. A store's samples keep the engine that they began with."""
    temperature: Positive
    """In kelvin, or reduced with `lj` units."""
    _scheme: int = PrivateAttr(default=NEWEST_SCHEME)

    @property
    @abstractmethod
    def source(self) -> Source: ...

    @abstractmethod
    def _named_model(self) -> dict[str, Any]:
        """The part of `physics` that stands for the atoms and their forces."""

    @property
    def is_native(self) -> bool:
        return self.engine != "lammps" and self._beyond_native is None

    @property
    def flow_density(self) -> float:
        if self.is_native:
            masses, volume = self._translation.field.masses, self._translation.data.box.prod()
        else:
            masses, volume = survey(self._model).masses, survey(self._model).volume
        length = self._units.length * self.prepared.scale
        return (
            float(masses.sum()) * self._units.mass / float(volume * length**self.source.dimension)
        )

    def in_lammps(self) -> Self:
        return self.model_copy(update={"engine": "lammps"})

    def in_scheme(self, scheme: int) -> Self:
        """With the native engine's trajectories as that version of its physics has them."""
        fluid = self.model_copy()
        fluid._scheme = scheme
        return fluid

    def in_former_schemes(self) -> list[Self]:
        return [*map(self.in_scheme, range(self._scheme - 1, 0, -1))] if self.is_native else []

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        self._check_state()
        if self.engine == "native" and (reason := self._beyond_native):
            remedy = 'Change that, or set it to "auto", so that LAMMPS runs the model'
            raise InputError(f"the native engine cannot run {reason}", remedy, "fluid.engine")
        if not self.is_native:
            self._check_for_lammps(md)
        remedy = "The box follows from the fluid, and LAMMPS has one time step and one thermostat"
        taken = ("thermostat", "time_step", "block_time", *_NATIVE_KEYS * self.is_native)
        refuse_md_keys(md, remedy, but=taken)
        if self.source.dimension == 2 and self.is_si:
            raise InputError("a plane has no stress in Pa", "Use lj units", "fluid.dimension")
        self._check_time_step(md)
        if self.is_native:
            engine = self._native_engine(md, closure.tolerance)
            engine.system.thermostat.check(engine.schedule.time_step or 0.0)

    def check_rate(self, md: MDSettings, rate: float, key: str) -> None:
        """Raise `InputError` unless MD can follow this highest rate of a job, which `key` sets."""
        if self.is_si and 0 < rate < _LOWEST_SI_RATE:
            raise InputError(
                f"a fluid in SI needs it in 1/s, and MD cannot resolve {rate:g} 1/s",
                "Give the highest shear rate that you need, such as 1e11",
                key,
            )
        if rate * self._time_step(md) * self._units.time > _MAX_STRAIN_PER_STEP:
            raise InputError(
                f"{rate:g} strains the box by more than {_MAX_STRAIN_PER_STEP} in one step",
                "Lower it, or lower md.time_step",
                key,
            )

    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        common = {"model": dict(self)["model"], "units": self.source.units, **self._named_model()}
        common |= {"temperature": self.temperature, **self._state_physics()}
        if self.is_native:
            thermostat = thermostat_of(md, self._reduction.length, self._reduction.time)
            keys = ("time_step", "inner_steps", "block_time", "relax_time")
            return {
                **common,
                "engine": "hmmflow",
                "version": self._scheme,
                "thermostat": {"name": thermostat.name, **asdict(thermostat)},
                "precise": tolerance < PRECISE_BELOW and None in (md.time_step, md.relax_time),
                **{key: "automatic" if (v := getattr(md, key)) is None else v for key in keys},
            }
        engine = self.having(None)._lammps_engine(md)
        steps = ("time_step", "slices", "slice_steps", "relax_blocks")
        return {
            **common,
            "version": engine.physics_version,
            **{key: getattr(engine, key) for key in steps},
        }

    def engine_for(
        self, md: MDSettings, tolerance: float
    ) -> molecules.MoleculeEngine | LammpsEngine:
        return self._native_engine(md, tolerance) if self.is_native else self._lammps_engine(md)

    def engine_at(
        self, md: MDSettings, tolerance: float, state: StatePoint, at_rest: bool
    ) -> Engine:
        ratios = state.temperature / self.temperature, state.density / self.flow_density
        engine = self.engine_for(md, tolerance).at_state(*ratios, at_rest)
        if not at_rest:
            return engine
        if not isinstance(engine, LammpsEngine):
            return PhaseWatch(engine, engine.system.box)
        edges = survey(self._model).edges.diagonal()[: self.source.dimension]
        return PhaseWatch(engine, tuple(edges.tolist()), engine.scale)

    def check_states(self, md: MDSettings, tolerance: float, has_heat: bool) -> None:
        super().check_states(md, tolerance, has_heat)
        if has_heat and not (self.is_native or self.conductivity):
            problem = "only the native engine measures the heat flux, and LAMMPS runs this model"
            raise InputError(problem, "Give the fluid's conductivity", "fluid.conductivity")

    @property
    def offers_thermostats(self) -> bool:
        return self.is_native

    def boiling_pressure(self, temperature: float) -> float | None:
        """A real liquid boils under any tension."""
        return 0.0 if self.vapour_pressure is None and self.is_si else self.vapour_pressure

    def notes(self) -> list[str]:
        found = []
        if not self.is_native:
            reason = self._beyond_native
            found.append(
                f"LAMMPS runs the samples, because the native engine cannot run {reason}."
                if reason
                else "LAMMPS runs the samples, as fluid.engine or the store's samples have it."
            )
        elif self._scheme < NEWEST_SCHEME:
            found.append(
                "The store's samples began with all pair forces on one time step, and go on in "
                "that way. In a new store, a long cutoff would cost about half as much."
            )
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
            for line in self._model.dropped
        ]
        if self.is_native:
            engine, unit = self._native_engine(md, closure.tolerance), self._reduction.time
            rate = closure.trained_rate * engine.system.units.time
            natural = unit * engine.schedule.natural_step(engine.system, rate)
            if md.time_step and md.time_step > 1.3 * natural:
                found.append(
                    f"md.time_step = {md.time_step:g} is large for this fluid: it biases the "
                    f"stress, and samples may blow up. Leave it out, or use {natural:.2g} or less."
                )
        else:
            said = survey(self._model)
            found += [f"Run only because of fluid.accept_fixes: {each}." for each in said.on_trust]
            found += [f"LAMMPS says: {warning}" for warning in said.warnings]
        return [*found, *self.prepared.cautions]

    def commands(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        heading = ["# The native engine runs this model. LAMMPS would be given:"] * self.is_native
        if importlib.util.find_spec("lammps") is None:
            return [*heading, *self._model.commands]
        return [*heading, *self._lammps_engine(md).commands(closure.trained_rate)]

    def simulator(self) -> str | None:
        return None if self.is_native else f"LAMMPS {survey(self._model).version}"

    def kernel(self) -> str | None:
        return molecules.MoleculeEngine.kernel() if self.is_native else None

    @property
    def _model(self) -> Model:
        return read_model(self.source)

    @property
    def _units(self) -> UnitStyle:
        return UNITS[self.source.units]

    @property
    def _beyond_native(self) -> str | None:
        return found if isinstance(found := translate(self._model), str) else None

    @property
    def _translation(self) -> Translation:
        found = translate(self._model)
        assert isinstance(found, Translation)
        return found

    @property
    def _reduction(self) -> native.Reduction:
        return native.reduction(self._translation, self._units, self.temperature)

    @property
    def _has_vibrations(self) -> bool:
        """A model that the native engine can run must be named where LAMMPS is not installed."""
        if self._beyond_native:
            return survey(self._model).has_vibrations
        return any(len(table) for table in self._translation.data.topology.values())

    def _times(self, md: MDSettings) -> tuple[float | None, float | None]:
        """To relax and to sample, in LAMMPS's unit. None leaves them to the stress time."""
        collision = self._units.collision_time
        relax_time = _RELAX * collision if md.relax_time is None else md.relax_time
        return relax_time, md.sample_time or _SAMPLE * collision

    def _start(self) -> dict[str, Any]:
        """What sets this model's `MoleculeEngine` apart."""
        return {}

    def _native_engine(self, md: MDSettings, tolerance: float) -> molecules.MoleculeEngine:
        model, reduced, prepared = self._translation, self._reduction, self.prepared
        thermostat = thermostat_of(md, reduced.length, reduced.time)
        # It also prepares alkanes for LAMMPS, whose systems are named by no scheme of ours.
        scheme = self._scheme if self.is_native else 1
        system = native.system_of(model, reduced, thermostat, prepared, scheme)
        start = model.data.fractions if prepared.configuration is None else prepared.configuration
        time_step, block_time, relax_time, sample_time = (
            each and each / reduced.time for each in (md.time_step, md.block_time, *self._times(md))
        )
        schedule = MolecularSchedule(
            time_step=time_step,
            block_time=block_time,
            relax_time=relax_time,
            sample_time=sample_time,
            precise=tolerance < PRECISE_BELOW,
            inner_steps=md.inner_steps,
            einstein_frequency=self._einstein_frequency(system, start),
            stress_time=(prepared.stress_time or 0) / reduced.units.time,
            is_measured=prepared.has_turned,
        )
        offset = model.data.tilt / model.data.box[0]
        return molecules.MoleculeEngine(
            system=system, schedule=schedule, configuration=start, offset=offset, **self._start()
        )

    def _einstein_frequency(self, system: MolecularSystem, configuration: Array) -> float:
        """Before a preparation, as far as the pressure tells: it rises with the squeeze."""
        if self.is_prepared or not self.needs_preparation:
            return einstein_frequency(system, configuration)
        squeeze = (self.pressure or 0) / system.units.stress / system.density
        return 16 * math.sqrt((1 + squeeze / 3) / system.field.masses.min())

    def _lammps_engine(self, md: MDSettings) -> LammpsEngine:
        step, collision = self._time_step(md), self._units.collision_time
        block_time = md.block_time or _BLOCK * collision
        slices = max(1, round(block_time / max(collision, step)))
        slice_steps = max(1, round(block_time / slices / step))
        usual = max(4 * (self.prepared.stress_time or 0) / self._units.time, _RELAX * collision)
        relax_blocks, sample_blocks = (
            math.ceil(
                (usual if time is None else time) / (slices * slice_steps * step) * (1 - 1e-12)
            )
            for time in self._times(md)
        )
        return LammpsEngine(
            model=self._model,
            temperature=self.temperature,
            time_step=step,
            slices=slices,
            slice_steps=slice_steps,
            relax_blocks=relax_blocks,
            sample_blocks=sample_blocks,
            has_vibrations=self._has_vibrations,
            scale=self.prepared.scale,
            configuration=self.prepared.configuration,
        )

    def _check_for_lammps(self, md: MDSettings) -> None:
        if importlib.util.find_spec("lammps") is None:
            error = missing_extra("LAMMPS", "lammps", "fluid.model")
            reason = self._beyond_native
            problem = error.problem + (
                f", and the native engine cannot run {reason}" if reason else ""
            )
            raise InputError(problem, error.remedy, error.key)
        if md.thermostat not in (None, "isokinetic"):
            raise InputError("LAMMPS samples are isokinetic", "Remove the key", "md.thermostat")

    def _time_step(self, md: MDSettings) -> float:
        return md.time_step or self._units.time_step

    def _check_time_step(self, md: MDSettings) -> None:
        units = self._units
        if not 1e-4 < self._time_step(md) / units.time_step < 1e3:
            raise InputError(
                f"{md.time_step:g} is far from the usual {units.time_step:g}",
                "Give it in LAMMPS's unit of time: τ for lj, fs for real, ps for metal",
                "md.time_step",
            )
