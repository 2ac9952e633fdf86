"""The discrete space: velocity of degree k and pressure of degree k − 1, discontinuous."""

from __future__ import annotations

import numpy as np

from hmmflow.flow.elements.polynomials import CellFrames, polynomial_count
from hmmflow.flow.elements.quadrature import Quadrature
from hmmflow.records import Array


class Space:
    """An orthonormal basis of each cell, by rising degree, tabulated at the quadrature points.

    The unknowns are an array (C, block): for each cell, n coefficients of each velocity component
    and then those of the pressure. The mass matrix is the identity.
    """

    def __init__(self, quadrature: Quadrature, degree: int) -> None:
        self.quadrature = quadrature
        self.cell_count, self.point_count, self.dimension = quadrature.points.shape
        self.pressure_size = polynomial_count(self.dimension, degree - 1)
        self.velocity_size = self.dimension * polynomial_count(self.dimension, degree)
        self.block = self.velocity_size + self.pressure_size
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
        self.gradients += ((surface - volume) / rule.weights.sum(axis=1)[:, None, None])[..., None]

    def zeros(self) -> Array:
        return np.zeros((self.cell_count, self.block))

    def velocity(self, unknowns: Array) -> Array:
        """(C, d, n): a view of the velocity's coefficients."""
        return unknowns[:, : self.velocity_size].reshape(self.cell_count, self.dimension, -1)

    def pressure(self, unknowns: Array) -> Array:
        """(C, polynomials of degree k − 1): a view of the pressure's coefficients."""
        return unknowns[:, self.velocity_size :]

    def join(self, velocity: Array, pressure: Array | float = 0.0) -> Array:
        unknowns = np.empty((self.cell_count, self.block))
        self.velocity(unknowns)[:] = velocity
        self.pressure(unknowns)[:] = pressure
        return unknowns

    def norm(self, unknowns: Array) -> float:
        """The L² norm of the velocity."""
        return float(np.linalg.norm(unknowns[:, : self.velocity_size]))

    def gradient(self, coefficients: Array) -> Array:
        """(C, m, d, P): the gradient within each cell of m fields (C, m, n)."""
        flat = coefficients @ self.gradients.reshape(*self.values.shape[:2], -1)
        return flat.reshape(self.cell_count, -1, self.dimension, self.point_count)

    def pressure_values(self, unknowns: Array) -> Array:
        """(C, P)"""
        return (self.pressure(unknowns)[:, None] @ self.values[:, : self.pressure_size])[:, 0]

    def project(self, fields: Array) -> Array:
        """(C, m, n): the L² projection of m fields (C, m, P)."""
        return (fields * self.quadrature.weights[:, None]) @ self.values.swapaxes(1, 2)

    def without_mean_pressure(self, unknowns: Array) -> Array:
        constant = 1 / self.values[:, 0, 0]
        shifted = unknowns.copy()
        means = self.pressure(shifted)[:, 0]
        means -= constant * (means @ constant) / (constant @ constant)
        return shifted
