"""A system: all that shapes a trajectory, bar its rate and replica."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hmmflow.case.case import Case
from hmmflow.case.fluids.base import MolecularFluid
from hmmflow.engine import Engine
from hmmflow.workflow.run.naming import content_name


@dataclass(frozen=True)
class System:
    case: Case

    @property
    def fluid(self) -> MolecularFluid:
        assert isinstance(self.case.fluid, MolecularFluid)
        return self.case.fluid

    @cached_property
    def physics(self) -> dict[str, Any]:
        physics = self.fluid.physics(self.case.md, self.case.closure.tolerance)
        return {**physics, "seed": self.case.md.seed}

    @cached_property
    def name(self) -> str:
        return content_name(self.physics)

    @cached_property
    def engine(self) -> Engine:
        return self.fluid.engine(self.case.md, self.case.closure.tolerance)
