"""What the multigrid cycle needs to know of the mesh and its polynomials."""

from __future__ import annotations

import numpy as np

from hmmflow.flow.cores import by_chunks
from hmmflow.flow.elements.cones import cone_rules
from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.linear.base import MultigridMesh
from hmmflow.flow.mesh.cells import corners, stacked
from hmmflow.records import Array

UNSEEN = 1e-3
"""A pattern of vertex values whose projection is this small counts as an hourglass mode. By
judgement it lies between round-off and the projection of any pattern that the cell resolves."""
HOURGLASS = 1 / 24
"""The stiffness of such a mode over the trace of the cell's. It is about that of xyz in a cube."""


def multigrid_mesh(domain: Domain, space: Space) -> MultigridMesh:
    rule, topology, mesh = domain.quadrature, domain.topology, domain.problem.mesh
    count, sides = topology.twins.shape
    vertices = stacked([cells[:, : len(corners(kind))] for kind, _, cells in mesh.blocks])
    is_real = np.diff(vertices, axis=1, prepend=-1) != 0
    straight = cone_rules(mesh, 1, 2 * domain.problem.degree - domain.problem.has_lean_rule)
    tables = stacked([each.positions[None] for each in straight], fill=0)
    """(types of cells, P, V): they interpolate from the vertices to the quadrature points."""
    types = np.repeat(np.arange(len(tables)), [len(each.cells) for each in mesh.blocks])
    volumes, areas = rule.weights.sum(axis=1), rule.areas.reshape(count, sides, -1).sum(axis=2)
    couplings = areas**2 / volumes[:, None]
    traces = space.basis("pressure")[..., rule.facets]
    everywhere = traces.mT.reshape(-1, traces.shape[1])

    def local(cells: slice) -> tuple[Array, ...]:
        hats = (space.values[cells] * rule.weights[cells, None] @ tables[types[cells]]).mT
        slopes = hats @ space.slopes[cells].reshape(len(hats), hats.shape[2], -1)
        stiffness = slopes @ slopes.mT
        squares, patterns = np.linalg.eigh(hats @ hats.mT)
        unseen = patterns * (squares < UNSEEN**2 * squares[:, -1:])[:, None]
        unseen *= is_real[cells, :, None]
        hourglass = unseen @ unseen.mT * np.einsum("cii->c", stiffness)[:, None, None] * HOURGLASS
        weights = rule.areas[cells] * domain.is_inner[cells]
        own = traces[cells].reshape(len(hats), -1, sides, weights.shape[1] // sides).swapaxes(1, 2)
        tests = own * weights.reshape(len(hats), sides, 1, -1)
        beyond = everywhere[topology.twin_points[cells]].reshape(own.mT.shape)
        return hats, stiffness + hourglass, hourglass, tests @ own.mT, tests @ beyond

    hats, stiffness, hourglass, own, mixed = by_chunks(local, count, space.values[0].size)
    geometry = vertices, mesh.nodes[vertices], hats, stiffness, hourglass, topology.twins
    return MultigridMesh(*geometry, volumes, couplings, (own, mixed))
