"""A flow in the user's own geometry."""

from __future__ import annotations

import json
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hmmflow.case.flow.base import Flow
from hmmflow.case.flow.boundary import Boundary
from hmmflow.case.flow.formula import Formula, vector
from hmmflow.case.input_file import InputFile
from hmmflow.errors import InputError, locating
from hmmflow.flow.problem import Problem, TargetQuantity, Wall
from hmmflow.settings import OneOrMany, Positive

if TYPE_CHECKING:
    from hmmflow.flow.results.solution import FlowSolution
    from hmmflow.readers.mesh.zones import ZonedMesh

_LEADING_WALLS = 3
"""How many walls have their force among the leading results."""


class MeshFlow(Flow):
    """Any geometry, from a mesh file with a name or a number for each boundary."""

    kind: Literal["mesh"]
    """A geometry from a file."""
    mesh: InputFile
    """A mesh from Gmsh, or in [another format](meshes.md), perhaps compressed. One layer of
    cells along z is read as 2D, unless its front or back has a condition."""
    zones: OneOrMany[str] | None = None
    """The physical groups of cells that hold fluid, if the mesh has several. Where the fluid meets
    another, that is a wall at rest with the other's name."""
    scale: Positive = 1.0
    """The mesh's unit of length: 1e-9 for a mesh in nanometres and a case in SI. Formulas and
    results use the scaled coordinates."""
    axisymmetric: bool = False
    """Revolve a 2D mesh about the x axis, so that y ≥ 0 is the radius. The axis needs no condition.
    Forces and flow rates are those of the whole body. There is no swirl."""
    boundary: dict[str, Boundary] = Field(default_factory=dict)
    """A table for each physical group on the boundary."""
    body_force: tuple[Formula, ...] | None = None
    """Per volume: a number or a formula for each axis."""

    @property
    def dimension(self) -> int:
        return self._file.mesh.nodes.shape[1]

    @property
    def _file(self) -> ZonedMesh:
        partners = (each.periodic for each in self.boundary.values() if each.periodic)
        return _read(self.mesh, self.zones, frozenset((*self.boundary, *partners)))

    def notes(self) -> list[str]:
        """What the user should know of how the case was read."""
        if not self._file.is_layer:
            return []
        totals = "those of the whole body of revolution" if self.axisymmetric else "per unit depth"
        return [
            f"{self.mesh.name} is one cell thick, and its front and back have no condition, so it "
            "was read as 2D.",
            f"Forces and flow rates are {totals}.",
        ]

    def layout(self) -> Problem:
        if not (notes := self.notes()):
            return self._layout()
        try:
            return self._layout()
        except InputError as error:  # such as a velocity with three components
            remedy = ". ".join(filter(None, [error.remedy.rstrip("."), notes[0]]))
            raise InputError(error.problem, remedy, error.key, error.file) from None

    def _layout(self) -> Problem:
        from hmmflow.case.flow.mesh_conditions import refuse_open_boundaries
        from hmmflow.flow.mesh.rounding import with_round_walls

        (mesh, zones, interfaces, _), dimension = self._file, self.dimension
        if self.zones is None and len(zones) > 1:
            remedy = f"List those that hold fluid, from {json.dumps(zones, ensure_ascii=False)}"
            raise InputError(f"{self.mesh.name} has several zones of cells", remedy, "flow.zones")
        pairs: list[tuple[str, str]] = []
        for name, each in self.boundary.items():
            if each.periodic is not None and (each.periodic, name) not in pairs:
                pairs.append((name, each.periodic))
        given = [
            name
            for name, each in self.boundary.items()
            if name not in mesh.boundaries or (each.model_fields_set and not each.is_of_heat_alone)
        ]
        partners = [partner for _, partner in pairs]
        refuse_open_boundaries(mesh, [*given, *partners, *interfaces], self.axisymmetric)
        conditions = dict.fromkeys(interfaces, Wall()) | {
            name: each.condition(f"flow.boundary.{name}", dimension)
            for name, each in self.boundary.items()
            if not (name in interfaces and each.is_of_heat_alone)
        }
        slipping = [name for name, c in conditions.items() if isinstance(c, Wall) and c.slip_length]
        scaled = with_round_walls(replace(mesh, nodes=self.scale * mesh.nodes), slipping)
        held = {name: condition for name, condition in conditions.items() if condition}
        force = vector(self.body_force, dimension, "flow.body_force")
        return Problem(scaled, self.velocity_degree, held, periodic=pairs, body_force=force)

    def leading_quantities(self, flow: FlowSolution) -> list[TargetQuantity]:
        """Return the flow rate, if a pressure or a force drives it, and the forces on walls."""
        mesh, rates = self._file.mesh, flow.flow_rates
        leading, outlet = super().leading_quantities(flow), max(rates, key=rates.__getitem__)
        openings = [each for each in self.boundary.values() if each.pressure is not None]
        if rates[outlet] and (self.body_force or openings):
            leading.append(TargetQuantity("flow_rate", outlet))
        others = {name for name, each in self.boundary.items() if not each.is_wall}
        walls = [
            name
            for name, force in flow.forces.items()
            if name not in others and any(force) and not rates[name]
        ]
        walls.sort(key=lambda name: np.ptp(mesh.nodes[mesh.boundaries[name].ravel()], axis=0).max())
        for name in walls[:_LEADING_WALLS]:
            sizes = np.abs(flow.forces[name]) * ~self._mirrored_axes(name)
            leading.append(TargetQuantity("force", name, axis=int(sizes.argmax())))
        return list(dict.fromkeys(leading))

    def _mirrored_axes(self, wall: str) -> NDArray[np.bool_]:
        """Mark the axes normal to a symmetry plane that cuts the wall. Forces along them cancel."""
        mesh = self._file.mesh
        planes = [mesh.boundaries[name] for name, each in self.boundary.items() if each.symmetry]
        is_mirrored = np.zeros(mesh.nodes.shape[1], dtype=bool)
        for facets in planes:
            touching = facets[np.isin(facets, mesh.boundaries[wall]).any(axis=1)]
            spans = np.ptp(mesh.nodes[touching], axis=1)
            is_mirrored |= (spans < 1e-6 * spans.max(axis=1, keepdims=True)).any(axis=0)
        return is_mirrored


@lru_cache(maxsize=1)
def _read(file: InputFile, zones: tuple[str, ...] | None, held: frozenset[str]) -> ZonedMesh:
    from hmmflow.readers.mesh.read import read_mesh

    with locating(key="flow.mesh"):
        return read_mesh(file.content, file.name, zones, held)
