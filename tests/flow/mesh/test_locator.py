import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.flow.mesh.cells import corners, shape_functions
from hmmflow.flow.mesh.locator import Locator
from tests.flow.meshes import CELL_TYPES, bent, ring, unit_box


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_points_on_a_round_wall_are_found_and_its_hole_is_not(cell_type, order):
    mesh = ring(cell_type, 2, 20)
    if order == 1:
        mesh = type(mesh)(cell_type, 1, mesh.nodes, mesh.cells[:, : len(corners(cell_type))], {})
    angles = np.linspace(0, 2 * np.pi, 97)
    circle, locator = np.column_stack([np.cos(angles), np.sin(angles)]), Locator(mesh)
    locator.find(np.vstack([circle, 2 * circle]))
    assert not len(locator.search(np.vstack([0.9 * circle, 2.1 * circle])).points)


@settings(max_examples=20)
@given(st.sampled_from(CELL_TYPES), st.integers(0, 999))
def test_a_point_of_a_curved_cell_is_found_in_that_cell(cell_type, seed):
    mesh = bent(unit_box(cell_type, 2, jitter=0.2), lambda at: at + 0.1 * np.sin(3 * at[:, ::-1]))
    shares = np.random.default_rng(seed).dirichlet(np.ones(len(corners(cell_type))), 1)
    weights = shape_functions(cell_type, 2, shares @ corners(cell_type))[0, 0]
    hits = Locator(mesh).find(weights @ mesh.nodes[mesh.cells])
    assert np.array_equal(hits.points, hits.cells)
