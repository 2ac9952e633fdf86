"""A whole case."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Self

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

if TYPE_CHECKING:
    from hmmflow.closure.refine.states import StateComponent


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
            is_stored = bool(info.context and info.context.stored)
            self.fluid.read(self.closure, is_stored=is_stored, has_heat=self.has_heat)
        if self.units and self.fluid.is_si:
            raise InputError("this fluid is in SI already", "Remove [units]", "units")
        self._check_states()
        return self._with_own_rates()

    @property
    def has_heat(self) -> bool:
        return self.flow is not None and self.flow.has_heat

    @property
    def has_colloids(self) -> bool:
        """Whether [units] makes the model's particles colloids in a real solvent."""
        is_molecular = isinstance(self.fluid, MolecularFluid)
        return is_molecular and self.units is not None and self.units.are_colloids

    def _check_states(self) -> None:
        """Fill in the default of `closure.state`, which does not count as a written key."""
        closure, is_molecular = self.closure, isinstance(self.fluid, MolecularFluid)
        if is_molecular and self.has_heat and "state" not in closure.model_fields_set:
            vars(self)["closure"] = closure = closure.model_copy()
            vars(closure)["state"] = ("temperature", "pressure")
        if closure.state and not is_molecular:
            remedy = "Remove it, and give fluid.temperature_coefficient or pressure_coefficient"
            raise InputError("only a law from MD is sampled at states", remedy, "closure.state")
        if closure.offline_states and not closure.state:
            remedy = 'Set closure.state = ["temperature", "pressure"]'
            raise InputError("the law has no such axes", remedy, "closure.offline_states")
        if not (self.flow and self.has_heat):
            return
        if is_molecular and "temperature" not in closure.state:
            raise InputError("the flow has heat", 'Add "temperature" to it', "closure.state")
        needed = ["conductivity", "heat_capacity"] if self.flow.stores_heat else ["conductivity"]
        for key in [] if is_molecular else needed:
            if getattr(self.fluid, key) is None:
                raise InputError("the flow has heat, and needs this", "Add it", f"fluid.{key}")

    def state_component(self) -> StateComponent | None:
        """Return what refines a molecular fluid's law over `closure.state`, if that is set."""
        from hmmflow.closure.fit.states import OwnState
        from hmmflow.closure.refine.states import StateComponent

        closure, fluid = self.closure, self.fluid
        assert isinstance(fluid, MolecularFluid)
        if not closure.state:
            return None
        own = OwnState(
            temperature=fluid.own_temperature,
            density=fluid.flow_density,
            pressure=getattr(fluid, "pressure", None),
            has_temperature="temperature" in closure.state,
            has_pressure="pressure" in closure.state,
            conductivity=fluid.conductivity,
            heat_capacity=fluid.heat_capacity,
        )
        listed = closure.offline_states
        offline = tuple((x.temperature or own.temperature, x.density, x.pressure) for x in listed)
        return StateComponent(own, partial(fluid.phase_limit, self.md), self.has_heat, offline)

    def with_fluid(self, fluid: MolecularFluid) -> Self:
        """The case with this form of its fluid, such as the prepared one."""
        return self.model_copy(update={"fluid": fluid})._with_own_rates()

    def _with_own_rates(self) -> Self:
        """Fill in the fluid's default of `closure.offline_rate`, which is no written key either."""
        rate = self.fluid.first_rate() if isinstance(self.fluid, MolecularFluid) else None
        if rate and "offline_rate" not in self.closure.model_fields_set:
            closure = self.closure.model_copy()
            vars(closure)["offline_rate"] = max(rate, closure.min_rate or 0)
            vars(self)["closure"] = closure
        return self

    @property
    def scales(self) -> Scales | None:
        """The reduced units in SI. Those that rest on the model's solvent await its preparation."""
        return self.units.scales(self.fluid) if self.units else None

    def as_written(self) -> dict[str, Any]:
        """The keys that were set, as JSON. Files stand as their name and digest."""
        return self.model_dump(mode="json", exclude_unset=True)
