import contextlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmflow.errors import InputError
from hmmflow.flow.elements.quadrature import mesh_quadrature
from hmmflow.flow.mesh.cells import corners, node_shares
from hmmflow.flow.mesh.topology import outer_sides
from hmmflow.readers.mesh.read import read_mesh
from tests.readers.meshes.make import FOLDER, bend

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
CURVED = [
    *(f"{shape}-curved" for shape in SHAPES),
    "quadrilateral-incomplete",
    "hexahedron-incomplete",
    *(
        f"{kind}-{name}"
        for kind in ("mixed", "solids")
        for name in ("curved", "cubic", "cubic-incomplete")
    ),
    "solids-incomplete",
]
SQUARES = sorted(path.stem for path in FOLDER.glob("square-*.msh"))


def read_gmsh(content, name):
    return read_mesh(content, name).mesh


def content(name):
    return (FOLDER / f"{name}.msh").read_bytes()


def read(name):
    return read_gmsh(content(name), name)


def volume(mesh):
    return mesh_quadrature(mesh, 3).weights.sum()


def as_points(mesh, rows):
    return sorted(sorted(map(tuple, row)) for row in mesh.nodes[rows].tolist())


@pytest.mark.parametrize(
    "name", [*CURVED, *(f"{shape}-straight" for shape in [*SHAPES, "solids"]), "mixed"]
)
def test_cells_fill_the_domain_and_the_wall_is_all_their_outer_facets(name):
    mesh = read(name)
    assert volume(mesh) == pytest.approx(1, abs=1e-12)
    is_outer, boundaries = outer_sides(mesh)
    assert np.array_equal(boundaries["wall"], np.flatnonzero(is_outer))
    assert len(boundaries["wall"]) == len(mesh.boundaries["wall"])


def test_every_cell_keeps_its_type():
    assert [block.cell_type for block in read("mixed").blocks] == ["quadrilateral", "triangle"]
    counts = {"hexahedron": 1, "prism": 2, "pyramid": 1, "tetrahedron": 7}
    assert dict(read("solids-cubic").cell_type) == counts


@pytest.mark.parametrize("name", CURVED)
def test_every_node_of_a_curved_cell_is_where_basix_expects_it(name):
    mesh = read(name)
    for cell_type, _, cells in mesh.blocks:
        vertices = mesh.nodes[cells[:, : len(corners(cell_type))]]
        straight = node_shares(cell_type, mesh.order) @ (2 * vertices - bend(vertices))
        np.testing.assert_allclose(mesh.nodes[cells], bend(straight), atol=1e-9)


@pytest.mark.parametrize("name", SQUARES)
def test_every_way_of_saving_gives_the_same_mesh(name):
    mesh = read(name)
    assert (len(mesh.cells), mesh.nodes.shape, volume(mesh)) == (4, (5, 2), pytest.approx(1))
    assert {group: as_points(mesh, rows) for group, rows in mesh.boundaries.items()} == {
        "paroi fixée": [[(0, 0), (1, 0)], [(0, 1), (1, 1)]],
        "7": [[(0, 0), (0, 1)], [(0, 1), (1, 1)]],
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_mesh_saved_on_windows_is_the_same(encoding):
    text = content("square-4.1").decode().replace("\n", " \r\n")
    assert set(read_gmsh(text.encode(encoding), "a.msh").boundaries) == {"paroi fixée", "7"}


def test_cells_outside_the_named_fluid_and_its_boundaries_are_left_out():
    assert volume(read("lower-half")) == pytest.approx(0.5)


def test_a_dented_quadrilateral_is_cut_through_its_dent():
    mesh = read_gmsh(
        b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        b"$Nodes\n5\n1 0 0 0\n2 1 0.5 0\n3 2 0 0\n4 1 4 0\n5 2 4 0\n$EndNodes\n"
        b"$Elements\n3\n1 1 1 1 1 2\n2 3 1 1 1 2 3 4\n3 2 1 1 3 5 4\n$EndElements",
        "dent.msh",
    )
    assert volume(mesh) == pytest.approx(3.5 + 2)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("2.2-all", "Mesh.SaveAll"),
        ("4.0", "msh41"),
        ("no-cells-2d", "has no cells.*Physical Surface"),
        ("no-cells-3d", "no volume cells.*Physical Volume"),
        ("quartic", "Mesh.ElementOrder` to 3"),
    ],
)
def test_unusable_meshes_are_refused_with_the_remedy_and_in_silence(name, remedy, capfd):
    with pytest.raises(InputError, match=f"refused-{name}: .*{remedy}"):
        read(f"refused-{name}")
    assert capfd.readouterr() == ("", "")


def test_a_geometry_script_is_not_a_mesh():
    with pytest.raises(InputError, match="a geometry, not a mesh"):
        read_gmsh(b"Point(1) = {0, 0, 0};\n", "pipe.geo")


@pytest.mark.parametrize("name", SQUARES)
def test_a_file_cut_short_is_refused(name):
    whole = content(name)
    for length in range(0, whole.index(b"$EndElements"), 23):
        with pytest.raises(InputError):
            read_gmsh(whole[:length], name)


@pytest.mark.parametrize("count", [b"4000000", b"999999999999", b"-1", b"1e300"])
@pytest.mark.parametrize("section", [b"$Nodes\n", b"$Elements\n"])
@pytest.mark.parametrize("name", ["square-2.2", "square-2.2-binary", "square-4.1"])
def test_absurd_counts_are_refused_without_allocating(name, section, count):
    before, _, after = content(name).partition(section)
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            read_gmsh(before + section + count + after.lstrip(b"0123456789"), name)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@given(st.sampled_from(SQUARES), st.randoms(use_true_random=True))
def test_a_damaged_file_gives_a_mesh_or_an_input_error(name, random):
    damaged = bytearray(content(name))
    for _ in range(random.randint(1, 3)):
        damaged[random.randrange(len(damaged))] = random.choice(b"0123456789 -\n\0\x01\x7f\xff")
    with contextlib.suppress(InputError):
        mesh = read_gmsh(bytes(damaged), name)
        assert np.isfinite(mesh.nodes[mesh.cells]).all()
