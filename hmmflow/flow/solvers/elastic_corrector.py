"""The Newton correction of a fluid with memory.

The stress is exponential in the log-conformation, so a linearisation holds only over changes of
order 1. Each cell's change is limited on its own: a singular corner then holds nothing else back.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.elastic_stress import FIELD
from hmmflow.flow.equations.law import Law, modes_of, polymer_viscosity
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.linear.krylov import gmres
from hmmflow.flow.solvers.corrector import Corrector, NewtonStep
from hmmflow.records import Array

MAX_LOG_CHANGE = 1.5
"""At any point, in one correction."""
TOLERANCE = 0.01
"""Of the Krylov iteration, relative to the correction."""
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
        logs, modes = space.field(FIELD, step.change), len(modes_of(law))
        peaks = np.abs(logs @ space.basis(FIELD)).reshape(len(logs), modes, -1).max(axis=2)
        shares = np.minimum(step.damping, MAX_LOG_CHANGE / np.maximum(peaks, MAX_LOG_CHANGE))
        held_back = np.repeat(step.damping - shares, logs.shape[1] // modes, axis=1)[..., None]
        space.field(FIELD, step.unknowns)[:] -= held_back * logs
        return replace(step, damping=float(shares.min()), log_change=float(peaks.max()))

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
        if not np.isfinite(residual).all():
            return np.full(residual.shape, np.nan), None
        fresh = MODE_ITERATIONS * (len(modes_of(law)) > 1)
        limit, point = ITERATION_LIMIT[self.operators.dimension], system.at.point
        # Each attempt is dearer than the last: old factors, rough new ones, exact new ones.
        attempts = [(kept, fresh + limit)] if kept else []
        attempts += [(point._replace(is_rough=True), 4 * fresh + limit), (point, MAX_ITERATIONS)]
        for at, most in attempts:
            inverse = self.inverse(at, law, None if at is kept else system)
            change, count = gmres(
                system, inverse.approximate, residual, inverse.scale, TOLERANCE, most
            )
            del inverse  # before other factors need its memory
            if count <= most:
                break
        return change, None if at is kept and count > fresh + limit / 2 else at
