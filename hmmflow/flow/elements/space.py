"""The discrete space: named fields, each a discontinuous polynomial in every cell."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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
    """If given, in place of those that follow from the rank."""

    def shape(self, dimension: int, degree: int) -> tuple[int, int]:
        """Its components, and the polynomials of each in one cell."""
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
        self.flow_block = self.slices.get("conformation", slice(self.block, None)).start
        """The unknowns of a cell that are not those of relaxation modes."""
        self.frames = CellFrames.fitted(quadrature, degree)

        monomials = self.frames.monomials(quadrature.points)
        weighted = monomials * np.sqrt(quadrature.weights)[:, None]
        upper = np.linalg.qr(weighted.swapaxes(1, 2), mode="r")
        upper *= np.sign(np.diagonal(upper, axis1=1, axis2=2))[..., None]
        self.to_monomials: Array = np.linalg.inv(upper).swapaxes(1, 2)
        """(C, n, n): each basis function as a row of monomial coefficients."""
        self.values: Array = self.to_monomials @ monomials
        """(C, n, P)"""
        self.gradients: Array = self.frames.gradient(self.to_monomials) @ monomials[:, None]
        """(C, n, d, P)"""
        self._impose_gauss_theorem()

    def _impose_gauss_theorem(self) -> None:
        """Curved cells would otherwise lose mass, by the quadrature's error."""
        rule = self.quadrature
        area_vectors = (rule.normals * rule.areas[:, None]).swapaxes(1, 2)
        surface = self.values[..., rule.facets] @ area_vectors
        volume = np.einsum("cndp,cp->cnd", self.gradients, rule.weights)
        if rule.inverse_radii is not None:
            volume[..., 1] += np.einsum(
                "cnp,cp->cn", self.values, rule.weights * rule.inverse_radii
            )
        self.gradients += ((surface - volume) / rule.weights.sum(axis=1)[:, None, None])[..., None]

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

    def gradient(self, coefficients: Array) -> Array:
        """(C, m, d, P): the gradient within each cell of m fields (C, m, n)."""
        flat = coefficients @ self.gradients.reshape(*self.values.shape[:2], -1)
        return flat.reshape(self.cell_count, -1, self.dimension, self.point_count)

    def project(self, fields: Array) -> Array:
        """(C, m, n): the L² projection of m fields (C, m, P)."""
        return (fields * self.quadrature.weights[:, None]) @ self.values.swapaxes(1, 2)

    def without_mean(self, name: str, unknowns: Array) -> Array:
        """The unknowns with a scalar field shifted to a mean of zero."""
        constant = 1 / self.values[:, 0, 0]
        shifted = unknowns.copy()
        means = self.field(name, shifted)[:, 0, 0]
        means -= constant * (means @ constant) / (constant @ constant)
        return shifted
