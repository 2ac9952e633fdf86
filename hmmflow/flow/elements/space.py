"""The discrete space: named fields, each a discontinuous polynomial in every cell."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmflow.flow.cores import by_chunks
from hmmflow.flow.elements.polynomials import CellFrames, polynomial_count
from hmmflow.flow.elements.quadrature import Quadrature
from hmmflow.records import Array


class FieldType(NamedTuple):
    name: str
    rank: int
    """0 for a scalar, 1 for a vector, 2 for a symmetric tensor."""
    degrees_below: int = 0
    """By how much its degree is lower than the space's."""
    components: int = 0
    """If given, this replaces the number that follows from the rank."""
    is_separate: bool = False
    """Whether its Jacobian blocks are kept apart from the flow's. Such a field comes last."""

    def shape(self, dimension: int, degree: int) -> tuple[int, int]:
        """Return the number of its components, and of the polynomials of each in one cell."""
        components = self.components or math.comb(dimension + self.rank - 1, self.rank)
        return components, polynomial_count(dimension, degree - self.degrees_below)


class Space:
    """An orthonormal basis of each cell, by rising degree, tabulated at the quadrature points.

    The unknowns are an array (C, block): for each cell, the coefficients of each component of each
    of the `fields`, in that order.
    A field of lower degree takes the first functions of the basis. The mass matrix is the identity.
    """

    def __init__(self, quadrature: Quadrature, degree: int, fields: Sequence[FieldType]) -> None:
        self.quadrature = quadrature
        self.cell_count, self.point_count, self.dimension = quadrature.points.shape
        self.shapes = {each.name: each.shape(self.dimension, degree) for each in fields}
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        self.slices = dict(zip(self.shapes, map(slice, ends, ends[1:]), strict=True))
        """Where each field lies in a cell's block of unknowns."""
        self.block: int = ends[-1]
        self.flow_block: int = ends[sum(not each.is_separate for each in fields)]
        """The number of a cell's unknowns in the fields that are not separate."""
        self.frames = CellFrames.fitted(quadrature, degree)
        self.numbers_a_cell = 2 * self.dimension**2 * self.point_count
        """The size of a cell's work arrays for a velocity, by which chunks of cells are cut."""
        tables = by_chunks(self._tabulate, self.cell_count, self.numbers_a_cell)
        self.to_monomials: Array = tables[0]
        """(C, n, n): each basis function as a row of monomial coefficients."""
        self.values: Array = tables[1]
        """(C, n, P)"""
        self.slopes: Array = tables[2]
        """(C, n, d, n′): each function's gradient, in the n′ functions of one degree less."""

    def _tabulate(self, cells: slice) -> tuple[Array, Array, Array]:
        rule, weights = self.quadrature, self.quadrature.weights[cells]
        monomials = self.frames.monomials(rule.points[cells], cells)
        upper = np.linalg.qr((monomials * np.sqrt(weights)[:, None]).mT, mode="r")
        upper *= np.sign(np.diagonal(upper, axis1=1, axis2=2))[..., None]
        to_monomials = np.linalg.inv(upper).mT
        values = to_monomials @ monomials
        lower = polynomial_count(self.dimension, self.frames.degree - 1)
        slopes = self.frames.gradient(to_monomials, cells) @ upper.mT[:, None, :, :lower]
        # The mean gradient is that of Gauss's theorem, or curved cells would lose mass by the
        # quadrature's error.
        mean = values[..., rule.facets] @ (rule.normals[cells] * rule.areas[cells, None]).mT
        if rule.inverse_radii is not None:
            mean[..., 1] -= np.einsum("cnp,cp->cn", values, weights * rule.inverse_radii[cells])
        slopes[..., 0] = mean * values[:, :1, :1]
        return to_monomials, values, slopes

    @cached_property
    def gradients(self) -> Array:
        """(C, n, d, P). It is large, and a flow with neither heat nor memory does without it."""
        return by_chunks(self.gradients_in, self.cell_count, self.numbers_a_cell)

    def gradients_in(self, cells: slice) -> Array:
        return self._at_points(self.slopes[cells], cells)

    def _at_points(self, slopes: Array, cells: slice) -> Array:
        """Evaluate gradients (cells, m, d, n′) at the points, as (cells, m, d, P)."""
        flat = slopes.reshape(len(slopes), -1, slopes.shape[-1])
        return (flat @ self.values[cells, : slopes.shape[-1]]).reshape(*slopes.shape[:3], -1)

    def zeros(self) -> Array:
        return np.zeros((self.cell_count, self.block))

    def field(self, name: str, unknowns: Array) -> Array:
        """(C, components, polynomials): a view of one field's coefficients."""
        return unknowns[:, self.slices[name]].reshape(self.cell_count, *self.shapes[name])

    def join(self, **coefficients: Array) -> Array:
        """(C, block): the unknowns with these fields, and zero for the others."""
        unknowns = self.zeros()
        for name, values in coefficients.items():
            unknowns[:, self.slices[name]] = values.reshape(self.cell_count, -1)
        return unknowns

    def basis(self, name: str) -> Array:
        """(C, polynomials, P): the basis functions of one field."""
        return self.values[:, : self.shapes[name][1]]

    def norm(self, name: str, unknowns: Array) -> float:
        """The L² norm of one field."""
        return float(np.linalg.norm(unknowns[:, self.slices[name]]))

    def gradient(self, coefficients: Array, cells: slice = slice(None)) -> Array:
        """(cells, m, d, P): the gradient within each cell of m fields (cells, m, n)."""
        slopes = self.slopes[cells]
        flat = coefficients @ slopes.reshape(*slopes.shape[:2], -1)
        return self._at_points(flat.reshape(*flat.shape[:2], *slopes.shape[2:]), cells)

    def against_gradients(self, tensors: Array, cells: slice) -> Array:
        """(cells, m, n): the transpose of `gradient`, for weighted tensors (cells, m × d, P)."""
        slopes = self.slopes[cells]
        moments = tensors @ self.values[cells, : slopes.shape[-1]].mT
        flat = slopes.reshape(*slopes.shape[:2], -1)
        return moments.reshape(len(flat), -1, flat.shape[-1]) @ flat.mT

    def project(self, fields: Array) -> Array:
        """(C, m, n): the L² projection of m fields (C, m, P)."""

        def projected(cells: slice) -> Array:
            return (fields[cells] * self.quadrature.weights[cells, None]) @ self.values[cells].mT

        return by_chunks(projected, self.cell_count, self.numbers_a_cell)

    def without_mean(self, name: str, unknowns: Array) -> Array:
        """The unknowns with a scalar field shifted to a mean of zero."""
        constant = 1 / self.values[:, 0, 0]
        shifted = unknowns.copy()
        means = self.field(name, shifted)[:, 0, 0]
        means -= constant * (means @ constant) / (constant @ constant)
        return shifted
