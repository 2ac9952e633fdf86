"""A state under a law, and the numbers that say how far the law can be trusted in that flow."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.domain import ramp_at
from hmmflow.flow.equations.elastic_stress import ElasticStress
from hmmflow.flow.equations.energy import HeatTerms
from hmmflow.flow.equations.law import (
    Law,
    StressTangent,
    dot,
    least_rate_of,
    longest_time,
    magnitude,
    modes_of,
    of_rates,
    polymer_viscosity,
)
from hmmflow.flow.equations.local_state import LocalState
from hmmflow.flow.equations.mass import continuity
from hmmflow.flow.equations.operators import Operators
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.records import Array

RATE_MARGIN = 1.01
"""Rates up to this factor above the law's range count as within it. This and the next two are
choices by judgement, between needless samples and an extrapolated law."""
UNDEMANDED_SHARE = 0.01
"""The highest rates are not demanded of the law while together they hold less than this share of
the dissipation. That leaves out a re-entrant corner."""
UNSTRETCHED_SHARE = 0.05
"""The corresponding share for extension. It is larger, since a fluid element mostly leaves a region
of extension before its stress is steady."""


@dataclass(eq=False)
class EvaluatedFlow:
    """The unknowns at one time under a law, evaluated at the quadrature points."""

    operators: Operators
    law: Law
    regular: NDArray[np.bool_]
    """(C, points): whether each of the strain's points is away from a singular corner."""
    unknowns: Array
    time: float
    ramp_time: float
    share: float = 1.0
    """The share of its `ContinuationStage`. It is under 1 if the continuation stopped short."""
    about: EvaluatedFlow | None = None
    """If given, the elastic stress is linearised about that flow."""

    def __post_init__(self) -> None:
        self.forcing = self.operators.forcing(self.time, ramp_at(self.time, self.ramp_time))
        self.motion = self.operators.motion(self.unknowns, self.forcing.wall_velocity)
        self.rates = magnitude(self.motion.strain)
        self.viscous = self.operators.viscous_part(self.law)
        self.state, self.reduced_rates = None, self.rates
        """The rates at which the law at the fluid's own state is read."""
        if self.operators.domain.problem.has_states:
            flow = self.unknowns, self.motion, self.forcing, self.time
            self.state = LocalState(self.operators, self.law, *flow, self.share)
            self.viscous = self.state.law
            self.reduced_rates = self.state.law.fluid.reduced(self.rates)
        self.viscosity = of_rates(self.viscous, "viscosity", self.rates)
        """Like `tangent`, it leaves out the law's modes."""
        self.cell_viscosity = self.viscosity[:, self.operators.cell_points]

    @cached_property
    def elastic(self) -> ElasticStress | None:
        if self.about:
            return self.about.elastic
        if not modes_of(self.law):
            return None
        return ElasticStress(self.operators, self.law, self.unknowns, self.share, self.state)

    @cached_property
    def time_factors(self) -> Array:
        """(C, points): b, by which the local state multiplies the fluid's relaxation times."""
        return np.exp(self.state.law.fluid.log_time) if self.state else np.ones(self.rates.shape)

    @cached_property
    def elastic_stress(self) -> Array:
        if not (elastic := self.elastic):
            return np.zeros(self.motion.strain.shape)
        change = elastic.stress_change(self.unknowns - self.about.unknowns) if self.about else 0.0
        return elastic.stress + change

    @cached_property
    def stress(self) -> Array:
        viscous = self.viscosity[:, None] * self.motion.strain
        return viscous + self.elastic_stress if self.elastic else viscous

    @cached_property
    def heat(self) -> HeatTerms | None:
        has_heat = self.operators.domain.problem.heating
        return HeatTerms(self.state, self.stress) if self.state and has_heat else None

    @cached_property
    def is_covered(self) -> NDArray[np.bool_]:
        """(C, P): whether the law's data reach the state there."""
        if self.state is None:
            return np.ones(self.operators.rule.weights.shape, dtype=bool)
        return self.state.states.covers(self.state.temperature, self.state.pressure)

    def stiffness(self, strain: Array) -> Array:
        """The stress of a slow change of strain, roughly: the modes count as they do at rest."""
        return self.tangent(strain) + polymer_viscosity(self.law) * strain

    @cached_property
    def tangent(self) -> StressTangent:
        return StressTangent.of(self.viscous, self.motion.strain)

    @cached_property
    def dissipation(self) -> Array:
        """(C, points): the dissipation times the weights. With memory, the absolute power."""
        if self.elastic:
            return self.operators.weights * np.abs(dot(self.stress, self.motion.strain))
        return self.operators.weights * self.viscosity * self.rates**2

    def demanded_rate(self, margin: float) -> float:
        """The highest rate that matters, rounded down to the law's range if within this margin."""
        rates = self.reduced_rates[self.regular]
        order = np.argsort(rates)
        held = self.dissipation[self.regular][order].cumsum()
        last = min(np.searchsorted(held, (1 - UNDEMANDED_SHARE) * held[-1]), len(held) - 1)
        rate, valid = float(rates[order[last]]), self.law.region.max_rate
        return valid if valid < rate <= margin * valid else rate

    def demanded_extension(self) -> float:
        """The highest rate of stretching that matters: the velocity gradient's largest eigenvalue.

        It is zero in simple shear, and where the fluid turns faster than it is strained. Like the
        shear rate, it is reduced to the fluid's own state.
        """
        gradient, cell_points = np.moveaxis(self.motion.gradient, -1, 1), self.operators.cell_points
        if self.operators.dimension == 3:
            rates = np.linalg.eigvals(gradient).real.max(axis=-1)
        else:
            half = (gradient[..., 0, 0] - gradient[..., 1, 1]) / 2
            spread = np.sqrt((half**2 + gradient[..., 0, 1] * gradient[..., 1, 0]).clip(0))
            hoop = (
                -np.trace(gradient, axis1=-2, axis2=-1) * self.operators.domain.problem.axisymmetric
            )
            rates = np.maximum(spread - hoop / 2, hoop)
        rates = rates * self.time_factors[:, cell_points]
        weights = (self.dissipation * self.regular)[:, cell_points]
        if not weights.any():
            return 0.0
        return float(
            np.quantile(rates, 1 - UNSTRETCHED_SHARE, weights=weights, method="inverted_cdf")
        )

    def weissenberg(self) -> float:
        """The longest relaxation time, times the highest rate that matters."""
        return self.share * longest_time(self.law) * self.demanded_rate(1.0)

    def extrapolated_fraction(self) -> float:
        beyond = self.reduced_rates > RATE_MARGIN * self.law.region.max_rate
        beyond |= self.reduced_rates * RATE_MARGIN < least_rate_of(self.law)
        return _ratio(self.dissipation[beyond].sum(), self.dissipation.sum())

    def slow_fraction(self) -> float:
        """The part of `extrapolated_fraction` that lies below the law's data."""
        below = self.reduced_rates * RATE_MARGIN < least_rate_of(self.law)
        return _ratio(self.dissipation[below].sum(), self.dissipation.sum())

    def divergence(self) -> float:
        """The norm of the discrete divergence over that of the shear rate."""
        rows = continuity(self.operators, self.motion)
        if self.operators.domain.problem.is_compressible:  # the divergence of the mass flux
            system = LinearisedSystem(self.operators, self.steady_point(), self.law)
            rows = self.operators.space.field("pressure", system.residual())
        defect = float(np.linalg.norm(rows))
        return _ratio(defect, math.sqrt(np.sum(self.operators.weights * self.rates**2)))

    def non_shear_fraction(self) -> float:
        """0 for simple shear and 1 for pure extension, averaged over the dissipation.

        It is 2ε̇/γ̇ for a shear with an extension ε̇ along the stream. That can be read from how
        far the vorticity is from the shear rate, which misjudges curved streamlines, or from the
        stretching along them, which misjudges a moving frame. The smaller average counts.
        """

        def misfits(cells: slice) -> tuple[Array, Array]:
            velocity, gradient = self.motion.velocity[cells], self.motion.gradient[cells]
            rate = magnitude(self.operators.smooth_strain(velocity, gradient, cells))
            spin = np.sqrt(np.square(gradient - gradient.swapaxes(1, 2)).sum(axis=(1, 2)) / 2)
            stretching = np.einsum("cip,cijp,cjp->cp", velocity, gradient, velocity)
            by_rotation = np.sqrt(np.abs(rate**2 - spin**2)) / np.maximum(rate, spin)
            by_stretch = 2 * np.abs(stretching) / (dot(velocity, velocity) * rate)
            return by_rotation, np.minimum(by_stretch, 1)

        with np.errstate(all="ignore"):
            both = self.operators.by_cells(misfits)
        weights = (self.dissipation * self.regular)[:, self.operators.cell_points]
        least = min(np.nansum(weights * misfit) for misfit in both)
        return _ratio(least, weights.sum())

    def time_scale(self, steady: bool, last_step: tuple[Array, float] | None) -> float | None:
        """γ̇ / |Dγ̇/Dt|, as a ratio of root mean squares weighted like the dissipation.

        Dγ̇/Dt is averaged over each cell, by the flux of γ̇ through its facets. Its part ∂γ̇/∂t
        comes from `last_step`: the unknowns at its start, and its duration.
        """
        operators, rule = self.operators, self.operators.rule
        volumes = rule.weights.sum(axis=1)

        def cell_means(values: Array) -> Array:
            return np.sum(values[:, operators.cell_points] * rule.weights, axis=1) / volumes

        means, traces = cell_means(self.rates), self.rates[:, operators.facets]
        shared = (traces + traces.take(operators.domain.topology.twin_points)) / 2
        fluxes = operators.outward_velocity(self.motion) * rule.areas
        changes = np.sum(fluxes * (shared - means[:, None]), axis=1) / volumes
        if not steady and last_step:
            unknowns, duration = last_step
            before = replace(self, unknowns=unknowns, time=max(self.time - duration, 0.0))
            changes = changes + cell_means((self.rates - before.rates) / duration)
        viscosity = self.viscosity + polymer_viscosity(self.law)
        squares = cell_means(viscosity * self.rates**2 * self.regular) * volumes
        weights = np.divide(squares, means**2, out=np.zeros_like(means), where=means > 0)
        pace = math.sqrt(_ratio(np.sum(weights * changes**2), squares.sum()))
        typical_rate = math.sqrt(_ratio(squares.sum(), weights.sum()))
        return 1 / pace if pace > (1e-3 if steady else 1e-9) * typical_rate else None

    def steady_point(self) -> LinearisationPoint:
        inertia = self.share * self.operators.domain.problem.inertia
        point = LinearisationPoint(self.unknowns, inertia, time=self.time, elasticity=self.share)
        return point._replace(coupling=self.share) if self.state else point


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0
