"""The two engines that can run an atomistic fluid, and all in which they differ."""

from __future__ import annotations

import importlib.util
import math
from dataclasses import dataclass
from typing import Any

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.force_field import ForceFieldFluid
from hmmflow.case.md import MDSettings, native_physics, thermostat_of
from hmmflow.engines.lammps.engine import LammpsEngine
from hmmflow.engines.lammps.jobs import Run
from hmmflow.engines.lammps.survey import second_opinion, survey
from hmmflow.engines.lammps.translation import Reduction, Translation, reduction, translate
from hmmflow.errors import InputError, missing_extra
from hmmflow.md.cautions import large_step
from hmmflow.md.molecules.engine import MoleculeEngine
from hmmflow.md.molecules.schedule import MolecularSchedule
from hmmflow.md.molecules.system import PHYSICS_VERSION, MolecularSystem, einstein_frequency
from hmmflow.md.schedule import PRECISE_BELOW

BLOCK_COLLISIONS, RELAX_COLLISIONS, SAMPLE_COLLISIONS = 20, 200, 1000
"""The default times, in the unit style's collision times. They are choices by judgement."""
_GUESSED_FREQUENCY, _STIFFENING_PRESSURE = 16, 3
"""Before a preparation, the Einstein frequency is taken to be the first over √mass at no pressure.
Its square doubles where p / ρ k_B T is the second. This guess is by judgement, and sets only the
preparation's own time step."""


def has_lammps() -> bool:
    return importlib.util.find_spec("lammps") is not None


@dataclass(frozen=True)
class NativeBackend:
    """The built-in engine, for a model that has been translated for it."""

    fluid: ForceFieldFluid
    translation: Translation
    scheme: int
    """The version of the engine's physics."""

    md_keys = ("collision_rate", "collision_radius", "inner_steps")
    heading = ("# The native engine runs this model. LAMMPS would be given:",)
    simulator = None

    def mass_and_volume(self) -> tuple[float, float]:
        return self.translation.field.masses.sum(), self.translation.data.box.prod()

    def check(self, md: MDSettings, tolerance: float) -> None:
        engine = self.engine(md, tolerance)
        engine.system.thermostat.check(engine.schedule.time_step or 0.0)

    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        thermostat = thermostat_of(md, self._reduction.length, self._reduction.time)
        return native_physics(md, tolerance, thermostat, self.scheme, "inner_steps")

    def notes(self) -> list[str]:
        if self.scheme == PHYSICS_VERSION:
            return []
        return [
            "The store's samples began with all pair forces on one time step, and go on in "
            "that way. In a new store, a long cutoff would cost about half as much."
        ]

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        return list(large_step(self.engine(md, closure.tolerance), closure.trained_rate))

    def model_warnings(self) -> list[str]:
        """Return LAMMPS's warnings if it is installed, which also rejects a faulty model."""
        if not has_lammps():
            return list(self.translation.warnings)
        return [f"LAMMPS says: {warning}" for warning in second_opinion(self.fluid.lammps_model)]

    def preparing_engine(self, md: MDSettings) -> MoleculeEngine:
        return self.engine(MDSettings(), 1.0)

    def engine(self, md: MDSettings, tolerance: float) -> MoleculeEngine:
        fluid, data, reduced = self.fluid, self.translation.data, self._reduction
        prepared = fluid.prepared
        system = MolecularSystem(
            box=tuple((data.box * prepared.scale / reduced.length).tolist()),
            particles=len(data.types),
            temperature=1.0,
            cutoff=reduced.field.cutoff,
            thermostat=thermostat_of(md, reduced.length, reduced.time),
            field=reduced.field,
            units=reduced.units,
            scheme=self.scheme,
        )
        start = data.fractions if prepared.configuration is None else prepared.configuration
        if fluid.awaits_preparation:
            stiffening = (fluid.pressure or 0) / system.units.stress / system.density
            square = (1 + stiffening / _STIFFENING_PRESSURE) / system.field.masses.min()
            frequency = _GUESSED_FREQUENCY * math.sqrt(square)
        else:
            frequency = einstein_frequency(system, start)
        times = {"time_step": md.time_step, "block_time": md.block_time, **fluid.sample_times(md)}
        schedule = MolecularSchedule(
            precise=tolerance < PRECISE_BELOW,
            inner_steps=md.inner_steps,
            einstein_frequency=frequency,
            stress_time=(prepared.stress_time or 0) / reduced.units.time,
            is_measured=prepared.has_turned,
            **{key: time and time / reduced.time for key, time in times.items()},
        )
        return MoleculeEngine(
            system=system,
            schedule=schedule,
            configuration=start,
            offset=data.tilt / data.box[0],
            larger_box=fluid.larger_box,
        )

    @property
    def _reduction(self) -> Reduction:
        return reduction(self.translation, self.fluid.unit_style, self.fluid.temperature)


@dataclass(frozen=True)
class LammpsBackend:
    """LAMMPS, in a process of its own."""

    fluid: ForceFieldFluid

    md_keys = heading = ()

    @property
    def simulator(self) -> str:
        return f"LAMMPS {survey(self.fluid.lammps_model).version}"

    def mass_and_volume(self) -> tuple[float, float]:
        found = survey(self.fluid.lammps_model)
        return found.masses.sum(), found.volume

    def check(self, md: MDSettings, tolerance: float) -> None:
        reason = self._obstacle
        if self.fluid.engine == "native":
            remedy = 'Change that, or set it to "auto", so that LAMMPS runs the model'
            raise InputError(f"the native engine cannot run {reason}", remedy, "fluid.engine")
        if not has_lammps():
            error = missing_extra("LAMMPS", "lammps", "fluid.model")
            why = f", and the native engine cannot run {reason}" if reason else ""
            raise InputError(error.problem + why, error.remedy, error.key)
        if md.thermostat not in (None, "isokinetic"):
            raise InputError("LAMMPS samples are isokinetic", "Remove the key", "md.thermostat")

    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        engine = self.engine(md)
        steps = {key: getattr(engine.run, key) for key in ("time_step", "slices", "slice_steps")}
        return {"version": engine.physics_version, **steps, "relax_blocks": engine.relax_blocks}

    def notes(self) -> list[str]:
        if reason := self._obstacle:
            return [f"LAMMPS runs the samples, because the native engine cannot run {reason}."]
        return ["LAMMPS runs the samples, as fluid.engine or the store's samples have it."]

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        on_trust = survey(self.fluid.lammps_model).on_trust
        found = [f"Run only because of fluid.accept_fixes: {each}." for each in on_trust]
        return found + [f"LAMMPS says: {each}" for each in survey(self.fluid.lammps_model).warnings]

    def model_warnings(self) -> list[str]:
        """Return none, since they are among its `cautions`."""
        return []

    def engine(self, md: MDSettings, tolerance: float = 0.0) -> LammpsEngine:
        fluid, units, prepared = self.fluid, self.fluid.unit_style, self.fluid.prepared
        step, collision = md.time_step or fluid.lammps_time_step, units.collision_time
        block_time = md.block_time or BLOCK_COLLISIONS * collision
        slices = max(1, round(block_time / max(collision, step)))
        run = Run(
            temperature=fluid.temperature,
            time_step=step,
            slices=slices,
            slice_steps=max(1, round(block_time / slices / step)),
            has_vibrations=self.has_vibrations,
        )
        usual = max(4 * (prepared.stress_time or 0) / units.time, RELAX_COLLISIONS * collision)
        times = (usual if time is None else time for time in fluid.sample_times(md).values())
        relax, sample = (math.ceil(time / (run.steps * step) * (1 - 1e-12)) for time in times)
        return LammpsEngine(
            model=fluid.lammps_model,
            run=run,
            relax_blocks=relax,
            sample_blocks=sample,
            scale=prepared.scale,
            configuration=prepared.configuration,
        )

    preparing_engine = engine

    @property
    def has_vibrations(self) -> bool:
        """LAMMPS is asked only if it must be, so that samples can be named without it."""
        if isinstance(found := translate(self.fluid.lammps_model), str):
            return survey(self.fluid.lammps_model).has_vibrations
        return any(len(table) for table in found.data.topology.values())

    @property
    def _obstacle(self) -> str | None:
        """What the native engine cannot run in this model, if anything."""
        return found if isinstance(found := translate(self.fluid.native_model), str) else None
