"""A whole case."""

from __future__ import annotations

from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.flow import FlowSettings
from hmmflow.case.fluids.base import MolecularFluid
from hmmflow.case.fluids.models import FluidSettings
from hmmflow.case.fluids.table import Table
from hmmflow.case.md import MDSettings
from hmmflow.case.study import StudySettings
from hmmflow.case.units import Scales, UnitSettings
from hmmflow.cluster.kinds import ClusterSettings
from hmmflow.cluster.local import Local
from hmmflow.errors import InputError
from hmmflow.settings import Section


class Case(Section):
    """A hmmflow case file."""

    name: str = "case"
    """The title of reports and status pages. Default: the file's name."""
    fluid: FluidSettings
    """The fluid: a molecular model, or a given stress law."""
    md: MDSettings = Field(default_factory=MDSettings)
    """How each shear rate is sampled."""
    closure: ClosureSettings = Field(default_factory=ClosureSettings)
    """How precise the stress law must be."""
    flow: FlowSettings | None = None
    """The flow to solve. Only `run` needs it."""
    cluster: ClusterSettings = Field(default_factory=Local)
    """Where the samples run."""
    units: UnitSettings | None = None
    """What the reduced units stand for, so that reports and exports give SI too."""
    study: StudySettings | None = None
    """A sweep over the keys of the case, for `hmmflow study`."""

    @field_validator("cluster", mode="before")
    @classmethod
    def _local_by_default(cls, table: Any) -> Any:
        return {"kind": "local", **table} if isinstance(table, dict) else table

    @model_validator(mode="after")
    def _sections_agree(self, info: ValidationInfo) -> Self:
        if isinstance(self.fluid, Table):
            self.fluid.read(self.closure, is_stored=bool(info.context and info.context.stored))
        if self.units and self.fluid.is_si:
            raise InputError("this fluid is in SI already", "Remove [units]", "units")
        return self._with_own_rates()

    def with_fluid(self, fluid: MolecularFluid) -> Self:
        """The same fluid, once it knows more of itself."""
        return self.model_copy(update={"fluid": fluid})._with_own_rates()

    def _with_own_rates(self) -> Self:
        """Such a default does not count as written."""
        rate = self.fluid.first_rate() if isinstance(self.fluid, MolecularFluid) else None
        if rate and "offline_rate" not in self.closure.model_fields_set:
            closure = self.closure.model_copy()
            vars(closure)["offline_rate"] = max(rate, closure.min_rate or 0)
            vars(self)["closure"] = closure
        return self

    @property
    def scales(self) -> Scales | None:
        """The reduced units in SI. A fluid without these keys is taken as 3D, at k_B T = ε."""
        if self.units is None:
            return None
        fluid = dict(self.fluid)
        return self.units.scales(fluid.get("temperature") or 1.0, fluid.get("dimension") or 3)

    def as_written(self) -> dict[str, Any]:
        """The keys that were set, as JSON. Files stand as their name and digest."""
        return self.model_dump(mode="json", exclude_unset=True)
