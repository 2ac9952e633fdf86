"""Periodic boundaries that are rotated against each other."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hmmflow.errors import InputError
from hmmflow.flow.checks import checked_domain
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.mesh.refinement import edge_vectors, marked_edges, refine
from hmmflow.flow.problem import Problem, Wall
from tests.flow.meshes import bent, dimension_of, sector, unit_box

ENDS = [("y0", "y1")]
TILT = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()


def about_z(degrees, dimension=3):
    return Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:dimension, :dimension]


def assert_joined(domain, turn, centre=0.0):
    rule, topology = domain.quadrature, domain.topology
    shape = topology.twins.size, -1, len(turn)
    points, normals = rule.facet_points - centre, rule.normals.swapaxes(1, 2)
    for name, expected, (sides, matrix) in zip(
        *ENDS, (turn.T, turn), topology.rotations, strict=True
    ):
        assert np.array_equal(np.sort(sides), topology.boundaries[name])
        assert matrix == pytest.approx(expected, abs=1e-9)
        real = rule.is_real.reshape(shape[:2])[sides]
        twins = topology.twin_points.reshape(shape[:2])[sides][real]
        for vectors in (points, normals):
            beyond = vectors.reshape(-1, len(turn))[twins] @ matrix.T
            sign = 1 if vectors is points else -1
            assert vectors.reshape(shape)[sides][real] == pytest.approx(sign * beyond, abs=1e-9)


@pytest.mark.parametrize("degrees", [30, 90, 180, 270])
@pytest.mark.parametrize("kind", ["mixed-2d", "tetrahedron", "hexahedron", "mixed-3d"])
def test_the_ends_of_a_sector_are_joined_by_its_rotation_about_any_axis(kind, degrees):
    """The ends are squares, which a screw or a shift would match as well."""
    mesh, dimension = sector(kind, degrees), dimension_of(kind)
    tilt, centre = TILT if dimension == 3 else about_z(20, 2), np.arange(3.0, 3 + dimension)
    domain = Domain(Problem(replace(mesh, nodes=mesh.nodes @ tilt.T + centre), 2, {}, ENDS))
    assert_joined(domain, tilt @ about_z(degrees, dimension) @ tilt.T, centre)


def test_a_translation_has_no_rotations():
    assert Domain(Problem(unit_box("hexahedron", 2), 1, {}, ENDS)).topology.rotations == ()


def test_a_twisted_duct_is_joined_by_a_screw():
    def twisted(nodes):
        turns = Rotation.from_rotvec(0.3 * nodes * [0, 1, 0])
        return turns.apply(nodes - [0.5, 0, 0.5])

    domain = Domain(Problem(bent(unit_box("hexahedron", 2), twisted), 1, {}, ENDS))
    expected = Rotation.from_rotvec([0, 0.3, 0]).as_matrix()
    assert domain.topology.rotations[1].matrix == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
def test_ends_that_are_meshed_differently_are_refused(kind):
    mesh = sector(kind, 90)
    nodes = mesh.nodes.copy()
    nodes[np.isclose(nodes[:, :2], [1.5, 0]).all(axis=1), 0] += 0.05
    with pytest.raises(InputError, match=r"y0.periodic: .*shifted or rotated"):
        Domain(Problem(replace(mesh, nodes=nodes), 1, {}, ENDS))


@pytest.mark.parametrize("kind", ["mixed-2d", "tetrahedron", "mixed-3d"])
def test_refinement_cuts_both_ends_alike(kind):
    domain, random = Domain(Problem(sector(kind, 90), 1, {}, ENDS)), np.random.default_rng(0)
    before = len(domain.topology.boundaries["y0"])
    for _ in range(2):
        mesh, topology = domain.problem.mesh, domain.topology
        errors = np.linalg.norm(edge_vectors(mesh), axis=-1)
        errors *= random.random(errors.shape) ** 20
        errors[topology.boundaries["y0"] // topology.twins.shape[1]] *= 1e3
        fine = refine(mesh, topology, marked_edges(mesh, topology, errors, 0.9))
        domain = Domain(Problem(fine.mesh, 1, {}, ENDS))
    assert len(domain.topology.boundaries["y0"]) > before
    assert_joined(domain, about_z(90, dimension_of(kind)))


@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
def test_a_sector_needs_a_wall_that_keeps_it_from_spinning(kind):
    mesh = sector(kind, 60)
    mesh = replace(mesh, nodes=mesh.nodes + 3)
    free = {name: Wall(slip_length=math.inf) for name in mesh.boundaries if name[0] != "y"}
    with pytest.raises(InputError, match="no wall holds"):
        checked_domain(Problem(mesh, 2, free, ENDS))
    assert checked_domain(Problem(mesh, 2, free | {"x0": Wall(slip_length=1.0)}, ENDS)).is_closed


def test_a_corner_between_two_mirrors_cannot_slide_but_a_wedge_can_along_its_axis():
    mirror = Wall(slip_length=math.inf)
    walls = {"x1": mirror, "y1": mirror}
    square = checked_domain(Problem(unit_box("quadrilateral", 2), 1, walls, [("x0", "y0")]))
    assert square.topology.rotations[0].matrix == pytest.approx(about_z(90, 2))
    with pytest.raises(InputError, match="no wall holds"):
        checked_domain(Problem(unit_box("hexahedron", 2), 1, walls, [("x0", "y0"), ("z0", "z1")]))


def test_a_revolved_mesh_cannot_be_periodic_by_a_rotation():
    mesh = sector("triangle", 60)
    upright = replace(mesh, nodes=mesh.nodes @ about_z(60, 2).T)
    with pytest.raises(InputError, match="periodic only along x"):
        checked_domain(Problem(upright, 1, {"x0": Wall(), "x1": Wall()}, ENDS, axisymmetric=True))
