"""The sizes to expect of a flow before it is solved. All tolerances are relative to these."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.balance import Balance, FieldScale
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import Law, magnitude, rate_at_stress
from hmmflow.flow.equations.momentum import Momentum
from hmmflow.flow.equations.system import balances_of
from hmmflow.records import Array

SAMPLED_TIMES, AVERAGED_TIMES = 24, 48
"""The numbers of times at which a driving's peak and its mean are sought. They are choices by
judgement: a scale is needed only to about a factor of two."""
PEAK_OVER_MEAN = 10.0
"""A pulse counts as at most this many times its mean over the run. Its peak would make the flow
seem far faster than it gets, and so loosen every tolerance. It is a choice by judgement."""


@dataclass(frozen=True)
class Drive:
    """How hard the flow is driven, whatever the fluid."""

    wall_speed: float
    initial_speed: float
    stress: float
    """The shear stress that balances the body force and the openings' pressures."""

    @classmethod
    def of(cls, domain: Domain) -> Drive:
        problem = domain.problem
        # Unevenly spaced, so as not to fall on the zeros of a periodic driving.
        shares = np.linspace(0, 1, SAMPLED_TIMES if problem.varies_in_time else 1) ** math.sqrt(2)
        sizes = _sizes(domain, shares * (problem.end_time or 0.0)).max(axis=0)
        if limits := domain.formulas.step_limits:  # those times may have missed a pulse, or hit it
            times, weights = limits.time_average_rule(AVERAGED_TIMES)
            means = weights @ _sizes(domain, times)
            sizes = np.where(means > 0, np.clip(sizes, means / 2, PEAK_OVER_MEAN * means), sizes)
        speed, push = sizes
        initial_speed = magnitude(domain.initial_velocity()).max()
        return cls(float(speed), float(initial_speed), float(push * domain.length / 2))


def _sizes(domain: Domain, times: Array) -> Array:
    """(times, 2): the walls' highest speed, and the force on unit volume."""
    extent, sizes = np.ptp(domain.problem.mesh.nodes, axis=0).max(), []
    for time in times.tolist():
        driving = domain.driving(time)
        drop = 0.0 if domain.is_closed else np.ptp(driving.pressure[domain.is_open])
        push = magnitude(driving.body_force).max() + drop / extent
        sizes.append((magnitude(driving.wall_velocity).max(), push))
    return np.array(sizes)


@dataclass(frozen=True)
class FlowScales:
    """The typical shear rate and viscosity under a law, and what each balance expects from them."""

    law: Law
    rate: float
    viscosity: float
    fields: dict[type[Balance], FieldScale]

    @classmethod
    def of(cls, domain: Domain, drive: Drive, law: Law) -> FlowScales:
        speed = max(drive.wall_speed, drive.initial_speed)
        rate = max(speed / domain.length, rate_at_stress(law, drive.stress))
        viscosity = float(law.viscosity(np.array([rate]))[0])
        found = ((b, b.scale(domain, law, rate, viscosity)) for b in balances_of(domain.problem))
        return cls(law, rate, viscosity, {balance: scale for balance, scale in found if scale})

    @cached_property
    def thickening(self) -> float:
        """The largest ratio of dτ/dγ̇ to η at rates that this flow may meet, and at least 1."""
        rates = self.rate * np.logspace(-3, 2, 200)
        return max(1.0, (self.law.tangent(rates) / self.law.viscosity(rates)).max())

    @property
    def viscous_time(self) -> float:
        return self.fields[Momentum].time

    @property
    def settling_time(self) -> float:
        """About ten decay times of the flow's slowest transient."""
        return max(each.settling_time for each in self.fields.values())

    def relative_change(
        self, space: Space, change: Array, unknowns: Array, floor: float = 0.0
    ) -> float:
        """Return the largest ratio of a field's change to its norm in the `unknowns`.

        That norm counts as at least the share `floor` of the field's typical one.
        """
        ratios = []
        for balance, scale in self.fields.items():
            size, own = (balance.norm(space, self.law, each) for each in (change, unknowns))
            ratios.append(_ratio(size, max(own, floor * scale.typical, scale.negligible)))
        return max(ratios)

    def velocity_change(self, space: Space, size: float, unknowns: Array) -> float:
        """Return this norm of a change of the velocity, relative to the norm in the `unknowns`."""
        return _ratio(size, max(space.norm("velocity", unknowns), self.fields[Momentum].negligible))


def _ratio(size: float, norm: float) -> float:
    """It is defined also for a field that stays zero."""
    return size and size / (norm or size)
