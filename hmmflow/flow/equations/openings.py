"""The elastic tension on an opening that leaves a developed flow undisturbed.

In such a flow the stresses across the stream balance each other: ∇p = ∇·τ within the cross-section.
Split τ there into its mean normal stress m and a deviator. Then p = P + m + q, where the surface
gradient of q is the deviator's divergence and P is the opening's pressure. The normal traction is
−P + N, with N = τ_nn − m − q.

A plane flow has no such deviator, and nor has a fluid without a second normal-stress difference.
Otherwise q is the polynomial of mean zero over the opening whose gradient fits best.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legder, legval

from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import dot, strain_map
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array

MAX_DEGREE = {2: 16, 3: 10}
"""The highest degree of q, by the mesh's dimension. By judgement, a higher one would cost much and
fit little but the noise of the differentiated stress."""


class _Section(NamedTuple):
    """One opening, with the linear map from the stress in its cells to q at its points."""

    cells: Indices
    points: Indices
    moments: Array
    """(polynomials of q, points, s, P): to q's coefficients, from the stress in their cells."""
    values: Array
    """(points, polynomials of q)"""


class OpeningTension:
    def __init__(self, domain: Domain, space: Space) -> None:
        rule, problem = domain.quadrature, domain.problem
        table = strain_map(problem.dimension, problem.axisymmetric)
        diagonals, self._facets = problem.dimension + problem.axisymmetric, rule.facets
        along = np.einsum("sij,cit,cjt->cst", table, rule.normals, rule.normals)
        trace = math.sqrt(2) * (np.arange(len(table)) < diagonals)[:, None]
        across = (trace - along) / (diagonals - 1)
        self.local = (along - across) * domain.is_open[:, None]
        """(C, s, T): times the stress vector, τ_nn − m."""
        places = (here & domain.is_open for here in domain.points_on.values())
        self._sections = [
            _section(domain, space, across, *np.nonzero(here))
            for here in places
            if diagonals == 3 and here.any()
        ]

    def __call__(self, stress: Array) -> Array:
        """(C, T): N for an elastic stress vector (C, s, points); zero off the openings."""
        tension = dot(self.local, stress[..., self._facets])
        for cells, points, moments, values in self._sections:
            inside = stress[cells, :, : self._facets.stop]
            tension[cells, points] -= values @ np.tensordot(moments, inside, 3)
        return tension


def _section(
    domain: Domain, space: Space, across: Array, cells: Indices, points: Indices
) -> _Section:
    rule, problem = domain.quadrature, domain.problem
    at, dimension = rule.facets.start + points, problem.dimension
    normals, areas = rule.normals[cells, :, points], rule.areas[cells, points]
    tangential = np.eye(dimension) - normals[:, :, None] * normals[:, None]
    table, mean = strain_map(dimension, problem.axisymmetric), across[cells, :, points]
    deviator = np.einsum("nik,skl,nlj->nijs", tangential, table, tangential)
    deviator -= tangential[..., None] * mean[:, None, None]
    # The stress is differentiated through its projection on the cell's polynomials.
    projection = space.values[cells] * rule.weights[cells, None]
    slopes = space.gradients[cells, :, :, at].mT @ projection
    divergence = np.einsum("nijs,njp->nisp", deviator, slopes)
    if rule.inverse_radii is not None:  # (τ_rr − τ_θθ)/r, along the radius
        hoop = math.sqrt(2) * np.eye(len(table))[dimension] - mean
        curving = -2 * hoop[:, None] * tangential[:, :, 1, None]
        divergence[range(len(at)), ..., at] += curving * rule.inverse_radii[cells, at, None, None]
    values, gradients = _polynomials(rule.points[cells, at], areas, normals)
    weighted = gradients * np.sqrt(areas)[:, None, None]
    fit = np.linalg.pinv(weighted.reshape(-1, values.shape[1]), rtol=1e-4)
    fit = fit.reshape(-1, len(areas), dimension) * np.sqrt(areas)[:, None]
    moments = np.einsum("qni,nisp->qnsp", fit, divergence)
    return _Section(cells, points, moments, values - np.average(values, axis=0, weights=areas))


def _polynomials(points: Array, areas: Array, normals: Array) -> tuple[Array, Array]:
    """Products of Legendre polynomials on a flat opening: (points, q), and (points, d, q)."""
    count, dimension = points.shape
    axes = np.linalg.svd((areas @ normals)[None])[2][1:]
    local = points @ axes.T
    half = np.ptp(local, axis=0) / 2
    local = (local - local.min(axis=0)) / half - 1
    degree = min(MAX_DEGREE[dimension], max(1, int(count ** (1 / len(axes)) / 2)))
    series = np.eye(degree + 1)
    factors, slopes = legval(local.T, series), legval(local.T, legder(series)) / half[:, None]
    values, gradients = [], []
    for orders in itertools.product(range(degree + 1), repeat=len(axes)):
        if 0 < sum(orders) <= degree:
            own, slope = factors[orders, range(len(axes))], slopes[orders, range(len(axes))]
            values.append(own.prod(axis=0))
            gradients.append((slope * own[::-1] if len(axes) == 2 else slope).T @ axes)
    return np.stack(values, axis=-1), np.stack(gradients, axis=-1)
