"""Fluids that may be given by their pressure, and are then prepared before they are sampled."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr

from hmmflow.case.fluids.base import MolecularFluid
from hmmflow.case.md import MDSettings
from hmmflow.conditions import StatePoint
from hmmflow.engine import Engine
from hmmflow.engines.phase_watch import PhaseWatch
from hmmflow.engines.preparation import VERSION, Preparation, Prepared, Squeezable
from hmmflow.errors import InputError
from hmmflow.settings import NonNegative


class Preparable(MolecularFluid):
    """A fluid that may need a preparation. Until it is given the findings, it uses guesses."""

    pressure: NonNegative | None = None
    """In place of `density`: the fluid is first brought to this pressure, in Pa if it is in SI.
    Its samples keep the density that it has there at rest."""
    _found: Prepared | None = PrivateAttr(default=None)
    may_be_liquid: ClassVar[bool] = False
    """Whether it may be a liquid, even if its preparation does not require it to be one."""

    @property
    def needs_preparation(self) -> bool:
        return self.pressure is not None

    @property
    def is_prepared(self) -> bool:
        return self._found is not None

    @property
    def awaits_preparation(self) -> bool:
        return self.needs_preparation and not self.is_prepared

    @property
    def prepared(self) -> Prepared:
        return self._found or Prepared(pressure=self.pressure)

    @abstractmethod
    def preparation(self, md: MDSettings) -> Preparation: ...

    @abstractmethod
    def engine_for(self, md: MDSettings, tolerance: float) -> Squeezable: ...

    def engine_at(
        self, md: MDSettings, tolerance: float, state: StatePoint, at_rest: bool
    ) -> Engine:
        ratios = state.temperature / self.own_temperature, state.density / self.flow_density
        engine = self.engine_for(md, tolerance).at_state(*ratios, at_rest)
        return PhaseWatch(engine) if at_rest else engine

    def having(self, found: Prepared | None) -> Self:
        """Return a copy with these findings of a preparation, or with none."""
        fluid = self.model_copy()
        fluid._found = found
        return fluid

    def _state_physics(self) -> dict[str, Any]:
        """Return what names the preparation. Its findings follow from that, so they are left
        out."""
        return {"pressure": self.pressure, "preparation": VERSION} if self.needs_preparation else {}

    def _check_state(self) -> None:
        if self.pressure is not None and "density" in self.model_fields_set and self.density:
            problem = "the density is given too, and the one sets the other"
            raise InputError(problem, "Remove one of them", "fluid.pressure")
