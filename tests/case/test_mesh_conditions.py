"""The boundaries that lack a condition are named together."""

from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.case.flow.mesh import MeshFlow
from hmmflow.errors import InputError
from tests.case.gmsh_files import mesh_case, write_msh
from tests.flow.meshes import unit_box

SQUARE = unit_box("triangle", 2)
WALL = {"velocity": [0, 0]}


def refusal(folder, boundary, mesh=SQUARE, **keys):
    path = write_msh(folder / "m.msh", mesh)
    with pytest.raises(InputError) as caught:
        MeshFlow(kind="mesh", mesh=path, boundary=boundary, **keys).domain(1.0)
    return caught.value.problem


@pytest.mark.parametrize(
    ("boundary", "keys", "listed"),
    [
        ({}, {}, "`x0`, `x1`, `y0`, `y1`"),
        ({"x1": WALL}, {}, "`x0`, `y0`, `y1`"),
        ({"x0": {"periodic": "x1"}, "y0": {}, "y1": {"temperature": 1}}, {}, "`y0`, `y1`"),
        ({"x0": WALL}, {"axisymmetric": True}, "`x1`, `y1`"),
    ],
)
def test_all_boundaries_without_a_condition_are_listed(tmp_path, boundary, keys, listed):
    assert refusal(tmp_path, boundary, **keys) == f"these boundaries have no condition: {listed}"


def test_check_lists_them_in_one_message(tmp_path):
    case = mesh_case(write_msh(tmp_path / "m.msh", SQUARE), boundary={"x1": {"outflow": True}})
    with pytest.raises(InputError, match="no condition: `x0`, `y0`, `y1`"):
        hmmflow.check(case)


def test_a_name_that_only_repeats_others_is_not_asked_for(tmp_path):
    names = {"all": np.vstack([*SQUARE.boundaries.values()]), **SQUARE.boundaries}
    problem = refusal(tmp_path, {"x0": WALL}, replace(SQUARE, boundaries=names))
    assert problem.endswith(": `x1`, `y0`, `y1`")


def test_facets_without_a_name_are_counted_in_the_same_message(tmp_path):
    names = {name: at for name, at in SQUARE.boundaries.items() if name != "y1"}
    problem = refusal(tmp_path, {"x0": WALL, "x1": WALL}, replace(SQUARE, boundaries=names))
    assert problem.endswith(": `y0`. Another 2 boundary facets have no name")


def test_a_misspelt_name_is_reported_first(tmp_path):
    assert refusal(tmp_path, {"x2": WALL}) == "the mesh has no boundary `x2`"
