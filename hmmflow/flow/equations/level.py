"""What sets the pressure's level in a closed domain, where the fluid's state matters.

If the density varies it is the mass, which stays that of the fluid's own density. Otherwise the
mean pressure is zero. The misfit c, in units of pressure, enters the balance of mass as a uniform
source. The rows of that balance sum to zero in a steady flow, so the source must then vanish. In a
time step it is so strong that the mass cannot drift.
"""

from __future__ import annotations

import numpy as np

from hmmflow.flow.equations.balance import Linearisation
from hmmflow.flow.equations.law import polymer_viscosity
from hmmflow.flow.equations.local_state import LocalState
from hmmflow.flow.equations.scalars import STATE
from hmmflow.records import Array

STIFFNESS = 1e4
"""The source removes a misfit this many times faster than a time step lasts. It is a choice by
judgement: a larger one holds the mass more tightly, and conditions the Jacobian worse."""
_NEWTON_STEPS = 8
"""For `level_of_mass`. The density is nearly linear in the pressure, so these are ample."""


class PressureLevel:
    """It adds `source` × `misfit` to A(x), and so the product of `source` and `gradient` to J."""

    @classmethod
    def of(cls, at: Linearisation) -> PressureLevel | None:
        """Return None if an opening sets the level, or if the level does not matter."""
        return cls(at, at.state) if at.state and at.operators.domain.is_closed else None

    def __init__(self, at: Linearisation, state: LocalState) -> None:
        operators = state.operators
        space, domain, weights = operators.space, operators.domain, operators.rule.weights
        self.misfit, slopes, compressibility = _misfit(state)
        self.gradient = space.zeros()
        """(C, block)"""
        for name, slope in zip(STATE, slopes.swapaxes(0, 1), strict=True):
            if name in space.slices:
                rows = space.basis(name) @ (slope * weights / domain.volume)[..., None]
                self.gradient[:, space.slices[name]] = rows[..., 0]
        viscosity = float(np.median(at.tangent.viscosity)) + polymer_viscosity(at.law)
        rate = 1 / viscosity + STIFFNESS * compressibility * at.point.shift / domain.problem.inertia
        self.source = space.join(pressure=-rate * space.basis("pressure") @ weights[..., None])


def _misfit(state: LocalState) -> tuple[float, Array, float]:
    """Return c, the slopes (C, 2, P) whose mean is its derivative, and the compressibility."""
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
    """Find the constant to add to the pressure for the mean density to be the fluid's own."""
    weights, level, step = state.operators.rule.weights, 0.0, 1e-5 * state.states.scales[1]
    for _ in range(_NEWTON_STEPS):
        pressures = state.pressure + level, state.pressure + (level + step)
        fluids = (state.states.at(state.temperature, each) for each in pressures)
        low, high = (np.average(each.density, weights=weights) for each in fluids)
        level += float((1 - low) * step / (high - low))
    return level
