"""The states that may be sampled, and those that a law needs next to reach a flow's.

The lattice is the same for every flow of a fluid, so flows share samples. A law grows from what it
covers toward the flow's outermost state, by a limited stride: its equation of state, which says
what density that state has, is only extrapolated there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from hmmflow.closure.fit.states import OwnState, unusable
from hmmflow.closure.laws.states.sampled import STEPS, SampledStates
from hmmflow.closure.measure.data import Data
from hmmflow.conditions import Condition, StatePoint
from hmmflow.records import Array

PhaseLimit: TypeAlias = Callable[[float, float, float], str | None]
"""It says what the fluid is known to do at a temperature, a density and an absolute pressure, if
it is no liquid there."""

FIRST_STATES = ((0, 0), (2, 0), (2, 2))
"""The first states lie so many steps of temperature and density from the fluid's own. They are a
choice by judgement: heat at a constant density neither boils a liquid nor freezes it, and nor does
the compression that goes with it."""
_STRIDE = 6.0
"""A new state lies at most this many steps from a sampled one. It is a choice by judgement, between
few rounds and a short extrapolation of the equation of state."""
_SHARES = np.linspace(1, 0, 24, endpoint=False)
"""A stride is searched for lattice points at these shares of its length. By judgement there are
four to a step, so that hardly a point is passed over."""
_MOST_NEW = 3
"""A round adds at most this many states. It is a choice by judgement, between few rounds and few
states that the flow turns out not to need."""
_LEAST_GAIN = 0.25
"""A new state must lie more than this many steps outside the samples. It is a choice by judgement,
low enough that the point nearest to any state that is not covered passes."""


def lattice_point(own: OwnState, steps: Array) -> StatePoint:
    values = (own.temperature, own.density) * np.exp(STEPS * np.rint(steps))
    return StatePoint(*(float(f"{each:.6g}") for each in values))


@dataclass(frozen=True, eq=False)
class Frontier:
    """The edge of the states that a law covers. `data` are the samples that it was fitted to."""

    states: SampledStates
    data: Data
    own: OwnState
    phase_limit: PhaseLimit

    def next_states(self, outline: Array) -> list[StatePoint]:
        """Toward these (points, 2) temperatures and pressures, the furthest first."""
        states = self.states
        chosen: list[StatePoint] = []
        densities = states.true_density(*outline.T)
        distances = states.distance(outline[:, 0], densities)
        for index in np.argsort(-distances, kind="stable")[: np.sum(distances > 1)]:
            point = self._toward(states.on_lattice(outline[index, 0], densities[index]))
            if point and not any(
                np.hypot(*(self._steps(point) - self._steps(p))) < 2 for p in chosen
            ):
                chosen.append(point)
        return chosen[:_MOST_NEW]

    def obstacle(self, temperature: float, pressure: float) -> str | None:
        """Why the law cannot reach this state, as a clause."""
        density = self.states.true_density(np.array(temperature), np.array(pressure))
        target = self.states.on_lattice(np.array(temperature), density)
        return next(filter(None, map(self.barrier, self._way_to(target))), None)

    def barrier(self, point: StatePoint) -> str | None:
        """Why this state is not to be sampled: it lies at or past one that is no liquid."""
        steps = self._steps(point)
        for end, what in self._ends.items():
            there = self._steps(end)
            outward = there - self._nearest(there)
            # Within 45° of straight on.
            if (steps - there) @ outward >= np.hypot(*(steps - there)) * np.hypot(*outward) * 0.7:
                return f"at {end} the fluid {what}"
        states = replace(self.states, has_pressure=True)
        pressure = states.pressure + states.pressure_at(*map(np.array, point))
        known = self.phase_limit(*point, float(pressure))
        return f"near {point} the fluid {known}" if known else None

    def _toward(self, target: Array) -> StatePoint | None:
        """The furthest new state on the way that nothing bars."""
        found = None
        for point in self._way_to(target):
            if self.barrier(point):
                break
            is_outside = self.states.distance(*map(np.array, point)) > _LEAST_GAIN
            if is_outside and not self.data.tried(Condition(0.0, state=point)):
                found = point
        return found

    def _way_to(self, target: Array) -> list[StatePoint]:
        """The lattice points from the nearest sample outwards, for one stride at the most."""
        start = self._nearest(target)
        way = (target - start) * _STRIDE / max(np.abs(target - start).max(), _STRIDE)
        return list(dict.fromkeys(lattice_point(self.own, start + s * way) for s in _SHARES))[::-1]

    @cached_property
    def _ends(self) -> dict[StatePoint, str]:
        lost = unusable(self.data.of("state")).items()
        return {each.state: what for each, what in lost if each.state and each.rate == 0}

    def _steps(self, point: StatePoint) -> Array:
        return self.states.on_lattice(*map(np.array, point))

    def _nearest(self, steps: Array) -> Array:
        liquid = self.states.on_lattice(*self.states.sampled.T)
        return liquid[np.hypot(*(liquid - steps).T).argmin()]
