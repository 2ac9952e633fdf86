"""`model = "lammps"`: the user's data file and force field."""

from __future__ import annotations

import hashlib
import math
from functools import cached_property
from typing import Any, Literal

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.atomistic import Atomistic
from hmmflow.case.fluids.backends import RELAX_COLLISIONS, SAMPLE_COLLISIONS, LammpsBackend
from hmmflow.case.input_file import InputFile
from hmmflow.case.md import MDSettings
from hmmflow.engine import State
from hmmflow.engines.lammps.coefficients import check_coefficients
from hmmflow.engines.lammps.naming import sample_name
from hmmflow.engines.lammps.source import Source, plain_data
from hmmflow.engines.lammps.survey import survey
from hmmflow.engines.preparation import Preparation
from hmmflow.errors import InputError
from hmmflow.readers.compression import GZIP
from hmmflow.settings import OneOrMany, Positive

_LEAST_HEAT = 0.99
"""A stored state is faulty if it has less than this share of the kinetic energy that was set."""


class Lammps(Atomistic):
    """Any LAMMPS model of point atoms. LAMMPS may run its lines, so such a case is code."""

    model: Literal["lammps"] = "lammps"
    data: InputFile
    """A LAMMPS data file with a periodic box of the liquid. Its velocities are not used."""
    force_field: OneOrMany[str]
    """The LAMMPS commands that set the forces: styles, coefficients, `include` and the like."""
    files: tuple[InputFile, ...] = ()
    """Every file that those commands name."""
    accept_fixes: OneOrMany[str] = ()
    """What to run in spite of a refusal: fixes, by ID or style; pair, bond or atom styles; plugins,
    by their file; and paths outside LAMMPS's temporary folder."""
    units: Literal["lj", "real", "metal"]
    """LAMMPS's units, also for the times in [md]. With `real` and `metal` all else is in SI."""
    atom_style: str | None = None
    """Default: the style in `force_field`, or after `Atoms #` in the data file, or `atomic`."""
    dimension: Literal[2, 3] = 3
    """2 needs `lj` units."""
    density: Positive | None = None  # type: ignore[assignment]
    """The data file sets the mass density. If given, this is checked against it."""
    larger_box = ("fluid.data", "Give it more molecules")
    may_be_liquid = True

    @property
    def is_si(self) -> bool:
        return self.units != "lj"

    @cached_property
    def source(self) -> Source:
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

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        check_coefficients(self.lammps_model)
        super().check(md, closure)
        self.backend.model_warnings()  # so that LAMMPS rejects what it would reject as the engine
        found = self.flow_density  # if LAMMPS runs, the first time that it reads the model
        if self.density and not math.isclose(self.density, found, rel_tol=0.01):
            problem = f"{self.data.name} has {found:.5g}{' kg/m³' if self.is_si else ''}"
            raise InputError(problem, "Remove the key, or change the data file", "fluid.density")

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        return [*super().cautions(md, closure), *self.backend.model_warnings()]

    def box_advice(self, along_flow: bool = False) -> str:
        advice = "Enlarge the box with `replicate` in fluid.force_field"
        return f"{advice}, above all along the flow" if along_flow else advice

    def sample_times(self, md: MDSettings) -> dict[str, float | None]:
        collision = self.unit_style.collision_time
        relax = RELAX_COLLISIONS * collision if md.relax_time is None else md.relax_time
        return {"relax_time": relax, "sample_time": md.sample_time or SAMPLE_COLLISIONS * collision}

    def preparation(self, md: MDSettings) -> Preparation:
        engine = self.having(None).backend.preparing_engine(md)
        return Preparation(engine, self.pressure, is_liquid=self.is_si)

    def defect(self, state: State) -> str | None:
        """In release 0.1, the net momentum could grow in a long block, and was then taken off."""
        model = self.lammps_model
        is_new = self.is_native or model.is_constrained or self.accept_fixes
        if is_new or LammpsBackend(self).has_vibrations:
            return None  # no sample of 0.1 is continued for these
        units, masses = self.unit_style, survey(model).masses
        squares = masses @ (state["velocities"] ** 2).sum(axis=1)
        heat = squares * units.mass * (units.length / units.time) ** 2
        held = self.dimension * (len(masses) - 1) * units.boltzmann * self.temperature
        return "its net momentum has grown" if heat < _LEAST_HEAT * held else None

    def _named_model(self) -> dict[str, Any]:
        commands = sample_name(self.source, is_gzipped=self.data.content.startswith(GZIP))
        return {
            "data": self.data.digest,
            "files": {file.name: file.digest for file in self.files},
            "commands": hashlib.sha256(commands.encode()).hexdigest(),
        }
