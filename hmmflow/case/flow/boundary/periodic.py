"""One of two boundaries that the mesh joins."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hmmflow.case.flow.boundary.base import BoundaryKind

if TYPE_CHECKING:
    from hmmflow.flow.problem import BoundaryCondition


class PeriodicKeys(BoundaryKind):
    periodic: str | None = None
    """The name of the boundary that is this one shifted. It needs no table of its own."""

    def condition(self, key: str, dimension: int) -> BoundaryCondition | None:
        return None
