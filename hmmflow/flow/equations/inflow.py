"""Where a fluid with memory enters, and the velocity gradient of a developed flow there.

In a developed flow nothing changes along the stream. So the conformation's equation holds on the
inlet without its advection, under the gradient of the inlet's own profile. That condition is
imposed weakly, with the weight λ |u·n|. For a weak flow this is upwinding from the developed value;
but it needs no such value, and holds as well for a profile that changes in time or is unknown.
"""

from __future__ import annotations

import numpy as np

from hmmflow.flow.equations.balance import Linearisation
from hmmflow.flow.equations.operators import FluidMotion
from hmmflow.records import Array


class Inflow:
    """The n facet points where fluid enters, each given by its cell and its facet point.

    `places` numbers those points among all P of the cell. The gradient is a `size` × `size` matrix.
    """

    def __init__(self, at: Linearisation, size: int) -> None:
        domain, rule, walls = at.operators.domain, at.operators.rule, at.forcing.wall_velocity
        outward = at.operators.outward_velocity(at.motion)
        self.cells, self.points = np.nonzero(domain.inlets(walls) & (outward < 0))
        self.places = rule.facets.start + self.points
        self.areas = rule.areas[self.cells, self.points]
        self.fluxes = -outward[self.cells, self.points] * self.areas
        self._size, normals = size, rule.normals[self.cells, :, self.points].T
        along = normals[:, None] * normals
        tangential = np.eye(len(normals))[..., None] - along
        is_open = domain.is_open[self.cells, self.points]
        self.by_gradient = np.einsum("ikn,ljn->ijkln", along * is_open, tangential)
        """(d, d, d, d, n): at an opening the profile is the flow's own, and has no cross-stream."""
        given = domain.wall_gradient(at.point.time, self.cells, self.points) * at.point.ramp
        self.gradient = self.gradient_change(at.motion)
        """(size, size, n)"""
        hoop = np.zeros(len(self.cells))
        if rule.inverse_radii is not None:
            hoop = walls[self.cells, 1, self.points] * rule.inverse_radii[self.cells, self.places]
            self.gradient[2, 2] = hoop
        self.gradient[: len(along), : len(along)] += given - along * (np.trace(given) + hoop)

    def gradient_change(self, moved: FluidMotion) -> Array:
        own = moved.gradient[self.cells, ..., self.places]
        gradient = np.zeros((self._size, self._size, len(own)))
        dimension = own.shape[1]
        gradient[:dimension, :dimension] = np.einsum("ijkln,nkl->ijn", self.by_gradient, own)
        return gradient
