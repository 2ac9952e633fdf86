"""The gap between the facets and a round wall, and none at a true polygon."""

from dataclasses import replace

import numpy as np
import pytest

from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.mesh.cells import Mesh, corners
from hmmflow.flow.mesh.topology import pair_sides
from hmmflow.flow.mesh.wall_gaps import wall_gaps
from hmmflow.flow.problem import Problem
from tests.flow.meshes import CELL_TYPES, bent, cylinder_channel, pipe, sector, unit_box


def volumes(mesh):
    """That of the mesh, and that between its facets and the true walls."""
    domain = Domain(Problem(mesh, 2, {}))
    gaps = wall_gaps(mesh, np.flatnonzero(domain.topology.exposed))
    sizes = domain.quadrature.areas.reshape(*gaps.shape, -1).sum(axis=-1)
    return domain.volume, np.sum(gaps * sizes)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("around", [8, 20])
def test_the_gaps_at_a_cylinder_hold_the_volume_that_the_mesh_has_too_much(around, order):
    meshed, missing = volumes(cylinder_channel("triangle", around, 2, order))
    excess = meshed - (2.2 * 0.41 - np.pi * 0.05**2)
    assert abs(missing) == pytest.approx(excess * (-1 if order == 3 else 1), rel=0.1), (
        "to leading order in the angle"
    )


def test_the_gaps_of_a_mixed_wall_are_those_of_its_chords():
    curved = sector("mixed-3d", 180)
    vertices = {kind: cells[:, : len(corners(kind))] for kind, _, cells in curved.blocks}
    mesh = Mesh.of(vertices, 1, curved.nodes, curved.boundaries)
    gaps = wall_gaps(mesh, pair_sides(mesh)[1]["x1"])
    assert gaps.max() == pytest.approx(2 / 3 * 2 * (1 - np.cos(np.pi / 12)), rel=0.02)


def test_the_gaps_in_a_pipe_hold_the_volume_that_the_mesh_lacks():
    meshed, missing = volumes(pipe(2, 2, 1.0, order=1))
    assert missing == pytest.approx(np.pi - meshed, rel=0.02)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cell_type", [*CELL_TYPES, "mixed-2d", "mixed-3d"])
def test_sharp_corners_and_a_single_gentle_bend_are_no_round_wall(cell_type, order):
    def diffuser(nodes):
        widened = nodes.copy()
        widened[:, 1] *= 1 + 0.5 * np.maximum(nodes[:, 0] - 0.5, 0)
        return widened

    assert volumes(bent(unit_box(cell_type, 4), diffuser, order))[1] == 0


@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
@pytest.mark.parametrize("has_cuts", [False, True])
def test_a_round_wall_has_its_gap_up_to_its_ends(cell_type, has_cuts):
    curved = sector(cell_type, 120)
    mesh = Mesh(cell_type, 1, curved.nodes, curved.cells[:, : len(corners(cell_type))], {})
    sides = pair_sides(replace(mesh, boundaries=curved.boundaries))[1]
    cuts = np.concatenate([sides["y0"], sides["y1"]]) if has_cuts else None
    gaps = wall_gaps(mesh, sides["x1"], cuts).ravel()[sides["x1"]]
    assert gaps == pytest.approx(2 / 3 * 2 * (1 - np.cos(np.pi / 12)), rel=0.02)
