"""`model = "lammps"`: the user's data file and force field."""

from __future__ import annotations

import hashlib
import importlib.util
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from hmmflow.case.fluids.atomistic import Atomistic
from hmmflow.case.input_file import InputFile
from hmmflow.case.md import MDSettings
from hmmflow.engines.lammps.coefficients import check_coefficients
from hmmflow.engines.lammps.naming import sample_name
from hmmflow.engines.lammps.source import Source, plain_data
from hmmflow.engines.lammps.survey import second_opinion, survey
from hmmflow.engines.preparation import Preparation
from hmmflow.errors import InputError
from hmmflow.readers.compression import GZIP
from hmmflow.settings import OneOrMany, Positive

if TYPE_CHECKING:
    from hmmflow.case.closure import ClosureSettings
    from hmmflow.engine import State

_LEAST_HEAT = 0.99  # of the kinetic energy that the thermostat holds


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
        check_coefficients(self._model)
        super().check(md, closure)
        self._native_warnings()  # so that LAMMPS rejects what it would reject as the engine
        found = self.flow_density  # if LAMMPS runs, the first time that it reads the model
        if self.density and not math.isclose(self.density, found, rel_tol=0.01):
            problem = f"{self.data.name} has {found:.5g}{' kg/m³' if self.is_si else ''}"
            raise InputError(problem, "Remove the key, or change the data file", "fluid.density")

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        return [*super().cautions(md, closure), *self._native_warnings()]

    def box_advice(self, along_flow: bool = False) -> str:
        advice = "Enlarge the box with `replicate` in fluid.force_field"
        return f"{advice}, above all along the flow" if along_flow else advice

    def _native_warnings(self) -> list[str]:
        """What LAMMPS says of a model that the native engine runs, or else what we know of it."""
        if not self.is_native:
            return []
        if importlib.util.find_spec("lammps") is None:
            return list(self._translation.warnings)
        return [f"LAMMPS says: {warning}" for warning in second_opinion(self._model)]

    def preparation(self, md: MDSettings) -> Preparation:
        if self.is_native:
            engine = self.having(None)._native_engine(MDSettings(), 1.0)
            size = {"engine": engine, "atoms": engine.system.particles, "edges": engine.system.box}
        else:
            found, fluid = survey(self._model), self.having(None)
            edges = tuple(found.edges.diagonal()[: self.dimension].tolist())
            size = {"engine": fluid._lammps_engine(md), "atoms": found.atoms, "edges": edges}
        return Preparation(pressure=self.pressure, is_liquid=self.is_si, **size)  # type: ignore[arg-type]

    def defect(self, state: State) -> str | None:
        """In 0.1, the net momentum could grow in a long block, and was then taken off."""
        if (
            self.is_native
            or self._model.is_constrained
            or self.accept_fixes
            or self._has_vibrations
        ):
            return None  # no sample of 0.1 is continued for these
        units, masses = self._units, survey(self._model).masses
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
