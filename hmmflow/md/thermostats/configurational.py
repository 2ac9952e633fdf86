"""The configurational thermostat, of Nosé-Hoover form.

It holds T = ⟨Σ F²⟩ / ⟨∇²U⟩ by letting particles drift along their forces. It never looks at a
velocity, so it assumes no flow profile and cannot mistake secondary flow for heat.

The identity ⟨B·F⟩ = −T ⟨∇·B⟩ holds for any field B. For molecules B is the pair force alone, and
the drift is along that, so no Laplacian of the bonded terms is needed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hmmflow.md.kernels.data import EndOfStep, Motion, Particles, ThermostatAction, ThermostatData
from hmmflow.md.thermostats.base import Medium, Thermostat

_GAIN = 0.1
"""The mobility's rate of change for each relative excess in temperature. It is a choice by
judgement, between a slow response and a noisy mobility."""
_AVERAGING_TIME = 2.0
"""The Laplacian that sets the scale of that excess is averaged over this time, one default
block."""
_ONE_CONTACT = 1000.0
"""The Laplacian of two particles that touch, roughly."""
_HEATING, _SETTLING_TIME = 0.3, 4
"""Shear lifts the kinetic temperature by at most about `_HEATING` γ̇², and the mobility settles in
`_SETTLING_TIME` over the density. The first is a cautious bound by judgement, and the second
follows measured start-up transients. They set only the automatic step and relaxation."""
_MOBILITY, _MEAN_LAPLACIAN, _WEIGHT, _ELAPSED = range(4)


@dataclass(frozen=True)
class Configurational(Thermostat):
    """Steers a mobility so that the configurational temperature has the set mean."""

    name = "configurational"
    variables = 4
    needs_laplacian = True

    def heating(self, fluid: Medium, rate: float) -> float:
        return _HEATING * rate * rate

    def settling_time(self, fluid: Medium) -> float:
        return _SETTLING_TIME / min(fluid.density, 1)

    def longest_step(self, natural: float) -> float:
        # The mean square force feels the integrator's error sooner than the stress does.
        return natural / 2

    @staticmethod
    def regulator() -> Callable[..., Any]:
        from hmmflow.md.kernels.simd import LANES, doubles, total
        from hmmflow.md.kernels.sllod import forces, with_bonded
        from hmmflow.md.kernels.vectors import dot

        def steer(
            particles: Particles, motion: Motion, step: EndOfStep, bath: ThermostatData, _: Any
        ) -> ThermostatAction:
            own = bath.variables
            own[_ELAPSED] += motion.time_step
            if not step.measured:
                return ThermostatAction(1.0, own[_MOBILITY], 0.0, 0.0)
            squares = doubles(0)
            for start in range(0, particles.number, LANES):
                f = forces(particles, start)
                squares += dot(f, with_bonded(step.bonded_force, start, f))
            square_force = total(squares) * motion.force_unit**2
            elapsed, own[_ELAPSED] = own[_ELAPSED], 0.0
            heat = own[_MOBILITY] * square_force * elapsed
            own[_WEIGHT] += elapsed * (1 - own[_WEIGHT] / _AVERAGING_TIME)
            own[_MEAN_LAPLACIAN] += (step.laplacian - own[_MEAN_LAPLACIAN]) * elapsed / own[_WEIGHT]
            # The floor is for a gas, in which there are times when no pair touches.
            scale = motion.temperature * max(own[_MEAN_LAPLACIAN], _ONE_CONTACT)
            excess = (square_force - motion.temperature * step.laplacian) / scale
            own[_MOBILITY] += _GAIN * excess * elapsed
            return ThermostatAction(1.0, own[_MOBILITY], motion.temperature * (1 + excess), heat)

        return steer
