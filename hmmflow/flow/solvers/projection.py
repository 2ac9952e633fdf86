"""The explicit three-step projection scheme of Stalter et al., with Euler or Adams-Bashforth 2."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmflow.flow.equations.law import ConstantViscosity, Law, magnitude
from hmmflow.flow.problem import Problem
from hmmflow.flow.results.measures import Snapshot
from hmmflow.flow.solvers.corrector import Point
from hmmflow.flow.solvers.marching import Marching
from hmmflow.flow.solvers.state import FlowState, ramp_at
from hmmflow.records import Array

SAFETY = 0.9
MAX_STEPS = 100_000_000
STIFFEST = 5.0
"""Times the typical viscosity: the highest one that limits the step. See `_stress`."""
TRANSIENT_MARGIN = 1.3
"""How far the way to a steady state may overshoot the law's range before more is demanded."""


class Projection(Marching):
    name = "projection"
    advice = 'Set flow.solver = "auto" to use an implicit solver.'
    max_steady_steps = 5_000_000

    def __init__(self, problem: Problem, scheme: Literal["euler", "adams-bashforth"]) -> None:
        super().__init__(problem)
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
        self._varies = problem.varies_in_time
        self._thickening: tuple[Law, float] | None = None

    def _divergence_matrix(self) -> sparse.csr_array:
        space, size = self.space, self.space.velocity_size
        jacobian = self.corrector.jacobian(Point(space.zeros(), 0.0), ConstantViscosity(1.0))
        blocks = jacobian.blocks()[:, :, size:, :size]
        columns = np.hstack([np.arange(len(blocks))[:, None], self.domain.topology.neighbours])
        starts = np.arange(len(blocks) + 1) * columns.shape[1]
        matrix = (blocks.reshape(-1, *blocks.shape[2:]), columns.ravel(), starts)
        return sparse.bsr_array(matrix).tocoo().tocsr()

    def _wall_source(self, time: float) -> Array:
        """What the walls' velocity adds to the continuity equations."""
        walls = self.equations.forcing(time).wall_velocity
        motion = self.equations.motion(self.space.zeros(), walls)
        return self.equations.continuity(motion.divergence).ravel()

    def _project(self, velocity: Array, source: Array | float = 0.0) -> tuple[Array, Array]:
        """The nearest velocity (C, d, n) that is free of divergence, and the potential removed."""
        potential = self._poisson.solve(self._divergence @ velocity.ravel() + source)
        removed = (self._gradient @ potential).reshape(velocity.shape)
        return velocity - removed, potential.reshape(len(velocity), -1)

    def _step(self, state: FlowState, law: Law) -> FlowState:
        equations, space, inertia = self.equations, self.space, self.problem.inertia
        now = self.snapshot(state, law)
        time = self.next_time(state.time, self._longest_step(now))
        step = time - state.time
        stress = self._stress(now)
        resistance = equations.work(stress, inertia * equations.convection(now.motion))
        slope = acceleration = (now.forcing.load - resistance) / inertia
        memory = {} if stress is now.stress else {"stress": stress}
        if self.scheme == "adams-bashforth":
            memory["acceleration"] = space.join(acceleration)
            if state.step:
                trend = acceleration - space.velocity(state.arrays["acceleration"])
                slope = acceleration + step / (2 * state.numbers["last_step"]) * trend
        source = self._wall_source(time) if self._varies else self._initial_source
        velocity, potential = self._project(
            space.velocity(state.unknowns) + step * slope, ramp_at(time, state.ramp_time) * source
        )
        unknowns = space.join(velocity, inertia / step * potential)
        return self.stepped(state, law, time, unknowns, {}, memory)

    def _stress(self, now: Snapshot) -> Array:
        """The law's stress, but where the fluid is nearly rigid it is reached over several steps.

        A power law's viscosity at rest would otherwise shrink the step a thousandfold. The lag
        vanishes with the step, and in a steady state.
        """
        limit = STIFFEST * self.scales(now.law).viscosity
        if now.viscosity.max() <= limit:
            return now.stress
        before = now.state.arrays.get("stress", now.stress)
        return before + np.minimum(limit / now.viscosity, 1)[:, None] * (now.stress - before)

    def _longest_step(self, now: Snapshot) -> float:
        problem, scales = self.problem, self.scales(now.law)
        viscosity = min(max(now.viscosity.max(), scales.viscosity), STIFFEST * scales.viscosity)
        decay = viscosity * self._tangent_ratio(now.law) * self._fastest_decay / problem.inertia
        speeds = magnitude(now.motion.velocity)
        crossing = (speeds * self._crossing_rates).max()
        step = SAFETY / (crossing + (decay / 2 if self.scheme == "euler" else decay))
        if self.scheme == "euler" and crossing:
            # Euler's step antidiffuses by u² Δt / 2, which the viscosity must outweigh.
            step = min(step, 1 / (problem.inertia * (speeds**2 / now.cell_viscosity).max()))
        duration = problem.end_time or scales.viscous_time
        if not duration < step * (MAX_STEPS if problem.end_time else self.max_steady_steps):
            needed = f"would need {duration / step:.1e} steps to stay stable"
            raise self.failure(now.state, needed)
        return min(step, problem.time_step or math.inf)

    def _tangent_ratio(self, law: Law) -> float:
        """The largest ratio of dτ/dγ̇ to η at rates that this flow may meet, at least 1."""
        if not (self._thickening and self._thickening[0] is law):
            rates = self.scales(law).rate * np.logspace(-3, 2, 200)
            self._thickening = law, max(1.0, (law.tangent(rates) / law.viscosity(rates)).max())
        return self._thickening[1]

    @cached_property
    def _fastest_decay(self) -> float:
        """The largest eigenvalue of the projected viscous operator at unit viscosity (Lanczos)."""
        space = self.space
        start = np.random.default_rng(0).standard_normal(space.velocity(space.zeros()).shape)
        vector, earlier, coupling = self._project(start)[0], np.zeros(start.shape), 0.0
        vector /= np.linalg.norm(vector)
        diagonal, beside = [], []
        for _ in range(40):
            strain = self.equations.motion(space.join(vector)).strain
            image = self._project(self.equations.work(strain))[0]
            diagonal.append(np.vdot(image, vector))
            image -= diagonal[-1] * vector + coupling * earlier
            if (coupling := float(np.linalg.norm(image))) < 1e-8 * max(diagonal):
                break
            beside.append(coupling)
            earlier, vector = vector, image / coupling
        matrix = np.diag(diagonal) + np.diag(beside[: len(diagonal) - 1], -1)
        return float(np.linalg.eigvalsh(matrix)[-1])

    def _demand_on_the_way(self, state: FlowState, law: Law) -> float:
        return self.snapshot(state, law).demanded_rate(TRANSIENT_MARGIN)
