"""A state under a law, and the numbers that say how far the law can be trusted in that flow."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hmmflow.flow.equations.law import Law, dot, magnitude, strain_map
from hmmflow.flow.equations.momentum import Equations
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array

RATE_MARGIN = 1.01
"""Rates this little above the law's range count as within it."""
NEGLIGIBLE_SHARE = 0.01
"""Of the dissipation: the highest rates that together hold less are not demanded of the law."""


class Snapshot:
    """`regular` marks those of the strain's points that are not at a singular corner."""

    def __init__(
        self, equations: Equations, state: FlowState, law: Law, regular: NDArray[np.bool_]
    ) -> None:
        self.equations, self.state, self.law = equations, state, law
        self.regular = regular
        self.forcing = equations.forcing(state.time).scaled(state.ramp)
        self.motion = equations.motion(state.unknowns, self.forcing.wall_velocity)
        self.rates = magnitude(self.motion.strain)
        self.viscosity = law.viscosity(self.rates)
        self.cell_viscosity = self.viscosity[:, equations.cell_points]

    @cached_property
    def stress(self) -> Array:
        return self.viscosity[:, None] * self.motion.strain

    @cached_property
    def dissipation(self) -> Array:
        """At each of the strain's points, times its weight."""
        return self.equations.weights * self.viscosity * self.rates**2

    def demanded_rate(self, margin: float) -> float:
        """The highest rate that matters, rounded down to the law's range if within this margin."""
        rates = self.rates[self.regular]
        order = np.argsort(rates)
        held = self.dissipation[self.regular][order].cumsum()
        last = min(np.searchsorted(held, (1 - NEGLIGIBLE_SHARE) * held[-1]), len(held) - 1)
        rate, valid = float(rates[order[last]]), self.law.valid_rate
        return valid if valid < rate <= margin * valid else rate

    def extrapolated_fraction(self) -> float:
        beyond = self.rates > RATE_MARGIN * self.law.valid_rate
        return _ratio(self.dissipation[beyond].sum(), self.dissipation.sum())

    def divergence(self) -> float:
        """The norm of the discrete divergence over that of the shear rate."""
        defect = float(np.linalg.norm(self.equations.continuity(self.motion.divergence)))
        return _ratio(defect, math.sqrt(np.sum(self.equations.weights * self.rates**2)))

    def non_shear_fraction(self) -> float:
        """0 for simple shear and 1 for pure extension, averaged over the dissipation.

        It is 2ε̇/γ̇ for a shear with an extension ε̇ along the stream. That can be read from how far
        the vorticity is from the shear rate, which misjudges curved streamlines, or from the
        stretching along them, which misjudges a moving frame. The smaller average counts.
        """
        velocity, gradient = self.motion.velocity, self.motion.gradient
        strain = np.einsum("sij,cijp->csp", strain_map(self.equations.dimension), gradient)
        rate = magnitude(strain)
        vorticity = np.sqrt(np.square(gradient - gradient.swapaxes(1, 2)).sum(axis=(1, 2)) / 2)
        stretching = np.einsum("cip,cijp,cjp->cp", velocity, gradient, velocity)
        with np.errstate(all="ignore"):
            by_rotation = np.sqrt(np.abs(rate**2 - vorticity**2)) / np.maximum(rate, vorticity)
            by_stretch = np.minimum(2 * np.abs(stretching) / (dot(velocity, velocity) * rate), 1)
        weights = (self.dissipation * self.regular)[:, self.equations.cell_points]
        least = min(np.nansum(weights * misfit) for misfit in (by_rotation, by_stretch))
        return _ratio(least, weights.sum())

    def time_scale(self, steady: bool) -> float | None:
        """γ̇ / |Dγ̇/Dt|, as a ratio of root mean squares weighted like the dissipation.

        Dγ̇/Dt is averaged over each cell, by the flux of γ̇ through its facets.
        """
        equations, rule = self.equations, self.equations.rule
        volumes = rule.weights.sum(axis=1)

        def cell_means(values: Array) -> Array:
            return np.sum(values[:, equations.cell_points] * rule.weights, axis=1) / volumes

        means, traces = cell_means(self.rates), self.rates[:, equations.facets]
        shared = (traces + traces.take(equations.domain.topology.twin_points)) / 2
        fluxes = equations.outward_velocity(self.motion) * rule.areas
        changes = np.sum(fluxes * (shared - means[:, None]), axis=1) / volumes
        if not steady and "previous" in self.state.arrays:
            changes = changes + cell_means(self._local_change())
        squares = cell_means(self.viscosity * self.rates**2 * self.regular) * volumes
        weights = np.divide(squares, means**2, out=np.zeros_like(means), where=means > 0)
        pace = math.sqrt(_ratio(np.sum(weights * changes**2), squares.sum()))
        typical_rate = math.sqrt(_ratio(squares.sum(), weights.sum()))
        return 1 / pace if pace > (1e-3 if steady else 1e-9) * typical_rate else None

    def _local_change(self) -> Array:
        """∂γ̇/∂t over the last step."""
        state, equations = self.state, self.equations
        step = state.numbers["last_step"]
        before = FlowState(
            state.arrays["previous"], max(state.time - step, 0.0), ramp_time=state.ramp_time
        )
        return (self.rates - Snapshot(equations, before, self.law, self.regular).rates) / step


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0
