"""The temperature and the pressure at the quadrature points, with their lifted gradients.

The gradient is that of `Operators`, for a scalar. The temperature is carried as its difference from
the fluid's own, here called the warming.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.heat_boundaries import HeatBoundaries
from hmmflow.records import Array

TEMPERATURE = "temperature"
STATE = (TEMPERATURE, "pressure")
"""The fields that make the state, in the order of the axis of length 2 below."""


class ScalarValues(NamedTuple):
    """The warming and the pressure, in that order along the second axis."""

    state: Array
    """(C, 2, P)"""
    beyond: Array
    """(C, 2, T): the neighbour's, or the boundary's."""
    gradient: Array
    """(C, 2, d, P)"""


class ScalarTerms(NamedTuple):
    """What multiplies a scalar test function φ, weights included. Each has a batch axis."""

    on_value: Array
    """(C, batch, P)"""
    on_gradient: Array
    """(C, batch, d, P): on its gradient within the cell."""
    on_jump: Array | None = None
    """(C, batch, T): on the neighbour's φ less the cell's."""


class Scalars:
    def __init__(self, domain: Domain, space: Space) -> None:
        self.domain, self.space, self.rule = domain, space, domain.quadrature
        self.boundaries = HeatBoundaries(domain)
        self.gradients = space.gradients.copy()
        """The constant's is set to zero, so that its equation is an exact balance of the cell."""
        self.gradients[:, 0] = 0
        half = domain.is_inner / 2
        self.closing = np.stack([half + self.boundaries.is_held, half], axis=1)
        """(C, 2, T): the share of a jump that each cell closes."""
        self.slopes = self.rule.normals / self.rule.depths[:, None]

    def values(self, unknowns: Array, warming: Array | float = 0.0) -> ScalarValues:
        """Evaluate both fields. They are linear in the unknowns and the walls' warming (C, T)."""
        space, facets = self.space, self.rule.facets
        coefficients = np.zeros((space.cell_count, 2, space.values.shape[1]))
        for index, name in enumerate(STATE):
            if name in space.slices:
                coefficients[:, index, : space.shapes[name][1]] = space.field(name, unknowns)[:, 0]
        state = coefficients @ space.values
        flat = coefficients @ self.gradients.reshape(*space.values.shape[:2], -1)
        gradient, own = flat.reshape(len(flat), 2, space.dimension, -1), state[..., facets]
        beyond = np.stack([self.from_neighbours(each) for each in own.swapaxes(0, 1)], axis=1)
        beyond[:, 0] += warming
        gradient[..., facets] += (self.closing * (beyond - own))[:, :, None] * self.slopes[:, None]
        return ScalarValues(state, beyond, gradient)

    def from_neighbours(self, traces: Array) -> Array:
        """(C, T): the other side's values, and zero on the boundary."""
        return traces.take(self.domain.topology.twin_points) * self.domain.is_inner

    def tested(self, name: str, terms: ScalarTerms) -> Array:
        """(C, 1, polynomials): a field's rows, from terms whose batch is one."""
        basis, on_value = self.space.basis(name), terms.on_value[:, 0].copy()
        if terms.on_jump is not None:
            on_jump = terms.on_jump[:, 0]
            on_value[:, self.rule.facets] += self.from_neighbours(on_jump) - on_jump
        gradients = self.gradients[:, : basis.shape[1]].reshape(*basis.shape[:2], -1)
        on_gradient = terms.on_gradient.reshape(len(basis), 1, -1)
        return on_value[:, None] @ basis.mT + on_gradient @ gradients.mT
