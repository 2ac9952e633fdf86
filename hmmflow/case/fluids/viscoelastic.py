"""What the fluids with memory have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.errors import InputError
from hmmflow.settings import NonNegative, OneOrMany, Positive


class Viscoelastic(GivenFluid):
    """Relaxation modes of one model, in a Newtonian solvent."""

    parameter_key: ClassVar[str | None] = None
    """The key of the model's non-linear parameter: one number, or one for each mode."""

    solvent_viscosity: NonNegative = 0.0
    """The part of the viscosity that has no memory. 0 for a melt."""
    viscosity: Annotated[OneOrMany[Positive], Field(min_length=1)]
    """The polymer's viscosity at rest: a number, or a list with one for each mode."""
    relaxation_time: Annotated[OneOrMany[Positive], Field(min_length=1)]
    """λ of each mode."""

    @property
    @abstractmethod
    def mode_type(self) -> type[Mode]: ...

    @model_validator(mode="after")
    def _has_one_value_for_each_mode(self) -> Self:
        count = len(self.viscosity)
        modes = f"fluid.viscosity has {count} mode{'s' * (count > 1)}"
        if len(self.relaxation_time) != count:
            problem = f"{modes}, but this has {len(self.relaxation_time)}"
            raise InputError(problem, "Give both for each mode", "fluid.relaxation_time")
        if len(self._parameters) not in (1, count):
            problem = f"{modes}, but this has {len(self._parameters)} values"
            remedy = "Give one number, or one for each mode"
            raise InputError(problem, remedy, f"fluid.{self.parameter_key}")
        return self

    @property
    def _parameters(self) -> tuple[float, ...]:
        return getattr(self, self.parameter_key) if self.parameter_key else (0.0,)

    def law(self, closure: ClosureSettings) -> ViscoelasticLaw:
        parameters = np.broadcast_to(self._parameters, len(self.viscosity)).tolist()
        modes = tuple(map(self.mode_type, self.viscosity, self.relaxation_time, parameters))
        solvent = NewtonianLaw(self.solvent_viscosity) if self.solvent_viscosity else None
        return ViscoelasticLaw(modes, solvent)
