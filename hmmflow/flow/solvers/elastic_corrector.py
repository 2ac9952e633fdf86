"""The Newton correction of a fluid with memory.

The stress is exponential in the log-conformation, so a linearisation holds only over changes of
order 1. Each cell's change is limited on its own: a singular corner then holds nothing else back.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.elastic_stress import FIELD
from hmmflow.flow.equations.law import Law, Mode, modes_of, polymer_viscosity
from hmmflow.flow.equations.log_conformation import principal
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.linear.krylov import gmres
from hmmflow.flow.solvers.corrector import Corrector, NewtonStep
from hmmflow.records import Array

MAX_LOG_CHANGE = 1.5
"""At any point, in one correction."""
MAX_STRESS_GROWTH, MAX_HALVINGS = 12.0, 30
"""The factor by which a mode's stress may grow in it. That keeps FENE-P short of its pole."""
TOLERANCE, STAGE_TOLERANCE = 0.01, 0.1
"""Of the Krylov iteration, relative to the correction: at the full elasticity, and on the way."""
ITERATION_LIMIT = {2: 20, 3: 40}
"""By dimension, about how many Krylov iterations cost as much as a factorisation."""
MODE_ITERATIONS = 8
"""About those that fresh factors need for several modes."""
MAX_ITERATIONS = 100


class ElasticCorrector(Corrector):
    def correct(
        self,
        point: LinearisationPoint,
        law: Law,
        factorised_at: LinearisationPoint | None,
        history: Array | None = None,
    ) -> NewtonStep:
        step, space = super().correct(point, law, factorised_at, history), self.operators.space
        change = space.field(FIELD, step.change)
        log_change = float(np.abs(change @ space.basis(FIELD)).max())
        logs, share = self.limited(point.unknowns, step.damping * change, law, MAX_LOG_CHANGE)
        space.field(FIELD, step.unknowns)[:] = logs
        return replace(step, damping=step.damping * share, log_change=log_change)

    def limited(self, unknowns: Array, change: Array, law: Law, most: float) -> tuple[Array, float]:
        """Ψ after as much of this change as each cell allows, and the least share taken."""
        space, modes = self.operators.space, modes_of(law)
        basis, logs, least = space.basis(FIELD), space.field(FIELD, unknowns).copy(), 1.0
        parts = (np.split(each, len(modes), axis=1) for each in (logs, change))
        for mode, own, step in zip(modes, *parts, strict=True):
            before, added = own @ basis, step @ basis
            shares = most / np.maximum(np.abs(added).max(axis=(1, 2), keepdims=True), most)
            allowed, cells = MAX_STRESS_GROWTH * (1 + _stress(mode, before)), np.arange(len(own))
            for _ in range(MAX_HALVINGS):
                after = _stress(mode, before[cells] + shares[cells] * added[cells])
                if not len(cells := cells[(after > allowed[cells]).any(axis=1)]):
                    break
                shares[cells] /= 2
            own += shares * step
            least = min(least, float(shares.min()))
        return logs, least

    def without_elasticity(self, point: LinearisationPoint, law: Law) -> Array:
        """The flow from rest in the limit of a small `point.elasticity`, which needs small factors.

        The modes are then a viscosity, and Ψ = 2λS.
        """
        space, inertia = self.operators.space, self.operators.domain.problem.inertia
        point = point._replace(viscosity=point.viscosity + polymer_viscosity(law))
        system, flow = (
            LinearisedSystem(self.operators, point, law),
            slice(space.slices[FIELD].start),
        )
        unknowns = point.unknowns.copy()
        inverse = self._linear_solver.invert(system.assemble())
        unknowns[:, flow] += inverse.solve(system.residual()[:, flow])
        rates = LinearisedSystem(
            self.operators, point._replace(unknowns=unknowns), law
        ).acceleration()
        times = [point.elasticity * each.relaxation_time / inertia for each in modes_of(law)]
        logs = space.field(FIELD, unknowns)
        logs[:] = space.field(FIELD, rates) * np.repeat(times, logs.shape[1] // len(times))[:, None]
        return unknowns

    def _solve(
        self, system: LinearisedSystem, residual: Array, kept: LinearisationPoint | None, law: Law
    ) -> tuple[Array, LinearisationPoint | None]:
        change, is_stale = np.full(residual.shape, np.nan), True
        if not np.isfinite(residual).all():
            return change, None
        fresh = MODE_ITERATIONS * (len(modes_of(law)) > 1)
        limit, point = ITERATION_LIMIT[self.operators.dimension], system.at.point
        # Rough factors can overlook a soft mode, such as a melt's wall layer, and the iteration
        # with them. So they serve only stages on the way, and never a result.
        is_on_the_way = point.elasticity < 1
        tolerance = STAGE_TOLERANCE if is_on_the_way else TOLERANCE
        # Each attempt is dearer than the last: old factors, rough new ones, exact new ones.
        attempts = [(kept, fresh + limit)] if kept else []
        attempts += [(point._replace(is_rough=True), 4 * fresh + limit)] * is_on_the_way
        attempts += [(point, MAX_ITERATIONS)]
        for at, most in attempts:
            try:
                inverse = self.inverse(at, law, None if at is kept else system)
                change, count = gmres(
                    system, inverse.approximate, residual, inverse.scale, tolerance, most
                )
            except DivergenceError:  # the iterate has gone astray, which the caller will see
                continue
            is_stale = inverse.is_iterative or (at is kept and count > fresh + limit / 2)
            del inverse  # before other factors need its memory
            if count <= most:
                break
        return change, None if is_stale or np.isnan(change).any() else at


def _stress(mode: Mode, logs: Array) -> Array:
    """(cells, P): the largest principal value of s, from Ψ (cells, components, P)."""
    values = principal(logs.swapaxes(0, 1))[0]
    strain = np.zeros((3, *values.shape[1:]))
    strain[: len(values)] = np.expm1(values)
    return np.abs(mode.stress(strain)).max(axis=0)
