"""A flow in the user's own geometry."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Literal

from pydantic import Field

from hmmflow.case.flow.base import Flow
from hmmflow.case.flow.boundary import Boundary
from hmmflow.case.flow.formula import Formula, vector
from hmmflow.case.input_file import InputFile
from hmmflow.errors import InputError
from hmmflow.flow.mesh.cells import Mesh
from hmmflow.flow.problem import Problem
from hmmflow.settings import Positive


class MeshFlow(Flow):
    """Any geometry, from a Gmsh file with a physical group for each boundary."""

    kind: Literal["mesh"]
    """A geometry from a file."""
    mesh: InputFile
    """A Gmsh file of triangles, quadrilaterals, tetrahedra or hexahedra, of order 1 or 2."""
    scale: Positive = 1.0
    """The mesh's unit of length: 1e-9 for a mesh in nanometres and a case in SI. Formulas and
    results use the scaled coordinates."""
    boundary: dict[str, Boundary] = Field(default_factory=dict)
    """A table for each physical group on the boundary."""
    body_force: tuple[Formula, ...] | None = None
    """Per volume: a number or a formula for each axis."""

    @property
    def dimension(self) -> int:
        return _read(self.mesh).nodes.shape[1]

    def layout(self) -> Problem:

        mesh, dimension = _read(self.mesh), self.dimension
        conditions = {
            name: each.condition(f"flow.boundary.{name}", dimension)
            for name, each in self.boundary.items()
        }
        pairs: list[tuple[str, str]] = []
        for name, each in self.boundary.items():
            if each.periodic is not None and (each.periodic, name) not in pairs:
                pairs.append((name, each.periodic))
        scaled = replace(mesh, nodes=self.scale * mesh.nodes)
        held = {name: condition for name, condition in conditions.items() if condition}
        force = vector(self.body_force, dimension, "flow.body_force")
        return Problem(scaled, self.velocity_degree, held, periodic=pairs, body_force=force)


@lru_cache(maxsize=1)
def _read(file: InputFile) -> Mesh:
    from hmmflow.readers.gmsh import read_gmsh

    try:
        return read_gmsh(file.content, file.name)
    except InputError as error:
        raise error.located(key="flow.mesh") from None
