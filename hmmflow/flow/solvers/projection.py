"""The explicit three-step projection scheme of Stalter et al. (2018), of Chorin's type.

With the discrete divergence D, a step is

1. u* = uⁿ + Δt a, where a is the acceleration without pressure, by Euler or Adams-Bashforth 2;
2. D Dᵀ φ = D u* + the walls' part, a Poisson equation;
3. uⁿ⁺¹ = u* − Dᵀ φ, and p = ρ Re φ / Δt.

The mass matrix is the identity, so the projection is exact and orthogonal. The step is the longest
that the viscous and the convective (CFL) limits allow together.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmflow.errors import InputError
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.domain import Domain, ramp_at
from hmmflow.flow.equations.law import ConstantViscosity, Law, magnitude
from hmmflow.flow.equations.mass import continuity
from hmmflow.flow.equations.momentum import convection
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.linear.base import LinearSolver
from hmmflow.flow.problem import MAX_STEPS
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.solvers.marching import Marching
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array

SAFETY = 0.9
"""The step over the stability limit. By judgement, it covers the error of the Lanczos estimate."""
VISCOSITY_CAP = 5.0
"""The highest viscosity that limits the step, over the typical one; see `_lagged_stress`. It is a
choice by judgement, which trades the length of the step against the lag in nearly rigid fluid."""
LANCZOS_STEPS = 40
"""They estimate the largest eigenvalue. Another number would change the steps of stored runs."""


class Projection(Marching):
    name = "projection"
    advice = 'Set flow.solver = "auto" to use an implicit solver.'
    max_steady_steps = 5_000_000
    transient_margin = 1.3

    def __init__(
        self,
        domain: Domain,
        linear_solver: LinearSolver,
        scheme: Literal["euler", "adams-bashforth"],
    ) -> None:
        super().__init__(domain, linear_solver)
        self.scheme = scheme
        self._crossing_rates = 0.5 / self.domain.quadrature.depths.min(axis=1, keepdims=True)
        self._divergence = self._divergence_matrix()
        self._gradient = self._divergence.T.tocsr()
        laplacian = (self._divergence @ self._gradient).tocsc()
        if self.domain.is_closed:  # fixes the pressure's free constant
            entry = self._crossing_rates[0] ** 2
            laplacian += sparse.csc_array((entry, ([0], [0])), shape=laplacian.shape)
        self._poisson = splu(
            laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        self._initial_source = self._wall_source(0.0)

    def _divergence_matrix(self) -> sparse.csr_array:
        slices, at_rest = self.space.slices, LinearisationPoint(self.space.zeros(), 0.0)
        system = LinearisedSystem(self.operators, at_rest, ConstantViscosity(1.0))
        blocks = system.blocks()[:, :, slices["pressure"], slices["velocity"]]
        columns = np.hstack([np.arange(len(blocks))[:, None], self.domain.topology.neighbours])
        starts = np.arange(len(blocks) + 1) * columns.shape[1]
        matrix = (blocks.reshape(-1, *blocks.shape[2:]), columns.ravel(), starts)
        return sparse.bsr_array(matrix).tocoo().tocsr()

    def _wall_source(self, time: float) -> Array:
        """Return what the walls' velocity adds to the continuity equations."""
        walls = self.operators.forcing(time).wall_velocity
        motion = self.operators.motion(self.space.zeros(), walls)
        return continuity(self.operators, motion).ravel()

    def _project(self, velocity: Array, source: Array | float = 0.0) -> tuple[Array, Array]:
        """Return the nearest divergence-free velocity (C, d, n), and the potential removed."""
        potential = self._poisson.solve(self._divergence @ velocity.ravel() + source)
        removed = (self._gradient @ potential).reshape(velocity.shape)
        return velocity - removed, potential.reshape(len(velocity), -1)

    def _step(self, state: FlowState, law: Law) -> FlowState:
        longest = self._longest_step(state, self.evaluated(state, law))
        return self._step_to(state, law, self.next_time(state.time, longest))

    def _step_to(self, state: FlowState, law: Law, time: float) -> FlowState:
        operators, space, inertia = self.operators, self.space, self.problem.inertia
        now, step = self.evaluated(state, law), time - state.time
        stress = self._lagged_stress(now, state.stress)
        resistance = operators.work(stress, inertia * convection(operators, now.motion))
        slope = acceleration = (now.forcing.load - resistance) / inertia
        if self.scheme == "adams-bashforth" and state.acceleration is not None:
            trend = acceleration - space.field("velocity", state.acceleration)
            slope = acceleration + step / (2 * state.past[0].duration) * trend
        source = self._wall_source(time) if self.problem.varies_in_time else self._initial_source
        velocity, potential = self._project(
            space.field("velocity", state.unknowns) + step * slope,
            ramp_at(time, state.ramp_time) * source,
        )
        unknowns = space.join(velocity=velocity, pressure=inertia / step * potential)
        lagged = None if stress is now.stress else stress
        kept = None if self.scheme == "euler" else space.join(velocity=acceleration)
        return self.stepped(state, law, time, unknowns, stress=lagged, acceleration=kept)

    def _lagged_stress(self, now: EvaluatedFlow, before: Array | None) -> Array:
        """Return the law's stress, which nearly rigid fluid reaches only over several steps.

        A power law's viscosity at rest would otherwise shrink the step a thousandfold. The lag
        vanishes with the step, and in a steady state.
        """
        limit = VISCOSITY_CAP * self.scales(now.law).viscosity
        if now.viscosity.max() <= limit:
            return now.stress
        before = now.stress if before is None else before
        return before + np.minimum(limit / now.viscosity, 1)[:, None] * (now.stress - before)

    def check_step_count(self, law: Law) -> None:
        """Raises `InputError` if even the first step is too short to reach the end time."""
        end_time = self.problem.end_time or 0.0
        count = end_time / self._stable_step(self.evaluated(self.initial_state(), law))
        if count > MAX_STEPS:
            fault = f"it needs {count:.1e} steps to stay stable, and the limit is {MAX_STEPS:,}"
            raise InputError(fault, 'Use "auto"', "flow.solver")

    def _longest_step(self, state: FlowState, now: EvaluatedFlow) -> float:
        problem, step = self.problem, self._stable_step(now)
        duration = problem.end_time or self.scales(now.law).viscous_time
        if not duration < step * (MAX_STEPS if problem.end_time else self.max_steady_steps):
            needed = f"would need {duration / step:.1e} steps to stay stable"
            raise self.failure(state, needed)
        return min(step, problem.time_step or math.inf, self.driving_step(state.time))

    def _stable_step(self, now: EvaluatedFlow) -> float:
        problem, scales = self.problem, self.scales(now.law)
        viscosity = np.clip(now.viscosity.max(), scales.viscosity, VISCOSITY_CAP * scales.viscosity)
        decay = viscosity * scales.thickening * self._fastest_decay / problem.inertia
        speeds = magnitude(now.motion.velocity)
        crossing = (speeds * self._crossing_rates).max()
        step = SAFETY / (crossing + (decay / 2 if self.scheme == "euler" else decay))
        if self.scheme == "euler" and crossing:
            # Euler's step antidiffuses by u² Δt / 2, which the viscosity must outweigh.
            step = min(step, 1 / (problem.inertia * (speeds**2 / now.cell_viscosity).max()))
        return step

    @cached_property
    def _fastest_decay(self) -> float:
        """The largest eigenvalue of the projected viscous operator at unit viscosity.

        It is estimated by the largest Ritz value of a Lanczos iteration.
        """
        space = self.space
        shape = space.cell_count, *space.shapes["velocity"]
        start = np.random.default_rng(0).standard_normal(shape)
        vector, earlier, coupling = self._project(start)[0], np.zeros(start.shape), 0.0
        vector /= np.linalg.norm(vector)
        diagonal, subdiagonal = [], []
        for _ in range(LANCZOS_STEPS):
            strain = self.operators.motion(space.join(velocity=vector)).strain
            image = self._project(self.operators.work(strain))[0]
            diagonal.append(np.vdot(image, vector))
            image -= diagonal[-1] * vector + coupling * earlier
            if (coupling := float(np.linalg.norm(image))) < 1e-8 * max(diagonal):
                break
            subdiagonal.append(coupling)
            earlier, vector = vector, image / coupling
        matrix = np.diag(diagonal) + np.diag(subdiagonal[: len(diagonal) - 1], -1)
        return float(np.linalg.eigvalsh(matrix)[-1])
