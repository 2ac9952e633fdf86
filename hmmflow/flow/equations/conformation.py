"""The transport of each mode's log-conformation Ψ, by upwinded discontinuous Galerkin.

With the source F of `LogConformation`, under the lifted velocity gradient, the weak form is

    Σ w (∂Ψ/∂t + u·∇Ψ − F) φ + ∫ min(û·n, 0) (Ψ_upwind − Ψ) φ dS + ∫ λ |û·n| (∂Ψ/∂t − F) φ dS = 0.

The last integral is over the inlets; see `Inflow`. A cubic term damps what a cell does not resolve;
see `DAMPING`. The rows are multiplied by η/2λ, so that near rest their coupling to the velocity is
minus the transpose of the momentum's coupling to them.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import Balance, CellBlocks, Linearisation
from hmmflow.flow.equations.conformation_blocks import (
    add_mode_blocks,
    add_modulus_blocks,
    add_penalty_blocks,
)
from hmmflow.flow.equations.elastic_stress import FIELD, ElasticStress
from hmmflow.flow.equations.mode_transport import Advection, ModeTransport
from hmmflow.flow.equations.operators import FluidMotion
from hmmflow.flow.problem import Problem
from hmmflow.records import Array


def conformation_field(components: int) -> FieldType:
    """Of the velocity's degree. One less leaves several times the error in a force."""
    return FieldType(FIELD, 2, components=components)


class Conformation(Balance):
    """Its field holds the components of the first mode, then those of the second, and so on."""

    name = FIELD

    @classmethod
    def field(cls, problem: Problem) -> FieldType | None:
        components = problem.memory.modes * problem.conformation_components
        return conformation_field(components) if components else None

    def residual(self, at: Linearisation, history: Array) -> Array:
        modes, elastic = self.transports(at), _elastic(at)
        past = elastic.coefficients(history) / self.operators.domain.problem.inertia
        return -np.concatenate(list(map(ModeTransport.rows, modes, past)), axis=1)

    def derivative(self, at: Linearisation, change: Array, moved: FluidMotion) -> Array:
        modes, parts = self.transports(at), _elastic(at).coefficients(change)
        motion = modes[0].advection.of(moved)
        rows = [mode.rows_change(part, motion) for mode, part in zip(modes, parts, strict=True)]
        if at.state:
            by = at.state.changes(change, moved)
            rows = [
                own + mode.rows_by_state(by)[:, 0] for mode, own in zip(modes, rows, strict=True)
            ]
        return np.concatenate(rows, axis=1)

    def add_force(self, at: Linearisation, momentum: Array) -> None:
        momentum -= _elastic(at).work(_elastic(at).stress, at.motion)

    def add_force_change(
        self, at: Linearisation, change: Array, moved: FluidMotion, momentum: Array
    ) -> None:
        momentum += _elastic(at).work(_elastic(at).stress_change(change), moved)

    def add_blocks(self, at: Linearisation, part: CellBlocks) -> None:
        add_penalty_blocks(_elastic(at), part)
        if _elastic(at).modulus_slopes is not None:
            add_modulus_blocks(_elastic(at), part)
        for mode, blocks in zip(self.transports(at), part.modes, strict=False):
            add_mode_blocks(mode, part, blocks)

    def pivot_sizes(self, diagonal: Array) -> Array:
        """Of one mode's diagonal blocks."""
        return np.abs(np.einsum("cii->ci", diagonal)).mean(axis=1, keepdims=True)

    def transports(self, at: Linearisation) -> list[ModeTransport]:
        """A balance serves one linearisation, so they are kept."""
        if not self._transports:
            advection = Advection(self.operators, at, elastic := _elastic(at))
            self._transports += [ModeTransport(advection, i) for i in range(len(elastic.modes))]
        return self._transports

    @cached_property
    def _transports(self) -> list[ModeTransport]:
        return []


def _elastic(at: Linearisation) -> ElasticStress:
    assert at.elastic is not None, "the problem was laid out for a law with memory"
    return at.elastic
