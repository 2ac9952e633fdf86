"""The padding that lets cells of all types share arrays, and the rules on each type."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.flow.elements.cones import cone_rules
from hmmflow.flow.elements.quadrature import mesh_quadrature
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.mesh.cells import Mesh, corners, node_points, shape_functions
from hmmflow.flow.mesh.locator import Locator
from hmmflow.flow.problem import Problem, Wall
from tests.flow.meshes import CELL_TYPES, PADDED, bent, unit_box

VOLUMES = {"triangle": 1 / 2, "tetrahedron": 1 / 6, "prism": 1 / 2, "pyramid": 1 / 3}


@settings(max_examples=40)
@given(st.sampled_from([*CELL_TYPES, "prism", "pyramid"]), st.integers(1, 3), st.integers(0, 10**6))
def test_a_distorted_cell_has_its_volume_and_obeys_gausss_theorem(cell_type, order, seed):
    random, points = np.random.default_rng(seed), node_points(cell_type, order).copy()
    dimension = points.shape[1]
    points[:, 0] += 0.15 * (order > 1) * points[:, 1] ** order  # a shear keeps the volume
    matrix = random.permutation(np.eye(dimension) + random.uniform(-0.3, 0.3, (dimension,) * 2))
    mesh = Mesh(cell_type, order, points @ matrix + 5, np.arange(len(points))[None], {})
    volume = VOLUMES.get(cell_type, 1) * abs(np.linalg.det(matrix))
    assert mesh_quadrature(mesh, 3).weights.sum() == pytest.approx(volume, rel=1e-12)

    warped = corners(cell_type) + random.uniform(-0.1, 0.1, corners(cell_type).shape)
    rule = mesh_quadrature(Mesh(cell_type, 1, warped, np.arange(len(warped))[None], {}), 2)
    slope = random.normal(size=dimension)
    surface = rule.normals[0] @ (rule.areas[0] * (rule.facet_points[0] @ slope) ** 3)
    inside = 3 * slope * (rule.weights[0] @ (rule.points[0] @ slope) ** 2)
    assert surface == pytest.approx(inside, abs=1e-12)


@pytest.mark.parametrize("kind", PADDED)
def test_padding_weighs_nothing_and_meets_only_itself(kind):
    mesh = unit_box(kind, 2, jitter=0.2)
    domain = Domain(Problem(mesh, 2, {"y0": Wall(), "y1": Wall()}, [("x0", "x1")]))
    rule, topology = domain.quadrature, domain.topology
    real, twins = rule.is_real.ravel(), topology.twin_points.ravel()
    assert domain.volume == pytest.approx(1)
    assert 0 < rule.areas[~rule.is_real].max() < 1e-29
    assert np.array_equal(twins[~real], np.flatnonzero(~real))
    assert real[twins[real]].all() and np.array_equal(twins[twins], np.arange(len(twins)))
    points = rule.facet_points.reshape(len(twins), -1)
    assert points[twins, 1:] == pytest.approx(points[:, 1:], abs=1e-12)
    assert rule.depths.min(axis=1) == pytest.approx(np.where(rule.is_real, rule.depths, 9).min(1))

    spare = np.flatnonzero(~topology.is_real)
    assert bool(len(spare)) == kind.startswith("mixed")
    assert np.array_equal(topology.twins.ravel()[spare], spare)
    assert domain.is_inner.reshape(topology.twins.size, -1)[spare].all()
    walls = [sides for name, sides in topology.boundaries.items() if name[0] != "x"]
    assert set(np.flatnonzero(topology.exposed)) == set(np.concatenate(walls))


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_cells_with_one_type_of_facet_have_no_padding(cell_type):
    assert mesh_quadrature(unit_box(cell_type, 1), 2).is_real.all()


@pytest.mark.parametrize("kind", ["triangle", *PADDED])
def test_the_rules_of_straight_cells_take_the_vertices_to_the_points(kind):
    mesh = unit_box(kind, 2, jitter=0.2)
    points = np.full_like(expected := mesh_quadrature(mesh, 2).points, np.nan)
    curved = bent(mesh, np.asarray)
    for (cell_type, rows, cells), rule in zip(curved.blocks, cone_rules(curved, 1, 4), strict=True):
        points[rows] = rule.positions @ mesh.nodes[cells[:, : len(corners(cell_type))]]
    assert points == pytest.approx(expected)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("kind", ["mixed-2d", "mixed-3d"])
def test_a_point_is_found_in_its_cell_and_a_vertex_in_all_of_its_cells(kind, order):
    mesh = bent(
        unit_box(kind, 2, jitter=0.2), lambda at: at + 0.05 * np.sin(3 * at[:, ::-1]), order
    )
    locator, random, vertices = Locator(mesh), np.random.default_rng(0), []
    for cell_type, rows, cells in mesh.blocks:
        inside = random.dirichlet(np.ones(len(corners(cell_type))), len(cells)) @ corners(cell_type)
        weights = shape_functions(cell_type, order, inside)[0]
        hits = locator.find(np.einsum("cn,cnd->cd", weights, mesh.nodes[cells]))
        assert np.array_equal(hits.cells, rows.start + hits.points)
        vertices += cells[:, : len(corners(cell_type))].ravel().tolist()
    numbers, uses = np.unique(vertices, return_counts=True)
    assert np.array_equal(np.bincount(locator.find(mesh.nodes[numbers]).points), uses)
    assert not len(locator.search(mesh.nodes[numbers] + 1.3).points)
