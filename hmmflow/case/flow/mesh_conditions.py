"""One message for all the boundaries of a user's mesh that still need a condition."""

from __future__ import annotations

from collections.abc import Collection

from hmmflow.errors import InputError
from hmmflow.flow.elements.quadrature import ON_AXIS
from hmmflow.flow.mesh.cells import Mesh
from hmmflow.flow.mesh.topology import outer_sides, side_vertices


def refuse_open_boundaries(mesh: Mesh, given: Collection[str], axisymmetric: bool) -> None:
    """Raise `InputError` if several boundaries lack a condition, and name them all.

    `given` are the names that have one. A single omission and a misspelt name are left to
    `checked_domain`, whose messages say more about them.
    """
    if mesh.boundaries.keys() <= set(given) or (axisymmetric and mesh.nodes.shape[1] != 2):
        return
    is_open, sides = outer_sides(mesh)
    if not sides.keys() >= set(given):
        return
    if axisymmetric:
        radii = mesh.nodes[:, 1]
        is_open &= (radii[side_vertices(mesh)] > ON_AXIS * radii.max()).any(axis=1)
    for name in given:
        is_open[sides[name]] = False
    # Names may overlap, and a facet takes one condition. So names whose facets are all open
    # come first, and among them the small ones.
    needed = set()
    for name in sorted(sides, key=lambda at: (not is_open[sides[at]].all(), len(sides[at]))):
        if is_open[sides[name]].any():
            needed.add(name)
            is_open[sides[name]] = False
    if not needed or len(needed) + is_open.any() < 2:
        return
    listed = ", ".join(f"`{name}`" for name in sides if name in needed)
    fault = f"these boundaries have no condition: {listed}"
    remedy = (
        "Give each a table [flow.boundary.NAME] with one of `velocity`, `outflow`, `pressure`, "
        "`symmetry`, `slip_length` and `periodic`; a wall at rest is "
        f"`velocity = {[0] * mesh.nodes.shape[1]}`"
    )
    if is_open.any():
        fault += f". Another {is_open.sum()} boundary facets have no name"
        remedy += ". Name every part of the boundary, as by a physical group in Gmsh"
    raise InputError(fault, remedy, "flow.boundary")
