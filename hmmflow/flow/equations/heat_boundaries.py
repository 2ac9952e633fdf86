"""The conditions of the energy equation, laid out on the facet points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmflow.flow.equations.domain import JUMP_SHARE, Domain
from hmmflow.flow.mesh.topology import side_vertices
from hmmflow.flow.problem import Field
from hmmflow.records import Array


class HeatDriving(NamedTuple):
    warming: Array
    """(C, T): the wall's warming where that is held, and the entering fluid's elsewhere."""
    supply: Array
    """(C, T): Re times the heat that the boundaries put in at each point."""


class HeatBoundaries:
    def __init__(self, domain: Domain) -> None:
        self.domain, self.rule, self.heating = domain, domain.quadrature, domain.problem.heating
        self.is_held = np.zeros(domain.is_inner.shape, dtype=bool)
        """(C, T): where the temperature is given."""
        for name in self.heating.temperatures if self.heating else ():
            self.is_held |= domain.points_on[name]
        if self.rule.on_axis is not None:
            self.is_held &= ~self.rule.on_axis
        self._initial = self._driving(0.0)

    def driving(self, time: float) -> HeatDriving:
        return self._driving(time) if self.domain.problem.varies_in_time else self._initial

    def _driving(self, time: float) -> HeatDriving:
        problem, rule = self.domain.problem, self.rule
        warming, supply = np.zeros(rule.areas.shape), np.zeros(rule.areas.shape)
        if self.heating is None:
            return HeatDriving(warming, supply)

        def values(field: Field, name: str, key: str) -> Array:
            return self.domain.formulas.values([field], name, time, key)[:, 0]

        own, points_on = problem.response.temperature, self.domain.points_on
        if inflow := self.heating.inflow:
            for name in problem.unheld_boundaries:
                warming[points_on[name]] = values(inflow, name, "flow.wall_temperature") - own
        for name, field in self.heating.temperatures.items():
            key = f"flow.boundary.{name}.temperature"
            warming[points_on[name]] = values(field, name, key) - own
        for name, field in self.heating.heat_fluxes.items():
            supply[points_on[name]] = values(field, name, f"flow.boundary.{name}.heat_flux")
        return HeatDriving(warming, problem.reynolds * supply * rule.areas)

    def initial_warming(self) -> Array:
        """Return the initial temperature less the fluid's own, as (C, P)."""
        if not (self.heating and self.heating.initial):
            return np.zeros(self.rule.weights.shape)
        key = "flow.initial_temperature"
        found = self.domain.formulas.values([self.heating.initial], None, 0.0, key)
        return found[..., 0] - self.domain.problem.response.temperature

    def singular_boundaries(self) -> list[str]:
        """Name the boundaries where the held temperature jumps. Their heat flow is unbounded."""
        held = self.heating.temperatures if self.heating else {}
        highest, lowest = self.domain.extremes_at_nodes({n: [f] for n, f in held.items()}, 1)
        span = highest.max() - lowest.min()
        jumps = (highest - lowest)[:, 0] > max(JUMP_SHARE * span, 0)
        vertices, sides = side_vertices(self.domain.problem.mesh), self.domain.topology.boundaries
        return [name for name in held if jumps[vertices[sides[name]]].any()]
