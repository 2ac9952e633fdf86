"""An additive two-level preconditioner, for one degree more than that of the factors at hand.

It is the sum of a solve in the lower degree and a block Jacobi step on the cells. In each cell that
step solves a small saddle-point problem: one scalar convection-diffusion operator K for every
velocity component, under the constraints B of the pressure functions that the lower degree lacks.
"""

from __future__ import annotations

import numpy as np

from hmmflow.flow.cores import by_chunks
from hmmflow.flow.elements.transfer import Transfer
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.linear.base import Inverse
from hmmflow.records import Array


class TwoLevel:
    def __init__(self, system: LinearisedSystem, transfer: Transfer, coarse: Inverse) -> None:
        self._transfer, self._coarse, space = transfer, coarse, system.space
        self._added = slice(transfer.coarse.shapes["pressure"][1], None)
        self._inverse, divergence = _cell_problems(system, self._added)
        self._divergence = divergence.reshape(*divergence.shape[:2], -1)
        """(C, added pressure functions, d × n): B"""
        response = (divergence @ self._inverse[:, None]).reshape(self._divergence.shape)
        self._response = response.swapaxes(1, 2)
        """K⁻¹ Bᵀ"""
        self._schur_inverse = np.linalg.inv(self._divergence @ self._response)
        squares = space.zeros()
        space.field("velocity", squares)[:] = np.einsum("cii->ci", self._inverse)[:, None]
        space.field("pressure", squares).T[:] = np.einsum("cii->ci", self._schur_inverse).mean(1)
        self.scale = np.sqrt(np.abs(squares))
        """(C, block): it scales a residual so that its square is about the error's energy."""

    def __call__(self, residual: Array) -> Array:
        transfer, space = self._transfer, self._transfer.fine
        free = (space.field("velocity", residual) @ self._inverse).reshape(len(residual), -1, 1)
        wanted = space.field("pressure", residual)[:, 0, self._added, None]
        pressure = self._schur_inverse @ (self._divergence @ free - wanted)
        change = space.join(velocity=free - self._response @ pressure)
        space.field("pressure", change)[:, 0, self._added] = pressure[..., 0]
        return change + transfer.prolong(self._coarse.precondition(transfer.restrict(residual)))


def _cell_problems(system: LinearisedSystem, added: slice) -> tuple[Array, Array]:
    """Return K⁻ᵀ (C, n, n) and B (C, added pressure functions, d, n)."""
    operators, space, at = system.operators, system.space, system.at
    rule, facets, domain = operators.rule, operators.facets, operators.domain
    slopes = rule.normals * (np.where(domain.is_inner, 0.5, 1.0) / rule.depths)[:, None]
    viscous = at.tangent.viscosity[:, operators.cell_points] * rule.weights
    # A function's jump strains the neighbour too, and the fluid that enters carries none of it.
    penalty = (viscous[:, facets] / (2 * rule.depths) ** 2).take(domain.topology.twin_points)
    inflow = -np.minimum(operators.outward_velocity(at.motion), 0) * rule.areas
    on_traces = domain.is_inner * penalty + at.point.inertia * inflow
    mass = at.point.shift * np.eye(space.values.shape[1])

    def problems(cells: slice) -> tuple[Array, Array]:
        values, lifted = space.values[cells], space.gradients_in(cells)
        flux = at.point.inertia * at.motion.velocity[cells] * rule.weights[cells, None]
        trials = np.einsum("cndp,cdp->cnp", lifted, flux)
        trials[..., facets] += values[..., facets] * on_traces[cells, None]
        lifted[..., facets] -= values[:, :, None, facets] * slopes[cells, None]
        tests = -space.basis("pressure")[cells, added] * rule.weights[cells, None]
        divergence = (tests[:, None] @ lifted.transpose(0, 2, 3, 1)).swapaxes(1, 2)
        if rule.inverse_radii is not None:
            divergence[:, :, 1] += tests * rule.inverse_radii[cells, None] @ values.mT
        lifted *= np.sqrt(viscous[cells, None, None])
        flat = lifted.reshape(*values.shape[:2], -1)
        return np.linalg.inv(flat @ flat.mT + values @ trials.mT + mass).mT, divergence

    return by_chunks(problems, space.cell_count, space.dimension * space.values[0].size)
