"""The sizes to expect of a flow before it is solved. All tolerances are relative to these."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import Law, longest_time, magnitude, rate_at_stress, states_of
from hmmflow.records import Array

AVERAGED_TIMES = 48
PEAK_OVER_MEAN = 10.0
"""A pulse counts as at most this many times its mean over the run. Its peak would make the flow
seem far faster than it gets, and so loosen every tolerance."""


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
        shares = np.linspace(0, 1, 24) ** math.sqrt(2) if problem.varies_in_time else [0.0]
        sizes = _sizes(domain, np.multiply(shares, problem.end_time or 0.0)).max(axis=0)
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
    rate: float
    viscosity: float
    norm: float
    """The L² norm of the velocity."""
    viscous_time: float
    """For momentum to diffuse across the flow. The slowest mode decays about ten times faster."""
    relaxation_time: float
    """The longest of the fluid's modes; 0 if it has none."""
    thickening: float
    """The largest ratio of dτ/dγ̇ to η at rates that this flow may meet, at least 1."""
    thermal_time: float = 0.0
    """For heat to diffuse across the flow; 0 without heat."""
    least_warming: float = 0.0
    """The L² norm of a temperature difference that is of no account."""

    @classmethod
    def of(cls, domain: Domain, drive: Drive, law: Law) -> FlowScales:
        length = domain.length
        speed = max(drive.wall_speed, drive.initial_speed)
        rate = max(speed / length, rate_at_stress(law, drive.stress))
        viscosity = float(law.viscosity(np.array([rate]))[0])
        norm = rate * length * math.sqrt(domain.volume)
        rates = rate * np.logspace(-3, 2, 200)
        thickening = max(1.0, (law.tangent(rates) / law.viscosity(rates)).max())
        viscous_time = domain.problem.inertia * length**2 / viscosity
        scales = cls(rate, viscosity, norm, viscous_time, longest_time(law), thickening)
        if not (domain.problem.heating and (states := states_of(law))):
            return scales
        step = 1e-6 * states.scales[0]
        fluid = states.at(np.array([states.temperature + step]), np.zeros(1))
        capacity = float(fluid.heat[0]) / step
        thermal_time = domain.problem.inertia * capacity * length**2 / float(fluid.conductivity[0])
        least = 1e-3 * step * math.sqrt(domain.volume)
        return replace(scales, thermal_time=thermal_time, least_warming=least)

    @property
    def settling_time(self) -> float:
        """About ten decay times of the flow's slowest transient."""
        return max(self.viscous_time, 20 * self.relaxation_time, 4 * self.thermal_time)

    def relative(self, size: float, norm: float) -> float:
        """A size relative to the velocity's norm, also for a fluid that stays at rest."""
        return size / max(norm, 1e-6 * self.norm) if size and (norm or self.norm) else 0.0
