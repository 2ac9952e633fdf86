"""One damped Newton correction, for the steady equations or for an implicit time step.

The method is inexact: the linear system is solved by a Krylov iteration on the factors of an
earlier Jacobian, while that is cheaper than new factors. An iterative solver works on a Jacobian in
single precision, and close to the solution on an earlier one, as the chord method does.

It is primal-dual: the linearised stress is carried to the next correction as an unknown of its own
(see `StressTangent`). A backtracking line search on the viscous energy damps the step. Where the
state matters, the step is also cut short of changing the viscosity by more than a fixed factor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.law import Law, dot, magnitude, of_rates, scaled
from hmmflow.flow.equations.operators import Operators
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.linear.base import Inverse, LinearSolver
from hmmflow.flow.linear.krylov import TOLERANCE, conjugate_residuals, gmres
from hmmflow.records import Array

ITERATION_LIMIT = {2: 8, 3: 24}
"""By dimension, about how many Krylov iterations cost as much as a factorisation."""
MAX_OVERSHOOT = 1.5
"""The work along a step that the line search accepts, over that at the energy's minimum."""
MAX_LOG_VISCOSITY = 1.5
"""The most that one correction changes it at any point, through the state."""
CHORD_MISFIT = 0.03
"""A Jacobian serves again after a step whose stress is this near the linear one, relatively."""


@dataclass(frozen=True)
class NewtonStep:
    unknowns: Array
    size: float
    """The L² norm of the velocity's undamped change."""
    damping: float
    dual_stress: Array
    """The stress by the linearised law."""
    misfit: float
    """Its distance from the true stress, relative to that, in the energy norm."""
    strain_change: float
    """The size of the undamped change in the same relative norm."""
    factorised_at: LinearisationPoint | None
    """None if the factors are too stale to use again."""
    change: Array
    """(C, block): undamped."""
    log_change: float = 0.0
    """The largest undamped change of a log-conformation at any point."""
    state_change: float = 0.0
    """That of the viscosity's logarithm through the state, or of the density's."""


class Corrector:
    def __init__(self, operators: Operators, linear_solver: LinearSolver) -> None:
        self.operators, self._linear_solver = operators, linear_solver
        self.is_iterative = linear_solver.is_iterative
        self._kept: tuple[LinearisationPoint, Law, Inverse] | None = None

    def inverse(
        self, point: LinearisationPoint, law: Law, system: LinearisedSystem | None = None
    ) -> Inverse:
        """Of the Jacobian at this point, whose `system` may be at hand. The latest is kept."""
        if not (self._kept and _is_same(self._kept[0], point) and self._kept[1] is law):
            self._kept = None
            system = system or LinearisedSystem(self.operators, point, law)
            self._kept = point, law, system.invert(self._linear_solver, bool(point.is_rough))
        return self._kept[2]

    def forget(self) -> None:
        """Free the kept inverse, before something else needs its memory."""
        self._kept = None
        self._linear_solver.release()

    def correct(
        self,
        point: LinearisationPoint,
        law: Law,
        factorised_at: LinearisationPoint | None,
        history: Array | None = None,
    ) -> NewtonStep:
        """Move toward the solution of shift × u + steady equations = history (C, block)."""
        operators = self.operators
        if factorised_at is None:
            self._kept = None
        system = LinearisedSystem(operators, point, law)
        motion, tangent = system.at.motion, system.at.tangent
        change, factorised_at = self._solve(system, system.residual(history), factorised_at, law)

        strain_change = operators.motion(change).strain
        stress, stress_change = scaled(tangent.viscosity, motion.strain), tangent(strain_change)
        size = operators.space.norm("velocity", change)
        inertial_work = point.shift * size**2
        predicted = self._integral(dot(stress_change, strain_change)) + inertial_work
        # The work along the step rises with its length, and equals `predicted` at the minimum of
        # the energy. Halve a step that goes far beyond it.
        state, state_change = system.at.state, 0.0
        if state:
            logs = state.log_changes(change).sum(axis=1)
            density = np.sum(state.slopes.density * state.scalars.values(change).state, axis=1)
            state_change = float(
                max(np.abs(logs).max(), np.abs(density / state.fluid.density).max())
            )
        longest = MAX_LOG_VISCOSITY / max(state_change, MAX_LOG_VISCOSITY)

        def strain(cells: slice) -> Array:
            return motion.strain[cells] + damping * strain_change[cells]

        def works(cells: slice) -> tuple[Array, Array, Array]:
            """Of the stress's true change, of its misfit to the linear one, and of the step."""
            local, step = viscosity[cells], strain_change[cells]
            change = local[:, None] * strain(cells) - stress[cells]
            off = change - stress_change[cells]
            squares = dot(off, off) / np.where(local, local, 1), local * dot(step, step)
            return dot(change, step), *squares

        for damping in longest * 0.5 ** np.arange(40):
            rate = operators.by_cells(lambda cells: magnitude(strain(cells)))
            viscosity = of_rates(system.at.fluid, "viscosity", rate)
            dissipation = self._integral(viscosity * rate**2)
            actual, misfit, strain_size = map(self._integral, operators.by_cells(works))
            if actual + damping * inertial_work <= MAX_OVERSHOOT * predicted + 1e-20 * dissipation:
                break

        misfit, strain_size = (
            math.sqrt(x / dissipation) if dissipation else 0.0 for x in (misfit, strain_size)
        )
        if self.is_iterative and misfit > CHORD_MISFIT * strain_size:
            factorised_at = None
        dual = np.add(stress, stress_change, out=stress)
        unknowns = point.unknowns + damping * change
        if state:
            dual[..., operators.cell_points] *= np.exp(damping * logs)[:, None]
        return NewtonStep(
            unknowns,
            size,
            float(damping),
            dual,
            misfit,
            strain_size,
            factorised_at,
            change,
            state_change=state_change,
        )

    def _solve(
        self, system: LinearisedSystem, residual: Array, kept: LinearisationPoint | None, law: Law
    ) -> tuple[Array, LinearisationPoint | None]:
        """The Newton step, and the point of the factors that the next one should use."""
        if self.is_iterative:
            return self._iterated(system, residual, kept, law)
        limit, part = ITERATION_LIMIT[self.operators.dimension], system.space.slices["velocity"]
        found = None
        if kept and system.at.state:
            found = _by_fields(system, self.inverse(kept, law), residual, limit)
        elif kept:
            found = conjugate_residuals(system, self.inverse(kept, law), residual, part, limit)
        if found:
            change, iterations = found
            return change, kept if 2 * iterations <= limit else None
        inverse = self.inverse(system.at.point, law, system)
        change = inverse.solve(residual)
        if system.at.point.shift:  # in a steady flow, the next correction does the refinement
            change += inverse.solve(residual - system(change))
        return change, system.at.point

    def _iterated(
        self, system: LinearisedSystem, residual: Array, kept: LinearisationPoint | None, law: Law
    ) -> tuple[Array, LinearisationPoint | None]:
        """The equations' own derivative costs more to apply than a new matrix would save."""
        point = system.at.point
        if point.shift:  # as a rule, a time step has one correction
            return self.inverse(point, law, system).solve(residual), None
        if system.at.state:
            return self.inverse(point, law, system).approximate(residual), None
        if kept and (kept.inertia, kept.viscosity) == (point.inertia, point.viscosity):
            return self.inverse(kept, law).approximate(residual), kept
        rough = point._replace(is_rough=True)
        return self.inverse(rough, law, system).approximate(residual), rough

    def _integral(self, density: Array) -> float:
        return float(np.vdot(density, self.operators.weights))


def _by_fields(
    system: LinearisedSystem, earlier: Inverse, residual: Array, limit: int
) -> tuple[Array, int] | None:
    """Like `conjugate_residuals`, with each field measured against its own size."""
    space, unknowns, guess = system.space, system.at.point.unknowns, earlier.solve(residual)
    scale = space.zeros()
    for name, columns in space.slices.items():
        scale[:, columns] = max(space.norm(name, unknowns), space.norm(name, guess)) or 1.0
    change, count = gmres(system, earlier.solve, residual, scale, TOLERANCE, limit)
    return (change, count) if count <= limit else None


def _is_same(first: LinearisationPoint, second: LinearisationPoint) -> bool:
    """Arrays are never written to, so the same ones hold the same values."""
    return all(a is b or (np.isscalar(a) and a == b) for a, b in zip(first, second, strict=True))
