"""What sets the pressure's level in a closed domain, where the fluid's state matters.

If the density varies it is the mass, which stays that of the fluid's own density. Otherwise the
mean pressure is zero. The misfit c, in units of pressure, enters the balance of mass as a uniform
source. The rows of that balance sum to zero in a steady flow, so the source must then vanish. In a
time step it is so strong that the mass cannot drift.
"""

from __future__ import annotations

import numpy as np

from hmmflow.flow.equations.balance import Linearisation
from hmmflow.flow.equations.law import Law, polymer_viscosity
from hmmflow.flow.equations.local_state import LocalState
from hmmflow.flow.equations.scalars import STATE
from hmmflow.records import Array

STIFFNESS = 1e4
"""The source removes a misfit this many times faster than a time step lasts."""
_NEWTON_STEPS = 8


class PressureLevel:
    """It adds `source` × `misfit` to A(x), and so the product of `source` and `gradient` to J."""

    def __init__(self, at: Linearisation, state: LocalState, law: Law) -> None:
        operators = state.operators
        space, domain, weights = operators.space, operators.domain, operators.rule.weights
        self.misfit, slopes, compressibility = _misfit(state)
        self.gradient = space.zeros()
        """(C, block)"""
        for name, slope in zip(STATE, slopes.swapaxes(0, 1), strict=True):
            if name in space.slices:
                rows = space.basis(name) @ (slope * weights / domain.volume)[..., None]
                self.gradient[:, space.slices[name]] = rows[..., 0]
        viscosity = float(np.median(at.tangent.viscosity)) + polymer_viscosity(law)
        rate = 1 / viscosity + STIFFNESS * compressibility * at.point.shift / domain.problem.inertia
        self.source = space.join(pressure=-rate * space.basis("pressure") @ weights[..., None])


def _misfit(state: LocalState) -> tuple[float, Array, float]:
    """c, the slopes (C, 2, P) of which its own are the mean, and the fluid's compressibility."""
    weights, values = state.operators.rule.weights, state.values.state
    if not state.operators.domain.problem.is_compressible:
        slopes = np.zeros(values.shape) + np.eye(2)[1, :, None]
        return float(np.average(values[:, 1], weights=weights)), slopes, 0.0
    step = 1e-3 * state.states.scales[1]
    nearby = state.states.at(np.full(2, state.states.temperature), np.array([0, step])).density
    compressibility = state.coupling * float(nearby[1] - nearby[0]) / step
    wanted = 1 + (1 - state.coupling) * float(nearby[0] - 1)  # a fit misses its own state slightly
    excess = float(np.average(state.fluid.density - wanted, weights=weights))
    return excess / compressibility, state.slopes.density / compressibility, compressibility


def level_of_mass(state: LocalState) -> float:
    """The constant to add to the pressure, for the domain to hold the fluid's own mean density."""
    weights, level, step = state.operators.rule.weights, 0.0, 1e-5 * state.states.scales[1]
    for _ in range(_NEWTON_STEPS):
        low, high = (
            np.average(
                state.states.at(state.temperature, state.pressure + p).density, None, weights
            )
            for p in (level, level + step)
        )
        level += float((1 - low) * step / (high - low))
    return level
