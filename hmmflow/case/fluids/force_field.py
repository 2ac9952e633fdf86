"""A fluid that is stated as a LAMMPS model: all that either engine needs to know of it."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar, Literal

from hmmflow.case.fluids.prepared import Preparable
from hmmflow.case.md import MDSettings
from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.reader import read_model
from hmmflow.engines.lammps.source import Source
from hmmflow.engines.lammps.units import UNITS, UnitStyle
from hmmflow.settings import Positive


class ForceFieldFluid(Preparable):
    engine: Literal["auto", "native", "lammps"] = "auto"
    """What runs the samples. `auto` takes the native engine if it has all of the model's forces,
    and otherwise LAMMPS. A store's samples keep the engine that they began with."""
    temperature: Positive
    """In kelvin, or reduced with `lj` units."""
    larger_box: ClassVar[tuple[str, str]]
    """The key that sets the size of the box, and how to change it for a larger one."""

    @property
    @abstractmethod
    def source(self) -> Source: ...

    def sample_times(self, md: MDSettings) -> dict[str, float | None]:
        """Return these times in LAMMPS's unit. None leaves one to the fluid's stress time."""
        return {"relax_time": md.relax_time, "sample_time": md.sample_time}

    @property
    def lammps_model(self) -> Model:
        return read_model(self.source)

    @property
    def native_model(self) -> Model:
        """The model as it is offered to the native engine."""
        return self.lammps_model.without_output_fixes

    @property
    def unit_style(self) -> UnitStyle:
        return UNITS[self.source.units]

    @property
    def lammps_time_step(self) -> float:
        """The default of `md.time_step` when LAMMPS runs the samples."""
        return self.unit_style.time_step
