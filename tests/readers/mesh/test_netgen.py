"""Netgen's captions, counts and boundary layers."""

import numpy as np
import pytest

import hmmflow
from hmmflow.flow.elements.quadrature import mesh_quadrature
from hmmflow.readers.mesh.read import read_mesh
from tests.case.gmsh_files import mesh_case
from tests.readers.mesh.samples import changed, elements, groups, refusal, sample

CHANNEL = """mesh3d
dimension
2
surfaceelements
2
2 1 0 0 3 1 2 3
2 1 0 0 3 1 3 4
volumeelements
0

   side  other  from  to
edgesegmentsgi2
4
3 0 1 2 -1 -1 1 0 1 0 1 1
2 0 2 3 -1 -1 1 0 2 0 2 1
3 0 3 4 -1 -1 1 0 3 0 3 1
1 0 4 1 -1 -1 1 0 4 0 4 1
points
4
0 0 0
2 0 0
2 1 0
0 1 0
endmesh
"""


def test_a_caption_needs_no_comment_sign(tmp_path):
    (path := tmp_path / "a.vol").write_text(CHANNEL)
    boundary = {"1": {"pressure": 24}, "2": {"outflow": True}, "3": {"velocity": [0, 0]}}
    result = hmmflow.run(mesh_case(path, boundary=boundary, degree=2), store=tmp_path / "s.zarr")
    assert result.summary["flow"]["flow_rates"]["2"] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("surfaceelements\n2", "surfaceelements\n3", "announces 3 lines, and has 2"),
        ("surfaceelements\n2", "surfaceelements\n1", "more lines than it announces"),
        ("edgesegmentsgi2", "edgesegmentsgi9", "the section `edgesegmentsgi9` is not read"),
        ("3 1 3 4", "3 1 3", "needs 3"),
        ("1 0 4 1 -1 -1 1 0 4 0 4 1", "1 0 4", "`1 0 4` of `edgesegmentsgi2` is too short"),
    ],
)
def test_a_table_is_never_read_in_part(old, new, cause):
    assert cause in refusal(changed(CHANNEL, old, new), "a.vol")


def test_a_boundary_layer_of_second_order_fills_its_box():
    """Netgen has put the layer's inner midside nodes at both ends onto the wall."""
    content = sample("boundary-layer.vol")
    cells = [(kind, at) for kind, _, at in elements(content, "a.vol") if kind.dimension == 3]
    assert {(kind.shape, kind.nodes) for kind, _ in cells} == {("prism", 15), ("tetrahedron", 10)}
    for points in (at for kind, at in cells if kind.shape == "prism"):
        edges = [[0, 1], [0, 2], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [3, 5], [4, 5]]
        assert points[6:] == pytest.approx(points[edges].mean(axis=1), abs=1e-9)
    assert {x for x, _, _ in groups(content, "a.vol", 2)["inlet"]} == {0}
    mesh = read_mesh(content, "a.vol").mesh
    assert np.sum(mesh_quadrature(mesh, 2).weights) == pytest.approx(2)
