"""`[flow.boundary.NAME]`: the condition on one named boundary of a mesh, one kind to a file."""

from __future__ import annotations

from hmmflow.case.flow.boundary.base import BoundaryKind
from hmmflow.case.flow.boundary.heat import HeatKeys
from hmmflow.case.flow.boundary.opening import OpeningKeys
from hmmflow.case.flow.boundary.periodic import PeriodicKeys
from hmmflow.case.flow.boundary.symmetry import SymmetryKeys
from hmmflow.case.flow.boundary.wall import WallKeys
from hmmflow.errors import InputError
from hmmflow.flow.problem import BoundaryCondition


class Boundary(PeriodicKeys, SymmetryKeys, OpeningKeys, WallKeys, HeatKeys):
    """The keys of every kind of boundary. A table uses those of one kind, and those of heat."""

    @property
    def is_wall(self) -> bool:
        return not (self.outflow or self.symmetry or self.periodic) and self.pressure is None

    @property
    def is_of_heat_alone(self) -> bool:
        return bool(self.model_fields_set) and self.model_fields_set <= HeatKeys.model_fields.keys()

    def condition(self, key: str, dimension: int) -> BoundaryCondition | None:
        """Raises `InputError` unless the table at `key` sets just one kind's keys."""
        given = self.model_dump(exclude_defaults=True)
        chosen = {
            kind: name
            for kind in reversed(Boundary.__bases__)
            if issubclass(kind, BoundaryKind)
            for name in reversed(kind.model_fields)
            if name in given
        }
        if len(chosen) != 1:
            clash = f"{' and '.join(chosen.values())} exclude each other"
            keys = (name for name in Boundary.model_fields if name not in HeatKeys.model_fields)
            remedy = f"Give one of {', '.join(keys)}"
            raise InputError(clash if chosen else "it has no condition", remedy, key)
        return next(iter(chosen)).condition(self, key, dimension)
