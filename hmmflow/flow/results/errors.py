"""How the law's errors reach a flow's results.

A law has `error_count` independent errors. Moving it a little along one of them moves each result
by a difference quotient, and a result's variance is the sum of the squares of these. A steady flow
gets the moved flow from its Jacobian, and an unsteady one by being solved again.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import yield_stress_of
from hmmflow.flow.equations.scalars import TEMPERATURE
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.plug import Load
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.results.totals import InverseAt, boundary_totals, without_creep, zero_below
from hmmflow.records import Array, Record, Variable

ERROR_STEP = 1e-5
"""The step of a steady flow's difference quotients, in standard errors. It is a choice by judgement
between their truncation, which is about this share, and their round-off."""
NOISE = 1e-7
"""A change under this share of the largest result of its kind is taken for round-off. That is some
5,000 units in the last place, over `ERROR_STEP`."""


class Readings(NamedTuple):
    """The results that get error bars, or their changes. Those that a flow lacks are empty.

    The fields are coefficients of the cells' monomials. The fluid's own temperature and the level
    of the pressure are left out, since their round-off could hide a change.
    """

    velocity: Array
    forces: Array
    flow_rates: Array
    warming: Array = np.zeros(0)
    heat_flows: Array = np.zeros(0)
    load: Array = np.zeros(0)
    """The vector of a `Load`."""

    @classmethod
    def of(cls, now: EvaluatedFlow) -> Readings:
        space, totals = now.operators.space, boundary_totals(now, now.forcing.pressure_level)
        velocity = space.field("velocity", now.unknowns) @ space.to_monomials
        found = cls(velocity, totals.forces, totals.flow_rates)
        if yield_stress_of(now.law):
            found = found._replace(load=Load.of(now).vector)
        if totals.heat_flows is None:
            return found
        warming = (space.field(TEMPERATURE, now.unknowns) @ space.to_monomials)[:, 0]
        return found._replace(warming=warming, heat_flows=totals.heat_flows)

    def change_from(self, base: Readings, step: float) -> Readings:
        """The difference quotient for one standard error, if the law has moved by `step` of it."""
        floors = (NOISE * np.abs(each).max(initial=0.0) for each in base)
        parts = zip(floors, self, base, strict=True)
        return Readings(*(zero_below(floor, (new - old) / step) for floor, new, old in parts))

    def to_record(self) -> Record:
        """As one array, since the store's cost is mostly per array."""
        values = Variable(("reading",), np.concatenate([each.ravel() for each in self]))
        return Record({"shapes": [list(each.shape) for each in self]}, {"values": values})

    @classmethod
    def from_record(cls, record: Record) -> Readings:
        shapes = record.attributes["shapes"]
        parts = np.split(record["values"], np.cumsum([math.prod(each) for each in shapes[:-1]]))
        return cls(*map(np.reshape, parts, shapes))


def steady_changes(now: EvaluatedFlow, inverse_at: InverseAt) -> Iterator[tuple[Array, Readings]]:
    """The change of a steady flow's unknowns (C, block) and readings with each error of its law.

    This is the tangent linear model J δx = δr, where δr is the change of the residual with the law.
    """
    if not (count := now.law.error_count):
        return
    operators, point, base = now.operators, now.steady_point(), Readings.of(now)
    inverse = inverse_at(point, now.law)
    residual = LinearisedSystem(operators, point, now.law).residual()
    for z in ERROR_STEP * np.eye(count):
        law = now.law.perturbed(z)
        load = LinearisedSystem(operators, point, law).residual() - residual
        change = inverse.solve(load / ERROR_STEP)
        if operators.domain.has_free_level:
            change = operators.space.without_mean("pressure", change)
        moved = replace(now, law=law, unknowns=now.unknowns + ERROR_STEP * change)
        yield change, Readings.of(moved).change_from(base, ERROR_STEP)


def with_errors(flow: FlowSolution, domain: Domain, changes: Sequence[Readings]) -> FlowSolution:
    """The solution with the errors that these independent changes add up to."""

    def stacked(name: str, shape: tuple[int, ...]) -> Array:
        return np.reshape([getattr(each, name) for each in changes], (len(changes), *shape))

    def errors(name: str, *axes: int) -> dict[str, Any]:
        sizes = np.linalg.norm(stacked(name, (len(domain.points_on), *axes)), axis=0)
        return dict(zip(domain.points_on, sizes.tolist(), strict=True))

    forces, heat = errors("forces", flow.dimension), flow.heat
    if heat:
        modes = stacked("warming", heat.temperature.shape)
        heat = replace(heat, modes=modes, flow_errors=errors("heat_flows"))
    loads = [each.load for each in changes]
    solution = replace(
        flow,
        velocity_modes=stacked("velocity", flow.velocity.shape),
        force_errors={name: tuple(forces[name]) for name in flow.forces},
        flow_rate_errors=errors("flow_rates"),
        heat=heat,
        plug=flow.plug and flow.plug.with_error(flow.mesh, flow.frames, flow.axisymmetric, loads),
    )
    return without_creep(solution)
