"""Writes the gzipped meshes in this folder. Needs gmsh and netgen-mesher; the tests do not.

`channel` is 2 × 1. `layer` is 2 × 1 × 1, of a hexahedron and prisms; `no-pyramids` has tetrahedra
on the prisms, and `solids` on both. All edges are straight.
"""

import gzip
from contextlib import chdir
from pathlib import Path

FOLDER = Path(__file__).parent


def save(write, name):
    with chdir(FOLDER):  # some formats record the path
        write(name)
    path = FOLDER / name

    (FOLDER / f"{name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    path.unlink()


def name_groups(dimension):
    """1: the inlet at x = 0. 2: the outlet at x = 2. 3: the walls."""
    cells = gmsh.model.getEntities(dimension)
    outer = [tag for _, tag in gmsh.model.getBoundary(cells, oriented=False)]
    places = [round(gmsh.model.occ.getCenterOfMass(dimension - 1, tag)[0], 6) for tag in outer]
    for number, name in enumerate(("entrée", "outlet", "walls"), 1):
        tags = [
            tag for tag, x in zip(outer, places, strict=True) if {0: 1, 2: 2}.get(x, 3) == number
        ]
        gmsh.model.addPhysicalGroup(dimension - 1, tags, number, name)
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in cells], 4, "fluid")


def channel():
    gmsh.clear()
    gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
    gmsh.model.occ.synchronize()
    name_groups(2)
    gmsh.model.mesh.generate(2)
    for suffix in ("msh", "inp", "med", "su2", "mesh", "bdf", "vtk"):
        save(gmsh.write, f"channel.{suffix}")
    gmsh.model.mesh.setOrder(2)
    for suffix in ("inp", "su2", "mesh"):
        save(gmsh.write, f"channel-second.{suffix}")


def block(name, suffixes):
    """`suffixes` are those for first order, for incomplete cells and for complete ones."""
    gmsh.clear()
    occ = gmsh.model.occ
    occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])
    made = occ.extrude([(2, 1), (2, 2)], 0, 0, 1, [1], recombine=True)
    tops = {"layer": [], "no-pyramids": [made[6]], "solids": [made[0], made[6]]}[name]
    occ.extrude(tops, 0, 0, 1)
    occ.synchronize()
    gmsh.model.mesh.setTransfiniteAutomatic([(2, 1)])
    name_groups(3)
    gmsh.model.mesh.generate(3)
    for kind, formats in zip(("", "-incomplete", "-complete"), suffixes, strict=True):
        gmsh.model.mesh.setOrder(1)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", kind == "-incomplete")
        gmsh.model.mesh.setOrder(2 if kind else 1)
        for suffix in formats.split():
            save(gmsh.write, f"{name}{kind}.{suffix}")


def with_netgen():
    from netgen import occ

    face, box = occ.Rectangle(2, 1).Face(), occ.Box((0, 0, 0), (2, 1, 2))
    for name, shape, sides, options in (
        ("channel", face, face.edges, {}),
        ("channel-quadrilaterals", face, face.edges, {"quad_dominated": True}),
        ("box", box, box.faces, {}),
    ):
        sides.name, sides.Min(occ.X).name, sides.Max(occ.X).name = "walls", "entrée", "outlet"
        mesh = occ.OCCGeometry(shape, dim=2 if shape is face else 3).GenerateMesh(maxh=2, **options)
        mesh.SecondOrder()
        save(mesh.Save, f"{name}.vol")


def boundary_layer():
    from netgen import occ
    from netgen.meshing import BoundaryLayerParameters

    box = occ.Box((0, 0, 0), (2, 1, 1))
    box.faces.name, box.faces.Min(occ.X).name, box.faces.Max(occ.X).name = "wall", "inlet", "outlet"
    ends = {"project_boundaries": "inlet|outlet", "disable_curving": False}
    layer = BoundaryLayerParameters("wall", [0.02, 0.03], new_material="layer", **ends)
    mesh = occ.OCCGeometry(box).GenerateMesh(maxh=2, boundary_layers=[layer])
    mesh.SecondOrder()
    save(mesh.Save, "boundary-layer.vol")


if __name__ == "__main__":
    import gmsh

    gmsh.initialize()
    for option, value in {
        "General.Terminal": 0,
        "Mesh.MeshSizeMin": 2,
        "Mesh.SaveElementTagType": 2,
    }.items():
        gmsh.option.setNumber(option, value)
    channel()
    block("layer", ("msh", "msh", "msh"))
    block("no-pyramids", ("", "msh inp bdf vtk", "msh med vtk"))
    block("solids", ("msh su2 inp med bdf vtk", "msh med bdf", "msh"))
    with_netgen()
    boundary_layer()
