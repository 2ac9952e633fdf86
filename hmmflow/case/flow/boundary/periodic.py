"""One of two boundaries that the mesh joins."""

from __future__ import annotations

from hmmflow.case.flow.boundary.base import BoundaryKind
from hmmflow.flow.problem import BoundaryCondition


class PeriodicKeys(BoundaryKind):
    periodic: str | None = None
    """The name of the boundary that is this one shifted or rotated. It needs no table of its
    own."""

    def condition(self, key: str, dimension: int) -> BoundaryCondition | None:
        return None
