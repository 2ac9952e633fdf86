"""`model = "lammps"`: the user's data file and force field, sheared in LAMMPS."""

from __future__ import annotations

import hashlib
import importlib.util
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from hmmflow.case.fluids.base import MolecularFluid
from hmmflow.case.fluids.outside import refuse_md_keys
from hmmflow.case.input_file import InputFile
from hmmflow.engines.lammps.engine import PHYSICS_VERSION, LammpsEngine
from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.naming import sample_name
from hmmflow.engines.lammps.reader import read_model
from hmmflow.engines.lammps.source import GZIP, Source, plain_data
from hmmflow.engines.lammps.survey import survey
from hmmflow.engines.lammps.units import UNITS
from hmmflow.errors import InputError, missing_extra
from hmmflow.settings import OneOrMany, Positive

if TYPE_CHECKING:
    from hmmflow.case.closure import ClosureSettings
    from hmmflow.case.md import MDSettings
    from hmmflow.engine import State

_BLOCK, _RELAX, _SAMPLE = 20, 200, 1000  # the defaults, in collision times
_LOWEST_SI_RATE = 1e4
_MAX_STRAIN_PER_STEP = 0.05
_LEAST_HEAT = 0.99  # of the kinetic energy that the thermostat holds


class Lammps(MolecularFluid):
    """Any LAMMPS model of point atoms. LAMMPS runs its lines, so such a case is code."""

    model: Literal["lammps"] = "lammps"
    data: InputFile
    """A LAMMPS data file with a periodic box of the liquid. Its velocities are not used."""
    force_field: OneOrMany[str]
    """The LAMMPS commands that set the forces: styles, coefficients, `include` and the like."""
    files: tuple[InputFile, ...] = ()
    """Every file that those commands name."""
    accept_fixes: OneOrMany[str] = ()
    """Fixes, by ID or style, and pair, bond or atom styles to run in spite of a refusal."""
    units: Literal["lj", "real", "metal"]
    """LAMMPS's units, also for the times in [md]. With `real` and `metal` all else is in SI."""
    atom_style: str | None = None
    """Default: the style in `force_field`, or after `Atoms #` in the data file, or `atomic`."""
    dimension: Literal[2, 3] = 3
    """2 needs `lj` units."""
    temperature: Positive
    """In kelvin, or reduced with `lj` units."""
    density: Positive | None = None  # type: ignore[assignment]
    """The data file sets the mass density. If given, this is checked against it."""

    @property
    def is_si(self) -> bool:
        return self.units != "lj"

    @property
    def flow_density(self) -> float:
        units, system = UNITS[self.units], survey(self._model)
        mass = float(system.masses.sum()) * units.mass
        return mass / (system.volume * units.length**self.dimension)

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        if importlib.util.find_spec("lammps") is None:
            raise missing_extra("LAMMPS", "lammps", "fluid.model")
        if md.thermostat not in (None, "isokinetic"):
            raise InputError("LAMMPS samples are isokinetic", "Remove the key", "md.thermostat")
        remedy = "The box is the data file's, and the thermostat is isokinetic"
        refuse_md_keys(md, remedy, but=("thermostat", "time_step", "block_time"))
        if self.dimension == 2 and self.is_si:
            raise InputError("a plane has no stress in Pa", "Use lj units", "fluid.dimension")
        self._check_rate(md, closure.trained_rate)
        found = self.flow_density  # the first time that LAMMPS reads the model
        if self.density and not math.isclose(self.density, found, rel_tol=0.01):
            problem = f"{self.data.name} has {found:.5g}{' kg/m³' if self.is_si else ''}"
            raise InputError(problem, "Remove the key, or change the data file", "fluid.density")

    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        engine = self.engine(md, tolerance)
        commands = sample_name(self._source, is_gzipped=self.data.content.startswith(GZIP))
        return {
            "model": self.model,
            "version": PHYSICS_VERSION,
            "units": self.units,
            "data": self.data.digest,
            "files": {file.name: file.digest for file in self.files},
            "commands": hashlib.sha256(commands.encode()).hexdigest(),
            "temperature": self.temperature,
            "time_step": engine.time_step,
            "slices": engine.slices,
            "slice_steps": engine.slice_steps,
            "relax_blocks": engine.relax_blocks,
        }

    def engine(self, md: MDSettings, tolerance: float) -> LammpsEngine:
        step, collision = self._time_step(md), UNITS[self.units].collision_time
        block_time = md.block_time or _BLOCK * collision
        slices = max(1, round(block_time / max(collision, step)))
        slice_steps = max(1, round(block_time / slices / step))
        relax_time = _RELAX * collision if md.relax_time is None else md.relax_time
        relax_blocks, sample_blocks = (
            math.ceil(time / (slices * slice_steps * step) * (1 - 1e-12))
            for time in (relax_time, md.sample_time or _SAMPLE * collision)
        )
        return LammpsEngine(
            model=self._model,
            temperature=self.temperature,
            time_step=step,
            slices=slices,
            slice_steps=slice_steps,
            relax_blocks=relax_blocks,
            sample_blocks=sample_blocks,
        )

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        found = survey(self._model)
        return [
            *(
                f"{line} was dropped: it would act against the shear flow, and hmmflow removes "
                "the net momentum itself."
                for line in self._model.dropped
            ),
            *(f"Run only because of fluid.accept_fixes: {each}." for each in found.on_trust),
            *(f"LAMMPS says: {warning}" for warning in found.warnings),
        ]

    def commands(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        return self.engine(md, closure.tolerance).commands(closure.trained_rate)

    def defect(self, state: State) -> str | None:
        """In 0.1, the net momentum could grow in a long block, and was then taken off."""
        if self._model.is_constrained or self.accept_fixes:  # none of 0.1, or free to drift
            return None
        units, masses = UNITS[self.units], survey(self._model).masses
        squares = masses @ (state["velocities"] ** 2).sum(axis=1)
        heat = squares * units.mass * (units.length / units.time) ** 2
        held = self.dimension * (len(masses) - 1) * units.boltzmann * self.temperature
        return "its net momentum has grown" if heat < _LEAST_HEAT * held else None

    def simulator(self) -> str | None:
        return f"LAMMPS {survey(self._model).version}"

    @cached_property
    def _source(self) -> Source:
        files = {file.name: file.content for file in self.files}
        if len(files) < len({(file.name, file.digest) for file in self.files}):
            raise InputError("two files have the same name", "Rename one", "fluid.files")
        return Source(
            script="\n".join(self.force_field),
            data=plain_data(self.data.content),
            listed=tuple(sorted(files.items())),
            units=self.units,
            dimension=self.dimension,
            atom_style=self.atom_style,
            accepted=self.accept_fixes,
        )

    @cached_property
    def _model(self) -> Model:
        return read_model(self._source)

    def _time_step(self, md: MDSettings) -> float:
        return md.time_step or UNITS[self.units].time_step

    def _check_rate(self, md: MDSettings, rate: float) -> None:
        units = UNITS[self.units]
        if self.is_si and rate < _LOWEST_SI_RATE:
            raise InputError(
                f"with {self.units} units it must be set, in 1/s; MD cannot resolve {rate:g} 1/s",
                "Give the highest shear rate of the flow, such as 1e11",
                "closure.offline_rate",
            )
        if not 1e-4 < self._time_step(md) / units.time_step < 1e3:
            raise InputError(
                f"{md.time_step:g} is far from the usual {units.time_step:g}",
                "Give it in LAMMPS's unit of time: τ for lj, fs for real, ps for metal",
                "md.time_step",
            )
        if rate * self._time_step(md) * units.time > _MAX_STRAIN_PER_STEP:
            raise InputError(
                f"{rate:g} strains the box by more than {_MAX_STRAIN_PER_STEP} in one step",
                "Lower it, or lower md.time_step",
                "closure.offline_rate",
            )
