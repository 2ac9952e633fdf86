"""`flow.quantity`: the number that `flow.tolerance` is about."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import model_validator

from hmmflow.errors import InputError
from hmmflow.flow.problem import TargetQuantity
from hmmflow.settings import Number, Section


class QuantitySettings(Section):
    """Exactly one of `flow_rate`, `force` and `velocity`."""

    flow_rate: str | None = None
    """The flow rate through the boundary of this name."""
    force: str | None = None
    """A component of the force on the boundary of this name."""
    velocity: tuple[Number, ...] | None = None
    """A component of the velocity at this point."""
    component: Literal["x", "y", "z"] | None = None
    """The component of the force or the velocity. Default: along a channel's stream, or else x."""

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if [self.flow_rate, self.force, self.velocity].count(None) != 2:
            fault = "it needs exactly one of flow_rate, force and velocity"
            remedy = 'Write, for example, quantity = { force = "top", component = "x" }'
            raise InputError(fault, remedy, "flow.quantity")
        return self

    def quantity(self, dimension: int, stream_axis: int) -> TargetQuantity:

        axis = "xyz".index(self.component) if self.component else stream_axis
        if axis >= dimension:
            raise InputError("the flow is 2D", 'Use "x" or "y"', "flow.quantity.component")
        if self.velocity is not None:
            return TargetQuantity("velocity", point=self.velocity, axis=axis)
        if self.force is not None:
            return TargetQuantity("force", self.force, axis=axis)
        return TargetQuantity("flow_rate", self.flow_rate or "")
