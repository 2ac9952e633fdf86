"""One damped Newton correction, for the steady equations or for an implicit time step.

The method is inexact: the linear system is solved by a Krylov iteration on the factors of an
earlier Jacobian, while that is cheaper than new factors. An iterative solver works on a Jacobian in
single precision, and close to the solution on an earlier one, as the chord method does.

It is primal-dual: the linearised stress is carried to the next correction as an unknown of its own
(see `StressTangent`). A backtracking line search on the viscous energy damps the step. Where the
state matters, the step is also cut short of changing the viscosity by more than a fixed factor.
Last, each balance may limit the step of its own field.

The constants here are choices by judgement. They affect the cost and the robustness of Newton's
method, and not the solution that it converges to.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.law import Law, dot, magnitude, modes_of, of_rates, scaled
from hmmflow.flow.equations.operators import Operators
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.linear.base import Inverse, LinearSolver
from hmmflow.flow.linear.krylov import conjugate_residuals, gmres
from hmmflow.records import Array

TOLERANCE = 1e-3
"""The error that a Krylov iteration leaves, relative to the correction."""
MODES_TOLERANCE, MODES_STAGE_TOLERANCE = 0.01, 0.1
"""That error for a fluid with memory: at its full elasticity, and in the stages before."""
ITERATION_LIMIT, MODES_ITERATION_LIMIT = {2: 8, 3: 24}, {2: 20, 3: 40}
"""By dimension, about how many Krylov iterations cost as much as a factorisation: without memory,
and with it."""
SEVERAL_MODES_ITERATIONS, MAX_ITERATIONS = 8, 100
"""About how many iterations even new factors need for several modes, and the most they may take."""
MAX_OVERSHOOT, MAX_HALVINGS = 1.5, 40
"""The work along a step that the line search accepts, over the work at the energy's minimum; and
how often it may halve the step. Under 2, a quadratic energy falls."""
MAX_LOG_VISCOSITY = 1.5
"""The most that one correction changes log η at any point, through the state."""
CHORD_MISFIT = 0.03
"""A Jacobian is used again after a step whose stress is this near the linear one, relatively."""


@dataclass(frozen=True)
class NewtonStep:
    unknowns: Array
    size: float
    """The L² norm of the velocity's undamped change."""
    damping: float
    dual_stress: Array
    """The stress that the linearised law gives."""
    misfit: float
    """The relative distance of `dual_stress` from the true stress, in the energy norm."""
    strain_change: float
    """The size of the undamped change in the same relative norm."""
    factorised_at: LinearisationPoint | None
    """None if the factors are too stale to use again."""
    change: Array
    """(C, block): the undamped change of the unknowns."""
    log_change: float
    """The largest undamped change of a log-conformation at any point."""
    state_change: float
    """The largest undamped change of log η through the state, or of log ρ."""


class Corrector:
    def __init__(self, operators: Operators, linear_solver: LinearSolver) -> None:
        self.operators, self.linear_solver = operators, linear_solver
        self.is_iterative = linear_solver.is_iterative
        self._kept: tuple[LinearisationPoint, Law, Inverse] | None = None

    def inverse(
        self, point: LinearisationPoint, law: Law, system: LinearisedSystem | None = None
    ) -> Inverse:
        """Invert the Jacobian at a point, whose `system` may be given. The latest one is kept."""
        if not (self._kept and _is_same(self._kept[0], point) and self._kept[1] is law):
            self._kept = None
            system = system or LinearisedSystem(self.operators, point, law)
            self._kept = point, law, system.invert(self.linear_solver, bool(point.is_rough))
        return self._kept[2]

    def forget(self) -> None:
        """Free the kept inverse, before something else needs its memory."""
        self._kept = None
        self.linear_solver.release()

    def corrections(
        self,
        point: LinearisationPoint,
        law: Law,
        limit: int,
        factorised_at: LinearisationPoint | None = None,
        history: Array | None = None,
        is_primal_dual: bool = True,
    ) -> Iterator[NewtonStep]:
        """Yield Newton's iterates from this point, until one is not finite or `limit` are done."""
        for _ in range(limit):
            step = self.correct(point, law, factorised_at, history)
            if not math.isfinite(step.size):
                return
            yield step
            dual_stress = step.dual_stress if is_primal_dual else None
            point = point._replace(unknowns=step.unknowns, dual_stress=dual_stress)
            factorised_at = step.factorised_at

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
        change, factorised_at = self._solve(system, system.residual(history), factorised_at)

        strain_change = operators.motion(change).strain
        stress, stress_change = scaled(tangent.viscosity, motion.strain), tangent(strain_change)
        size = operators.space.norm("velocity", change)
        inertial_work = point.shift * size**2
        predicted = self._integral(dot(stress_change, strain_change)) + inertial_work
        logs, state_change = system.at.state.step_size(change) if system.at.state else (None, 0.0)
        longest = MAX_LOG_VISCOSITY / max(state_change, MAX_LOG_VISCOSITY)

        def strain(cells: slice) -> Array:
            return motion.strain[cells] + damping * strain_change[cells]

        def works(cells: slice) -> tuple[Array, Array, Array]:
            """Return the true change's work, and the energies of its misfit and of the step."""
            local, step = viscosity[cells], strain_change[cells]
            change = local[:, None] * strain(cells) - stress[cells]
            off = change - stress_change[cells]
            squares = dot(off, off) / np.where(local, local, 1), local * dot(step, step)
            return dot(change, step), *squares

        # The work along the step rises with its length, and equals `predicted` at the minimum of
        # the energy. Halve a step that goes far beyond it.
        for damping in (longest * 0.5 ** np.arange(MAX_HALVINGS)).tolist():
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
        if logs is not None:
            dual[..., operators.cell_points] *= np.exp(damping * logs)[:, None]
        unknowns = point.unknowns + damping * change
        limits = np.array([each.limit_step(change, damping, unknowns) for each in system.balances])
        damping, log_change = damping * float(limits[:, 0].min()), float(limits[:, 1].max())
        sizes = size, damping, dual, misfit, strain_size
        return NewtonStep(unknowns, *sizes, factorised_at, change, log_change, state_change)

    def _solve(
        self, system: LinearisedSystem, residual: Array, kept: LinearisationPoint | None
    ) -> tuple[Array, LinearisationPoint | None]:
        """Return the Newton step, and the point of the factors that the next one should use.

        The three ways differ in what an inverse is worth. Direct factors are exact and costly, so
        they are kept. A multigrid cycle is cheap to make and costly to apply. With separate fields
        even new factors only precondition the Jacobian.
        """
        if system.space.flow_block < system.space.block:
            return self._by_preconditioner(system, residual, kept)
        return (self._by_cycle if self.is_iterative else self._by_factors)(system, residual, kept)

    def _by_factors(
        self, system: LinearisedSystem, residual: Array, kept: LinearisationPoint | None
    ) -> tuple[Array, LinearisationPoint | None]:
        limit, point, law = ITERATION_LIMIT[system.space.dimension], system.at.point, system.at.law
        if kept:
            change, count = _on_old_factors(system, self.inverse(kept, law), residual, limit)
            if count <= limit:
                return change, kept if 2 * count <= limit else None
        inverse = self.inverse(point, law, system)
        change = inverse.solve(residual)
        if point.shift:  # in a steady flow, the next correction does the refinement
            change += inverse.solve(residual - system(change))
        return change, point

    def _by_cycle(
        self, system: LinearisedSystem, residual: Array, kept: LinearisationPoint | None
    ) -> tuple[Array, LinearisationPoint | None]:
        """The equations' own derivative costs more to apply than a new matrix would save."""
        point, law = system.at.point, system.at.law
        if point.shift:  # as a rule, a time step has one correction
            return self.inverse(point, law, system).solve(residual), None
        if system.at.state:
            return self.inverse(point, law, system).approximate(residual), None
        if kept and (kept.inertia, kept.viscosity) == (point.inertia, point.viscosity):
            return self.inverse(kept, law).approximate(residual), kept
        rough = point._replace(is_rough=True)
        return self.inverse(rough, law, system).approximate(residual), rough

    def _by_preconditioner(
        self, system: LinearisedSystem, residual: Array, kept: LinearisationPoint | None
    ) -> tuple[Array, LinearisationPoint | None]:
        change, is_stale = np.full(residual.shape, np.nan), True
        if not np.isfinite(residual).all():
            return change, None
        point, law = system.at.point, system.at.law
        fresh = SEVERAL_MODES_ITERATIONS if len(modes_of(law)) > 1 else 0
        limit = MODES_ITERATION_LIMIT[system.space.dimension]
        # Each attempt costs more than the last: old factors, rough new ones, exact new ones.
        attempts, tolerance = [(kept, fresh + limit)] if kept else [], MODES_TOLERANCE
        # Rough factors can overlook a soft mode, such as a melt's wall layer, and so can the
        # iteration with them. So they serve only the stages of continuation, and never a result.
        if point.elasticity < 1:
            attempts.append((point._replace(is_rough=True), 4 * fresh + limit))
            tolerance = MODES_STAGE_TOLERANCE
        for at, most in (*attempts, (point, MAX_ITERATIONS)):
            try:
                inverse = self.inverse(at, law, None if at is kept else system)
                change, count = gmres(
                    system, inverse.approximate, residual, inverse.scale, tolerance, most
                )
            except DivergenceError:  # the iterate has diverged, which the caller will see
                continue
            is_stale = self.is_iterative or (at is kept and count > fresh + limit / 2)
            del inverse  # before other factors need its memory
            if count <= most:
                break
        return change, None if is_stale or np.isnan(change).any() else at

    def _integral(self, density: Array) -> float:
        return float(np.vdot(density, self.operators.weights))


def _on_old_factors(
    system: LinearisedSystem, earlier: Inverse, residual: Array, limit: int
) -> tuple[Array, int]:
    """Iterate in the velocity's norm or, if the state matters, with each field over its size."""
    space, unknowns = system.space, system.at.point.unknowns
    if not system.at.state:
        part = space.slices["velocity"]
        return conjugate_residuals(system, earlier.solve, residual, part, TOLERANCE, limit)
    guess, scale = earlier.solve(residual), space.zeros()
    for name, columns in space.slices.items():
        scale[:, columns] = max(space.norm(name, unknowns), space.norm(name, guess)) or 1.0
    return gmres(system, earlier.solve, residual, scale, TOLERANCE, limit)


def _is_same(first: LinearisationPoint, second: LinearisationPoint) -> bool:
    """Arrays are never written to, so the same ones hold the same values."""
    return all(a is b or (np.isscalar(a) and a == b) for a, b in zip(first, second, strict=True))
