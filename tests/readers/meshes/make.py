"""Writes the meshes in this folder. Needs the gmsh package; the tests do not.

Curved meshes are the unit square or cube under `bend`, a quadratic map that second-order cells
hold exactly.
"""

from collections import Counter
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
SOLIDS = {
    5: [[0, 1, 4, 3, 6, 7, 10, 9]],
    6: [[1, 2, 5, 7, 8, 11], [1, 5, 4, 7, 11, 10]],
    7: [[6, 7, 10, 9, 12]],
    4: [
        [9, 10, 12, 14],
        [7, 8, 11, 13],
        [7, 11, 10, 13],
        [7, 10, 12, 13],
        [10, 11, 13, 15],
        [10, 12, 14, 13],
        [10, 13, 14, 15],
    ],
}
"""By Gmsh's number of the type."""


def bend(points):
    """Adds 0.2 y^2 to x, which keeps y, z and every volume."""
    bent = np.array(points, dtype=float)
    bent[..., 0] += 0.2 * bent[..., 1] ** 2
    return bent


def save(name, **options):
    options = {"MshFileVersion": 4.1, "Binary": 0, "SaveAll": 0, "SaveParametric": 0} | options
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(str(FOLDER / f"{name}.msh"))


def unit_box(dimension, recombine=False, fluid=True):
    gmsh.clear()
    if dimension == 2:
        gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    else:
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    sides = [tag for _, tag in gmsh.model.getEntities(dimension - 1)]
    gmsh.model.addPhysicalGroup(dimension - 1, sides, name="wall")
    if fluid:
        gmsh.model.addPhysicalGroup(dimension, [1], name="fluid")
    if recombine:
        gmsh.model.mesh.setTransfiniteAutomatic()
    gmsh.model.mesh.generate(dimension)


def curve(incomplete=False, order=2):
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.setOrder(order)
    tags, points, _ = gmsh.model.mesh.getNodes()
    for tag, point in zip(tags, bend(points.reshape(-1, 3)), strict=True):
        gmsh.model.mesh.setNode(tag, point, [])


def cell_types():
    for name, dimension, recombine in [
        ("triangle", 2, False),
        ("quadrilateral", 2, True),
        ("tetrahedron", 3, False),
        ("hexahedron", 3, True),
    ]:
        unit_box(dimension, recombine)
        save(f"{name}-straight", MshFileVersion=2.2)
        for incomplete in {False, recombine}:
            unit_box(dimension, recombine)
            curve(incomplete)
            save(f"{name}-{'incomplete' if incomplete else 'curved'}", MshFileVersion=2.2)


def formats():
    """One square at z = 3: periodic, with overlapping groups, sparse tags and a stray point."""
    gmsh.clear()
    gmsh.model.occ.addRectangle(0, 0, 3, 1, 1)
    gmsh.model.occ.addPoint(5, 5, 5)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(1, [1, -3], tag=1, name="paroi fixée")
    gmsh.model.addPhysicalGroup(1, [3, 4], tag=7)
    gmsh.model.addPhysicalGroup(2, [1], tag=1, name="fluid")
    gmsh.model.addPhysicalGroup(2, [1], tag=2, name="all")
    gmsh.model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 1, *np.eye(4)[1:].ravel()])
    gmsh.model.mesh.generate(2)
    tags = gmsh.model.mesh.getNodes()[0]
    gmsh.model.mesh.renumberNodes(tags, 1000 - 7 * tags)
    for version in (2.2, 4.1):
        save(f"square-{version}", MshFileVersion=version)
        save(f"square-{version}-binary", MshFileVersion=version, Binary=1)
    save("square-all", SaveAll=1)
    save("square-parametric", SaveParametric=1, Binary=1)
    save("refused-2.2-all", MshFileVersion=2.2, SaveAll=1)
    save("refused-4.0", MshFileVersion=4.0)
    gmsh.model.mesh.partition(2)
    save("square-partitioned")


def halves():
    """The unit square as two surfaces, the upper one recombined."""
    gmsh.clear()
    lower, upper = (gmsh.model.occ.addRectangle(0, y, 0, 1, 0.5) for y in (0, 0.5))
    gmsh.model.occ.fragment([(2, lower)], [(2, upper)])
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setTransfiniteAutomatic([(2, upper)])
    gmsh.model.mesh.generate(2)
    for name, surfaces in (("lower-half", [lower]), ("mixed", [lower, upper])):
        gmsh.model.removePhysicalGroups()
        sides = gmsh.model.getBoundary([(2, tag) for tag in surfaces], oriented=False)
        gmsh.model.addPhysicalGroup(1, [tag for _, tag in sides], tag=1, name="wall")
        gmsh.model.addPhysicalGroup(2, [lower])
        save(name, SaveAll=1)
    curve()
    save("mixed-curved", SaveAll=1)
    for name, incomplete in (("cubic", False), ("cubic-incomplete", True)):
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(2)
        curve(incomplete, 3)
        save(f"mixed-{name}", SaveAll=1)


def all_types():
    """The unit cube as a hexahedron beside two prisms, under a pyramid and tetrahedra."""
    points = [[x, y, z] for z in (0, 0.5) for y in (0, 1) for x in (0, 0.5, 1)]
    points += [[0, 0, 1], [1, 0, 1], [0, 1, 1], [1, 1, 1]]
    for name, order, incomplete, version in [
        ("straight", 1, False, 4.1),
        ("curved", 2, False, 2.2),
        ("incomplete", 2, True, 4.1),
        ("cubic", 3, False, 4.1),
        ("cubic-incomplete", 3, True, 2.2),
    ]:
        gmsh.clear()
        gmsh.model.addDiscreteEntity(2, 1)
        gmsh.model.addDiscreteEntity(3, 1)
        gmsh.model.mesh.addNodes(3, 1, range(1, len(points) + 1), np.ravel(points))
        for code, cells in SOLIDS.items():
            gmsh.model.mesh.addElementsByType(1, code, [], np.ravel(cells) + 1)
        sides = [
            face
            for code in SOLIDS
            for size in (3, 4)
            for face in gmsh.model.mesh.getElementFaceNodes(code, size).reshape(-1, size).tolist()
        ]
        faces = Counter(map(frozenset, sides))
        for face in (each for each in sides if faces[frozenset(each)] == 1):
            gmsh.model.mesh.addElementsByType(1, len(face) - 1, [], face)
        gmsh.model.addPhysicalGroup(2, [1], name="wall")
        gmsh.model.addPhysicalGroup(3, [1], name="fluid")
        if order > 1:
            curve(incomplete, order)
        save(f"solids-{name}", MshFileVersion=version)


def round_shapes():
    """A pipe of curved prisms, and an annulus of cubic triangles and quadrilaterals."""
    gmsh.clear()
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.3)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
    gmsh.model.occ.addDisk(0, 0, 0, 0.5, 0.5)
    outlet, _, wall = gmsh.model.occ.extrude([(2, 1)], 0, 0, 2, [1], recombine=True)
    gmsh.model.occ.synchronize()
    for name, tag in (("inlet", 1), ("outlet", outlet[1]), ("wall", wall[1])):
        gmsh.model.addPhysicalGroup(2, [tag], name=name)
    gmsh.model.addPhysicalGroup(3, [1], name="fluid")
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    save("pipe")

    gmsh.clear()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.7)
    gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 0)
    circles = [gmsh.model.occ.addCircle(0, 0, 0, radius) for radius in (2, 1)]
    gmsh.model.occ.addPlaneSurface([gmsh.model.occ.addCurveLoop([each]) for each in circles])
    gmsh.model.occ.synchronize()
    for name, tag in zip(("outer", "inner"), circles, strict=True):
        gmsh.model.addPhysicalGroup(1, [tag], name=name)
    gmsh.model.addPhysicalGroup(2, [1], name="fluid")
    gmsh.model.mesh.setRecombine(2, 1)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(3)
    save("annulus")


def refused():
    for dimension in (2, 3):
        unit_box(dimension, fluid=False)
        save(f"refused-no-cells-{dimension}d", MshFileVersion=2.2)
    unit_box(2)
    gmsh.model.mesh.setOrder(4)
    save("refused-quartic", MshFileVersion=2.2)


if __name__ == "__main__":
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 2)
    for write in (cell_types, formats, halves, refused, all_types, round_shapes):
        write()
