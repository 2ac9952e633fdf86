"""The inverse of a Jacobian with several relaxation modes, at a cost linear in their number.

Modes couple only through the velocity. With the flow's block A, and each mode's own block T and
couplings B and G, eliminating them leaves the Schur complement S = A − Σ B T⁻¹ G. That is dense,
so it is solved by iteration. The preconditioner is the exact inverse for a fluid with one mode and
more solvent, whose response is close to that of all modes together.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from hmmflow.errors import DivergenceError
from hmmflow.flow.linear.base import BlockMatrix, Inverse, LinearSolver, ModeBlocks
from hmmflow.flow.linear.krylov import gmres
from hmmflow.records import Array

TOLERANCE, ROUGH_TOLERANCE, MAX_ITERATIONS = 1e-8, 1e-2, 400
"""The relative errors of an exact and of a rough solve, and the most iterations for either. They
are choices by judgement; the first lies far below the error of any result."""


def joined(flow: BlockMatrix, mode: ModeBlocks, scale: Array, weight: float = 1.0) -> BlockMatrix:
    """Build the matrix of a flow with one mode, whose stress is multiplied by `weight`."""
    (count, slots, size, _), velocity = flow.blocks.shape, mode.by_flow.shape[-1]
    blocks = np.zeros((count, slots, size + scale.shape[1], size + scale.shape[1]))
    blocks[..., :size, :size], blocks[..., size:, size:] = flow.blocks, mode.own
    blocks[..., size:, :velocity] = mode.by_flow
    blocks[..., :velocity, size:] = weight * mode.on_flow
    polynomials = flow.sizes[0]  # a mode has the velocity's
    sizes = flow.sizes + (polynomials,) * (scale.shape[1] // polynomials)
    return flow._replace(blocks=blocks, scale=np.hstack([flow.scale, scale]), sizes=sizes)


class EliminatedModes(Inverse):
    def __init__(
        self,
        solver: LinearSolver,
        one_mode: BlockMatrix,
        modes: Sequence[ModeBlocks],
        scales: Sequence[Array],
        flow_blocks: Callable[[], Array],
    ) -> None:
        """`one_mode` is the one-mode fluid's matrix. `flow_blocks` gives A, if `solve` needs it."""
        self._flow_blocks, self._size = flow_blocks, one_mode.scale.shape[1] - scales[0].shape[1]
        self.scale = np.hstack([one_mode.scale[:, : self._size], *scales])
        self._columns = np.column_stack([np.arange(len(self.scale)), one_mode.neighbours])
        self._tolerance = ROUGH_TOLERANCE if one_mode.is_rough else TOLERANCE
        self._couplings = [(each.by_flow, each.on_flow) for each in modes]
        self._one_mode = solver.invert(one_mode)
        self._modes = [
            solver.invert(one_mode._replace(blocks=each.own, scale=scale, is_flow=False))
            for each, scale in zip(modes, scales, strict=True)
        ]

    def approximate(self, right_side: Array) -> Array:
        return self._block_solve(right_side, self._precondition, False)

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        def complement(flow: Array) -> Array:
            carried = self._carried(flow, transposed)
            return self._product(self._flow, flow, transposed) - self._force(carried, transposed)

        def iterate(rows: Array) -> Array:
            scale = self.scale[:, : self._size]
            inverse = partial(self._precondition, transposed=transposed)
            flow, count = gmres(complement, inverse, rows, scale, self._tolerance, MAX_ITERATIONS)
            if count > MAX_ITERATIONS:
                raise DivergenceError("The iteration over the fluid's modes does not converge.")
            return flow

        return self._block_solve(right_side, iterate, transposed)

    @cached_property
    def _flow(self) -> Array:
        return self._flow_blocks()

    def _block_solve(
        self, right_side: Array, for_flow: Callable[[Array], Array], transposed: bool
    ) -> Array:
        rows = np.split(right_side[:, self._size :], len(self._modes), axis=1)
        free = [each.solve(row, transposed) for each, row in zip(self._modes, rows, strict=True)]
        flow = for_flow(right_side[:, : self._size] - self._force(free, transposed))
        return np.hstack([flow, *map(np.subtract, free, self._carried(flow, transposed))])

    def _precondition(self, rows: Array, transposed: bool = False) -> Array:
        padded = np.zeros(self._one_mode.scale.shape)
        padded[:, : self._size] = rows
        return self._one_mode.solve(padded, transposed)[:, : self._size]

    def _carried(self, flow: Array, transposed: bool) -> list[Array]:
        """Return T⁻¹ G x for each mode."""
        velocity = flow[:, : self._couplings[0][0].shape[-1]]
        return [
            inverse.solve(self._product(pair[transposed], velocity, transposed), transposed)
            for inverse, pair in zip(self._modes, self._couplings, strict=True)
        ]

    def _force(self, logs: Sequence[Array], transposed: bool) -> Array:
        """Return Σ B Ψ, the modes' force on the flow."""
        rows = np.zeros((len(self.scale), self._size))
        for each, pair in zip(logs, self._couplings, strict=True):
            force = self._product(pair[not transposed], each, transposed)
            rows[:, : force.shape[1]] += force
        return rows

    def _product(self, blocks: Array, vector: Array, transposed: bool) -> Array:
        if not transposed:
            return (blocks @ vector[self._columns][..., None]).sum(axis=1)[..., 0]
        result = np.zeros((len(vector), blocks.shape[-1]))
        np.add.at(result, self._columns, (vector[:, None, None] @ blocks)[:, :, 0])
        return result
