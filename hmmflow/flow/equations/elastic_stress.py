"""The stress of a fluid's modes, and what it adds to the balance of momentum.

The stress τ = Σ (η/λ) s(exp Ψ) is tested with the lifted strain, like the viscous one. That alone
does not control the velocity's jumps, which only a solvent would. So they are penalised with the
modes' viscosity, in a term that vanishes for a continuous velocity:

    Σ w τ·e(v) + η ∫ (û − u)·(v̂ − v)/depth dS − ∫ N v·n dS.

The last integral is over the openings. A developed flow pulls on its cross-section by a
normal-stress difference N beyond the pressure at its walls; see `OpeningTension`.

Where the temperature or the pressure multiplies the viscosities by a and the relaxation times by b,
the moduli η/λ are multiplied by a/b at each point. The penalty keeps the fluid's own viscosity.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from hmmflow.flow.equations.law import Law, modes_of, polymer_viscosity
from hmmflow.flow.equations.local_state import Changes, LocalState
from hmmflow.flow.equations.log_conformation import LogConformation, apply
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.records import Array

FIELD = "conformation"


class ElasticStress:
    """The modes' stress in one flow, with the relaxation times multiplied by `elasticity`."""

    def __init__(
        self,
        operators: Operators,
        law: Law,
        unknowns: Array,
        elasticity: float,
        state: LocalState | None = None,
    ) -> None:
        self.operators, self.modes, self._state = operators, modes_of(law), state
        self.basis = operators.space.basis(FIELD)
        self.times = [elasticity * each.relaxation_time for each in self.modes]
        self.moduli = [
            each.viscosity / time for each, time in zip(self.modes, self.times, strict=True)
        ]
        """The modes' η/λ at the fluid's own state."""
        shift = np.exp(state.fluid.log_viscosity - state.fluid.log_time) if state else 1.0
        self._factors = [modulus / math.sqrt(2) * shift for modulus in self.moduli]
        """For each mode, what turns s(c) in Mandel's form into a stress vector."""
        self.logs = self.at_points(unknowns)
        """(modes, components, C, P): Ψ at the points."""
        self.conformations = list(map(LogConformation, self.modes, self.logs))
        self.penalty = polymer_viscosity(law) * operators.rule.areas / operators.rule.depths
        """(C, T): the weight of the penalty on the velocity's jumps."""
        # A plane flow does no work against τ_zz.
        self._rows = [0, 1, 3] if self.logs.shape[1] > len(operators.strain_map) else slice(None)

    def coefficients(self, unknowns: Array) -> Array:
        """(modes, C, components, polynomials): a view of the modes' part of the unknowns."""
        field = self.operators.space.field(FIELD, unknowns)
        return field.reshape(len(field), len(self.modes), -1, field.shape[-1]).swapaxes(0, 1)

    def at_points(self, unknowns: Array) -> Array:
        return np.ascontiguousarray((self.coefficients(unknowns) @ self.basis).swapaxes(1, 2))

    @cached_property
    def stress(self) -> Array:
        """(C, s, points): the stress vector."""
        parts = zip(self._factors, self.conformations, strict=True)
        total = sum(factor * each.stress()[self._rows] for factor, each in parts)
        return self._at_strain_points(np.asarray(total))

    @cached_property
    def tangents(self) -> list[Array]:
        """For each mode (s, components, C, P): the stress vector's derivative by Ψ."""
        parts = zip(self._factors, self.conformations, strict=True)
        return [factor * each.stress_derivative()[self._rows] for factor, each in parts]

    @cached_property
    def modulus_slopes(self) -> Array | None:
        """(C, 2, P): the derivatives of log(a/b) by the warming and the pressure, unless zero."""
        if self._state is None:
            return None
        slopes = self._state.slopes.log_viscosity - self._state.slopes.log_time
        return slopes if slopes.any() else None

    def stress_change(self, change: Array) -> Array:
        """(C, s, points): the stress's first-order change with the unknowns (C, block)."""
        total = np.asarray(sum(map(apply, self.tangents, self.at_points(change))))
        if (slopes := self.modulus_slopes) is not None:
            log_moduli = np.sum(slopes * self.operators.scalars.values(change).state, axis=1)
            total += log_moduli * self.stress[..., self.operators.cell_points].swapaxes(0, 1)
        return self._at_strain_points(total)

    def stress_by_state(self, by: Changes) -> Array:
        """(cells, batch, s, P): the part of `stress_change` that comes from the moduli."""
        assert self.modulus_slopes is not None
        stress = by.here(self.stress[..., self.operators.cell_points])
        return by.through(self.modulus_slopes)[:, :, None] * stress

    def work_by_logs(self, strain: Array) -> Array:
        """(C, modes × components, polynomials): the derivative of Σ w τ·strain by the unknowns."""
        weighted = strain[..., self.operators.cell_points] * self.operators.rule.weights[:, None]
        rows = [np.einsum("csp,sacp->cap", weighted, each) for each in self.tangents]
        return np.concatenate(rows, axis=1) @ self.basis.mT

    def work(self, stress: Array, motion: FluidMotion) -> Array:
        """(C, d, n): the momentum's terms, which are linear in this stress and motion."""
        operators, force = self.operators, np.zeros(motion.velocity.shape)
        force[..., operators.facets] = -self._pull(stress)
        return operators.work(stress, force, self.penalty[:, None] * motion.deficit)

    def traction(self, stress: Array, motion: FluidMotion) -> Array:
        """(C, d, T): σ n dS on the boundaries, by the same terms."""
        by_jumps = self.operators.traction(stress) + self.penalty[:, None] * motion.deficit
        return by_jumps + self._pull(stress)

    def _pull(self, stress: Array) -> Array:
        rule = self.operators.rule
        return rule.normals * (self.operators.opening_tension(stress) * rule.areas)[:, None]

    def _at_strain_points(self, values: Array) -> Array:
        stress = np.zeros((values.shape[1], len(values), self.operators.weights.shape[1]))
        stress[..., self.operators.cell_points] = values.swapaxes(0, 1)
        return stress
