"""The keywords and counts of Medit, SU2, UGRID and Gmsh."""

import pytest

from hmmflow.readers.mesh.read import read_mesh
from tests.readers.mesh.samples import changed, contents, groups, refusal

FILES = {
    "a.mesh": "MeshVersionFormatted 2\nDimension 2\nVertices\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
    "Triangles\n2\n1 2 3 9\n1 3 4 9\nEdges\n2\n1 2 1\n2 3 2\nEnd\n",
    "a.su2": "NDIME= 2\nNELEM= 2\n5 0 1 2 0\n5 0 2 3 1\nNPOIN= 4\n0 0 0\n1 0 1\n1 1 2\n0 1 3\n"
    "NMARK= 2\nMARKER_TAG= 1\nMARKER_ELEMS= 1\n3 0 1\nMARKER_TAG= 2\nMARKER_ELEMS= 1\n3 1 2\n",
    "a.msh": '$MeshFormat\n2.0 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 7 "1"\n$EndPhysicalNames\n'
    "$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 1 1 0\n$EndNodes\n"
    "$Elements\n3\n1 2 2 0 1 1 2 3\n2 1 2 7 1 1 2\n3 1 2 2 2 2 3\n$EndElements\n",
    "a.ugrid": "4 1 0 1 0 0 0\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 2 3\n7\n1 2 3 4\n",
}


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.mesh", "End", "RequiredEdges\n1\n1\nEnd"),
        ("a.mesh", "Edges", "Corners 2 1 2\nRidges 1 1\nTangents 1 1. 0.\nEdges"),
        ("a.mesh", "Vertices", 'Identifier\n"G = a, Triangles"\nGeometry\n"a.msh"\nVertices'),
        ("a.mesh", "\n", " "),
        ("a.su2", "NDIME= 2", "% a remark\nNZONE= 1\nIZONE= 1\nNDIME = 2"),
        ("a.su2", "NPOIN= 4", "NPOIN= 4 4"),
        ("a.su2", "3 1 2\n", "3 1 2\nFFD_NBOX= 1\nFFD_CORNER_POINTS= 1\n0.5 0.5\n"),
    ],
)
def test_what_leaves_the_mesh_as_it_is_is_skipped(name, old, new):
    text = changed(FILES[name], old, new)
    assert groups(text.encode(), name, 1) == {"1": {(0.5, 0, 0)}, "2": {(1, 0.5, 0)}}
    assert contents(text, name) == contents(FILES[name], name)


def test_a_name_in_gmsh_format_2_0_has_no_dimension():
    text = changed(FILES["a.msh"], '1 7 "1"', '7 "wall"')
    assert list(read_mesh(text.encode(), "a.msh").mesh.boundaries) == ["wall", "2"]


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("a.mesh", "End", "Polygons\n0\nEnd", "the keyword Polygons is not read"),
        ("a.mesh", "Triangles", "Triangle", "the keyword Triangle is not read"),
        ("a.mesh", "End", "Edges\n1\n3 4 3\nEnd", "the keyword Edges twice"),
        ("a.mesh", "Triangles\n2", "Triangles\n1", "Triangles announces 1 rows of 4 numbers"),
        ("a.su2", "NELEM= 2", "NELEM= 1", "NELEM announces 1 lines, and has 2"),
        ("a.su2", "NMARK= 2", "NMARK= 3", "NMARK announces 3 markers, and it has 2"),
        ("a.su2", "NMARK", "NFACE= 0\nNMARK", "the keyword NFACE is not read"),
        ("a.su2", "TAG= 2", "TAG= SEND_RECEIVE", "the marker SEND_RECEIVE is not read"),
        ("a.su2", "5 0 2 3 1", "22 0 2 3 1 1 1", "the type 22"),
        ("a.ugrid", "1 2 3 4\n", "1 2 3\n", "announce 27 numbers, and it has 26"),
        ("a.msh", '"1"', "wall", "$PhysicalNames is damaged"),
        ("a.msh", "$Elements", "$Nodes\n0\n$EndNodes\n$Elements", "several different sections"),
    ],
)
def test_what_is_not_read_is_refused_by_name(name, old, new, cause):
    assert cause in refusal(changed(FILES[name], old, new), name)
