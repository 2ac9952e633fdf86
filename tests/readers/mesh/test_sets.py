"""Boundaries from the surfaces, side sets and node sets of Abaqus and Exodus."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file

from hmmflow.errors import InputError
from hmmflow.readers.mesh.read import read_mesh
from tests.flow.meshes import unit_box
from tests.readers.mesh.samples import elements, groups

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
CELLS = {
    "hexahedron": CUBE,
    "tetrahedron": [(0, 0, 0), (3, 0, 0), (0, 3, 0), (0, 0, 3)],
    "prism": [(0, 0, 0), (3, 0, 0), (0, 3, 0), (0, 0, 3), (3, 0, 3), (0, 3, 3)],
}
CAE = """*Heading
** Job name: duct
*Part, name=Duct
*Node
 1, 0., 0.
 2, 1.D0, 0.
 3, 2., 0.
*Node
 4, , 1.
 5, 1., 1.
 6, 2., 1.
*Element, type=CPE4R
 7, 1, 2, 5, 4
** a comment between rows
 8, 2, 3,
    6, 5
*End Part
*Assembly, name=Assembly
*Instance, name=Duct-1, part=Duct
 10., 0., 0.
*End Instance
*Node
 1, 5., 5., 5.
*Nset, nset="Way in", instance=Duct-1
 1, 4
*Elset, elset="Way in", instance=Duct-1
 7,
*Elset, elset=_Walls_S1, internal, instance=Duct-1, generate
 7, 8, 1
*Surface, type=ELEMENT, name=Walls
_WALLS_S1, S1
_Walls_S1, S3
*Surface, name=Out
Duct-1.8, S2
*End Assembly
"""


def rows(table):
    return "".join(f"{at}, {', '.join(map(str, row))}\n" for at, row in enumerate(table, 1))


def test_a_file_as_abaqus_cae_writes_it():
    assert groups(CAE.encode(), "a.inp", 1) == {
        "Way in": {(10, 0.5, 0)},
        "Out": {(12, 0.5, 0)},
        "Walls": {(x, y, 0) for x in (10.5, 11.5) for y in (0, 1)},
    }
    assert read_mesh(CAE.encode(), "a.inp").zones == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*End Part", "*INCLUDE, INPUT=b.inp", "refers to another file"),
        ("*End Part", "*Node, input=b.inp", "refers to another file"),
        ("*End Part", "*NGEN\n1, 3", "generates or moves"),
        ("*End Part", "*Node, system=C\n9, 1, 90", "SYSTEM=C is not read"),
        ("*End Part", "*Part, name=Other", "several parts"),
        ("*End Instance", "0, 0, 0, 0, 0, 1, 90\n*End Instance", "rotated"),
        ("CPE4R", "CAX4", "type CAX4"),
        ("CPE4R", "CPE3", "does not have 3 nodes"),
        ("_WALLS_S1", "other", "the set 'other'"),
        (" 7, 8, 1", " 7, 2000000000, 1", "runs from 7"),
        (" 6, 2., 1.\n", "", "a node that is not listed"),
    ],
)
def test_abaqus_input_that_cannot_be_read_rightly_is_refused(old, new, message):
    with pytest.raises(InputError, match=f"^a.inp: .*{message}"):
        read_mesh(CAE.replace(old, new).encode(), "a.inp")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(["triangle", "tetrahedron"]), st.integers(1, 3), st.integers(0, 2**32))
def test_node_sets_give_each_facet_to_its_own_boundary(shape, count, seed):
    """The walls hold all the nodes of the facets in the corners of the inlet and the outlet."""
    mesh = unit_box(shape, count + 1)
    tags = np.random.default_rng(seed).permutation(len(mesh.nodes))
    walls = np.vstack([at for name, at in mesh.boundaries.items() if name[0] != "x"])
    named = {"x0": mesh.boundaries["x0"], "x1": mesh.boundaries["x1"], "walls": walls}
    text = f"*NODE, NSET=all\n{rows(mesh.nodes[np.argsort(tags)])}"
    text += (
        f"*ELEMENT, TYPE={'CPS3' if shape == 'triangle' else 'C3D4'}\n{rows(tags[mesh.cells] + 1)}"
    )
    for name, facets in named.items():
        text += f"*NSET, NSET={name}\n{', '.join(map(str, np.unique(tags[facets]) + 1))}\n"
    points = np.pad(mesh.nodes, [(0, 0), (0, 3 - mesh.nodes.shape[1])])
    assert groups(text.encode(), "a.inp", mesh.nodes.shape[1] - 1) == {
        name: set(map(tuple, points[facets].mean(axis=1).round(5).tolist()))
        for name, facets in named.items()
    }


def exodus(path, points, blocks, side_sets=(), node_sets=(), hdf5=False):
    """A block is (type, nodes), a side set (name, elements, sides), a node set (name, nodes)."""
    arrays = dict(zip(("coordx", "coordy", "coordz"), np.array(points, float).T, strict=False))
    for kind, listed, keys in (
        ("eb", blocks, ["connect"]),
        ("ss", side_sets, ["elem_ss", "side_ss"]),
        ("ns", node_sets, ["node_ns"]),
    ):
        for at, (_, *tables) in enumerate(listed, 1):
            arrays |= {f"{k}{at}": np.array(t, "i4") for k, t in zip(keys, tables, strict=True)}
        if listed:
            arrays[f"{kind}_prop1"] = 10 * np.arange(1, len(listed) + 1, dtype="i4")
            names = ["" if kind == "eb" else each[0] for each in listed]
            arrays[f"{kind}_names"] = np.array(names, "S33").view("S1").reshape(-1, 33)
    with h5py.File(path, "w") if hdf5 else netcdf_file(path, "w", version=2) as file:
        for name, array in arrays.items():
            kind = np.bytes_(blocks[int(name[7:]) - 1][0] if "connect" in name else "-")
            if hdf5:
                file.create_dataset(name, data=array).attrs["elem_type"] = kind
                continue
            for axis, size in enumerate(array.shape):
                file.createDimension(f"{name}_{axis}", size)
            variable = file.createVariable(name, array.dtype, [*file.dimensions][-array.ndim :])
            variable[:], variable.elem_type = array, bytes(kind)
    return path.read_bytes()


@pytest.mark.parametrize(
    ("shape", "kind", "centres"),
    [
        ("hexahedron", "C3D8", ["110", "112", "101", "211", "121", "011"]),
        ("hexahedron", "HEX8", ["101", "211", "121", "011", "110", "112"]),
        ("tetrahedron", "C3D4", ["220", "202", "222", "022"]),
        ("tetrahedron", "TETRA", ["202", "222", "022", "220"]),
        ("prism", "C3D6", ["220", "226", "303", "333", "033"]),
        ("prism", "WEDGE6", ["303", "333", "033", "220", "226"]),
    ],
)
def test_sides_have_the_numbers_of_their_format(tmp_path, shape, kind, centres):
    """Each side is named by twice its centre."""
    points, sides = CELLS[shape], list(enumerate(centres, 1))
    cell = [range(1, len(points) + 1)]
    if kind.startswith("C3D"):
        text = f"*NODE\n{rows(points)}*ELEMENT, TYPE={kind}\n{rows(cell)}"
        text += "".join(f"*SURFACE, NAME={name}\n1, S{at}\n" for at, name in sides)
        found = groups(text.encode(), "a.inp", 2)
    else:
        side_sets = [(name, [1], [at]) for at, name in sides]
        found = groups(exodus(tmp_path / "a", points, [(kind, cell)], side_sets), "a.e", 2)
    assert found == {name: {tuple(int(x) / 2 for x in name)} for name in centres}


@pytest.mark.parametrize(("kind", "skipped", "hdf5"), [("QUAD4", 0, False), ("SHELL4", 2, True)])
def test_exodus_counts_elements_through_its_blocks(tmp_path, kind, skipped, hdf5):
    points = [(x, y, 0) for y in (0, 1) for x in (0, 1, 2)]
    blocks = [(kind, [[1, 2, 5, 4]]), (kind, [[2, 3, 6, 5]])]
    side_sets = [("out", [2], [2 + skipped]), ("", [1, 2], [1 + skipped] * 2)]
    content = exodus(tmp_path / "a", points, blocks, side_sets, [("in", [1, 4])], hdf5)
    assert groups(content, "a.exo", 1) == {
        "in": {(0, 0.5, 0)},
        "out": {(2, 0.5, 0)},
        "20": {(0.5, 0, 0), (1.5, 0, 0)},
    }
    assert read_mesh(content, "a.exo").zones == ["10", "zone_20"]


def test_an_exodus_hexahedron_has_its_upright_edges_before_its_top(tmp_path):
    def points(words):
        return [[int(x) / 2 for x in word] for word in words.split()]

    own = points("100 210 120 010 001 201 221 021 102 212 122 012 111 110 112 011 211 101 121")
    gmsh = points("100 010 001 210 201 120 221 021 102 012 212 122 110 101 011 211 121 112 111")
    content = exodus(tmp_path / "a", CUBE + own, [("HEX27", [range(1, 28)])], [("s", [1], [1])])
    assert next(elements(content, "a.g"))[2][8:].tolist() == gmsh
