"""A flow solved again at a higher degree, only as well as an estimate of its error needs.

As a rule the degree is one higher. Newton corrections start from the flow at hand, and one is
enough unless the law is far from linear over it, as at the edge of a plug. They are solved roughly,
by a two-level iteration on the solver of the flow's own degree. The enriched Jacobian is
assembled only if it is small, or if that iteration fails.

A fluid with memory gets one correction, by new factors, and its stress is linearised. A flow that
is close to losing its steady state then has an estimate all the same.

At the last instant of an unsteady flow the acceleration is held as it is, and the error is taken to
have grown evenly since the start: its own rate of change is the error over the time.

The constants are choices by judgement. They trade the estimate's cost against its reliability,
which tests/flow/results/test_mesh_error.py checks on flows with known solutions.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hmmflow.errors import DivergenceError, TooLargeError
from hmmflow.flow.cost import Size, enriched_bytes, has_room, linear_solver, needs_enriched_matrix
from hmmflow.flow.elements.space import Space
from hmmflow.flow.elements.transfer import Transfer
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.domain import Domain, ramp_at
from hmmflow.flow.equations.law import Law, yield_stress_of
from hmmflow.flow.equations.operators import Operators
from hmmflow.flow.equations.system import LinearisedSystem, fields
from hmmflow.flow.equations.two_level import TwoLevel
from hmmflow.flow.linear.base import Inverse
from hmmflow.flow.linear.krylov import flexible_gmres
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.mesh_error import EnrichedFlow
from hmmflow.flow.results.totals import totals_change
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.corrector import Corrector
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array

DIRECT_UNKNOWNS = 1_500
"""Up to here a factorisation costs no more than the iteration."""
ROUGH_SPREAD, ROUGH_DEGREES, ROUGH_UNKNOWNS = 3.0, 3, 2_500
"""Where the viscosity varies by this factor, errors fall erratically with the degree, above all on
a few cells. Such a flow gets up to this many degrees more, while that makes so few unknowns."""
SPANNING_SHARE, OPPOSITE_COSINE = 0.25, -0.8
"""In a cell between two opposite walls the flow is nearly symmetric, and every other degree adds
nothing to it. A flow with this share of its dissipation in such cells gets two degrees more."""
MAX_DEGREE = 8
"""The highest degree to which those extra degrees go."""
REDUCTION = 0.08
"""The share of the residual that the iteration leaves. The totals' error is quadratic in it."""
MAX_ITERATIONS = {2: 30, 3: 100}
"""By dimension, the iterations beyond which a factorisation is cheaper."""
MAX_CORRECTIONS, MAX_PLUG_CORRECTIONS = 40, 200
"""The second holds with a yield stress, since the edge of a plug settles slowly."""
NONLINEAR_SHARE, ITERATED_NONLINEAR_SHARE = 0.03, 0.2
"""The corrections end when the stress is this close to the linearised one, relative to the first
correction's size. The second holds after iterations, whose remainder is corrected for."""
LINEAR_STATE_CHANGE = 0.1
"""The corrections also go on until they change log η by less than this, through the state."""
ROUND_OFF = 1e-10


class _EnrichedCorrector(Corrector):
    """It solves its linear systems without factors, for as long as it `iterates`.

    `own` is the solver of the flow's own degree, and `coarse` gives its Jacobian's inverse.
    """

    def __init__(self, operators: Operators, own: Solver, coarse: Callable[[], Inverse]) -> None:
        problem, fine = operators.domain.problem, operators.space
        super().__init__(operators, linear_solver(Size.of(problem)))
        self.transfer, self._own, self._coarse = Transfer(own.space, fine), own.domain, coarse
        is_next = problem.degree == own.problem.degree + 1
        is_next &= fine.slices.keys() == {"velocity", "pressure"} and not problem.has_states
        self.iterates = is_next and fine.cell_count * fine.block > DIRECT_UNKNOWNS

    def corrected(self, point: LinearisationPoint, law: Law, history: Array | None) -> Array:
        """Return the unknowns after as many corrections as the estimate needs."""
        if self._own.problem.memory.modes:
            step = self.correct(point, law, None, history)
            if not math.isfinite(step.size):
                raise DivergenceError("The stress overflows at a higher degree. Use more cells.")
            return point.unknowns + step.change
        first, most = 0.0, MAX_PLUG_CORRECTIONS if yield_stress_of(law) else MAX_CORRECTIONS
        for step in self.corrections(point, law, most, history=history):
            first = first or min(step.damping * step.strain_change, 1.0)
            share = ITERATED_NONLINEAR_SHARE if self.iterates else NONLINEAR_SHARE
            is_linear = step.state_change < LINEAR_STATE_CHANGE
            if step.damping == 1 and is_linear and step.misfit <= share * first + ROUND_OFF:
                return step.unknowns
        fault = "Newton's method does not converge at a higher degree."
        raise DivergenceError(f"{fault} Use more cells.")

    def _solve(
        self, system: LinearisedSystem, residual: Array, kept: LinearisationPoint | None
    ) -> tuple[Array, LinearisationPoint | None]:
        if self.iterates:
            cycle = TwoLevel(system, self.transfer, self._coarse())
            limit = MAX_ITERATIONS[system.space.dimension]
            found = flexible_gmres(system, cycle, residual, cycle.scale, REDUCTION, limit)
            if found.left <= REDUCTION:
                return found.solution, None
            del cycle, found  # before the factors need their memory
            _require_room(self._own, system.space.frames.degree)
            self.iterates = False
        return super()._solve(system, residual, kept)


def enriched_flow(solver: Solver, state: FlowState, law: Law) -> EnrichedFlow:
    """Solve a finished state again at a higher degree. Raises `HmmflowError` if that fails."""
    problem, now = solver.problem, solver.gauged(state, law)
    own = now.steady_point()._replace(ramp=ramp_at(state.time, state.ramp_time))
    degree = _enriched_degree(now)
    del now
    solver.forget_evaluation()  # the enriched flow needs its memory
    is_large = Size.of(problem)._replace(degree=degree).unknowns > ROUGH_UNKNOWNS
    if needs_matrix := needs_enriched_matrix(problem) or (is_large and degree > problem.degree + 1):
        _require_room(solver.domain, degree)
    is_lean = Size.of(problem).enriched.has_lean_rule
    domain = Domain(replace(problem, degree=degree, has_lean_rule=is_lean))
    if problem.end_time is not None:
        acceleration = LinearisedSystem(solver.operators, own, law).acceleration()
        own = own._replace(shift=problem.inertia / problem.end_time)
    factorised_at = state.stage and state.factorised_at  # Newton's, not those of a time step
    is_rough = solver.corrector.is_iterative and not needs_matrix
    coarse = partial(
        solver.corrector.inverse, factorised_at or own._replace(is_rough=is_rough), law
    )
    if solver.corrector.is_iterative:
        # Drop the flow's own cycle, or else make it while there is room for its assembly.
        (solver.corrector.forget if needs_matrix else coarse)()
    space = Space(domain.quadrature, degree, fields(problem))
    corrector = _EnrichedCorrector(Operators(domain, space), solver, coarse)
    operators, transfer = corrector.operators, corrector.transfer
    start = own._replace(unknowns=transfer.prolong(own.unknowns))
    history = own.shift * start.unknowns - transfer.prolong(acceleration) if own.shift else None
    unknowns = corrector.corrected(start, law, history)
    corrector.forget()
    remainder = solver.space.zeros()
    if corrector.iterates:  # a last correction in the flow's own space, for what it left
        left = LinearisedSystem(operators, own._replace(unknowns=unknowns), law).residual(history)
        remainder = coarse().approximate(transfer.restrict(left))
    if domain.has_free_level:
        unknowns = space.without_mean("pressure", unknowns)
    now = solver.gauged(state, law)
    left_over = totals_change(replace(now), remainder)  # on a copy, which takes its caches along
    regular = domain.regular_points(operators.weights.shape[1])
    after = EvaluatedFlow(operators, law, regular, unknowns, now.time, now.ramp_time)
    if problem.memory.modes:
        after.about = replace(after, unknowns=start.unknowns)
    return EnrichedFlow(now, start.unknowns, after, left_over, coarse, own.shift)


def _require_room(own: Domain, degree: int) -> None:
    if not has_room(enriched_bytes(own, degree)):
        raise TooLargeError("That needs a matrix of higher degree, which does not fit in memory.")


def _enriched_degree(now: EvaluatedFlow) -> int:
    problem = now.operators.domain.problem
    if not now.elastic and now.viscosity.max() > ROUGH_SPREAD * now.viscosity.min():
        for degree in range(min(problem.degree + ROUGH_DEGREES, MAX_DEGREE), problem.degree, -1):
            if Size.of(problem)._replace(degree=degree).unknowns <= ROUGH_UNKNOWNS:
                return degree
    return problem.degree + (2 if _spanning_share(now) > SPANNING_SHARE else 1)


def _spanning_share(now: EvaluatedFlow) -> float:
    """Return the share of the dissipation in cells that reach from one wall to the opposite one."""
    domain, total = now.operators.domain, now.dissipation.sum()
    sides = domain.topology.twins.shape
    is_wall = np.isfinite(domain.slip_lengths).reshape(*sides, -1)[..., 0] & domain.topology.is_real
    normals = domain.quadrature.normals.mT.reshape(*sides, -1, domain.problem.dimension)[:, :, 0]
    normals = normals * is_wall[..., None]
    spans = (normals @ normals.mT).min(axis=(1, 2)) < OPPOSITE_COSINE
    return float(now.dissipation[spans].sum() / total) if total else 0.0
