"""Refinement keeps a mesh conforming, and keeps its shape and its boundaries."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.mesh.refinement import edge_vectors, marked_edges, refine
from hmmflow.flow.problem import Problem
from tests.flow.meshes import CELL_TYPES, PADDED, bent, dimension_of, unit_box


def laid_out(mesh, periodic=()):
    """Raises an error for overlapping or inverted cells, and for unmatched periodic sides."""
    return Domain(Problem(mesh, 3, {}, periodic))


def areas(domain):
    return {name: domain.quadrature.areas[here].sum() for name, here in domain.points_on.items()}


def refined(domain, errors, share=0.7):
    mesh, topology = domain.problem.mesh, domain.topology
    return refine(mesh, topology, marked_edges(mesh, topology, errors, share))


def wavy(nodes):
    """Periodic along x."""
    return nodes + 0.03 * np.sin(2 * np.pi * nodes[:, :1]) * np.eye(nodes.shape[1])[1]


@pytest.mark.parametrize("cell_type", [*CELL_TYPES, *PADDED])
@settings(max_examples=5)
@given(seed=st.integers(0, 1000), order=st.sampled_from([1, 2, 3]), along=st.integers(1, 3))
def test_any_marking_keeps_the_mesh_conforming_with_its_volume_and_boundaries(
    cell_type, seed, order, along
):
    random, periodic = np.random.default_rng(seed), [("x0", "x1")]
    along = 4 if order == 3 else along  # a rule cannot measure a whole wave on one cubic edge
    counts = (along, 2, 1)[: dimension_of(cell_type)]
    first = domain = laid_out(bent(unit_box(cell_type, counts, jitter=0.1), wavy, order), periodic)
    for _ in range(2):
        is_edge = edge_vectors(domain.problem.mesh).any(axis=-1)
        errors = is_edge * random.random(is_edge.shape) ** 20
        fine = refined(domain, errors, share=0.3)
        coarse, domain = domain, laid_out(fine.mesh, periodic)
        assert len(fine.parents) > len(coarse.problem.mesh.cells)
        volumes = np.bincount(fine.parents, domain.quadrature.weights.sum(axis=1))
        assert volumes == pytest.approx(coarse.quadrature.weights.sum(axis=1), rel=1e-10)
        # A hanging node would leave a side inside the mesh with no twin and no name.
        walls = [sides for name, sides in domain.topology.boundaries.items() if name[0] != "x"]
        assert set(np.flatnonzero(domain.topology.exposed)) == set(np.concatenate(walls))
        assert areas(domain) == pytest.approx(areas(first), rel=1e-5)


@pytest.mark.parametrize(("cell_type", "levels"), [("triangle", 12), ("tetrahedron", 6)])
def test_simplices_keep_their_shape_when_a_corner_is_refined_again_and_again(cell_type, levels):
    def flatness(domain):
        longest = np.linalg.norm(edge_vectors(domain.problem.mesh), axis=-1).max(axis=1)
        return (longest ** dimension_of(cell_type) / domain.quadrature.weights.sum(axis=1)).max()

    first = domain = laid_out(unit_box(cell_type, 2, jitter=0.2))
    for _ in range(levels):
        mesh = domain.problem.mesh
        at_corner = ~mesh.nodes[mesh.cells].any(axis=2).all(axis=1)
        assert at_corner.any()
        errors = at_corner[:, None] * np.ones(edge_vectors(mesh).shape[:2])
        domain = laid_out(refined(domain, errors, share=0.99).mesh)
    assert domain.quadrature.weights.sum(axis=1).min() < 1e-6
    assert flatness(domain) < 3 * flatness(first)


@pytest.mark.parametrize("kind", ["mixed-2d", pytest.param("mixed-3d", marks=pytest.mark.slow)])
def test_a_mixture_shrinks_toward_a_vertex_that_is_refined_again_and_again(kind):
    domain = laid_out(unit_box(kind, 2, jitter=0.2))
    vertex = domain.problem.mesh.nodes[domain.problem.mesh.blocks[-1].cells[0, -1]]
    for _ in range(4):
        mesh = domain.problem.mesh
        touches = (mesh.nodes[mesh.cells] == vertex).all(axis=2).any(axis=1)
        lengths = touches[:, None] * np.linalg.norm(edge_vectors(mesh), axis=-1)
        domain = Domain(Problem(refined(domain, lengths**2, share=0.99).mesh, 1, {}))
    assert lengths.max() < 0.2
    assert domain.volume == pytest.approx(1)
    assert domain.topology.exposed.sum() == sum(map(len, domain.topology.boundaries.values()))


def test_a_sheet_is_split_in_one_direction_only():
    domain = laid_out(unit_box("hexahedron", 3))
    errors = np.zeros((27, 12))
    errors[0, np.abs(edge_vectors(domain.problem.mesh)[0, :, 1]).argmax()] = 1
    nodes = refined(domain, errors).mesh.nodes.round(9)
    assert [len(np.unique(each)) for each in nodes.T] == [4, 5, 4]
