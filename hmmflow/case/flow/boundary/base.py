"""What every kind of boundary provides."""

from __future__ import annotations

from abc import abstractmethod

from hmmflow.flow.problem import BoundaryCondition
from hmmflow.settings import Section


class BoundaryKind(Section):
    """The keys of one kind. Each needs a default, since a table may be of another kind."""

    @abstractmethod
    def condition(self, key: str, dimension: int) -> BoundaryCondition | None:
        """What the solver is to hold there; None for nothing. `key` names the table in errors."""
