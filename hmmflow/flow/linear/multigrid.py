"""One multigrid cycle for all fields together: velocity, pressure, temperature and a mode.

Every level is smoothed by block ILU(0), and the coarsest is solved. Coupling the fields on every
level carries inertia, time steps and long narrow channels with no separate Schur complement. The
coarse matrices are Galerkin projections, so they see the viscosity as it is. Three terms are added,
to the preconditioner alone, that vanish for smooth fields:

- On the cells, a penalty on the pressure's jumps. The dropped fill would otherwise leave the
  pressure's pivots too small.
- On the coarser levels, where velocity and pressure have the same functions, the pressure's
  Laplacian (Brezzi and Pitkäranta). It stands for the fine velocities that the level lacks.
- There too, as much diffusion as keeps advection from ruling a link, since continuous functions
  have no jumps to upwind.

The first two are weighted by the mobility: the velocity that a unit force drives in one cell or
node. That is about h²/η, and less where inertia or a short time step resist as well.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import bsr_array, csr_array

from hmmflow.flow.linear.base import BlockMatrix
from hmmflow.flow.linear.hierarchy import Hierarchy, Level
from hmmflow.flow.linear.sparse import IncompleteFactors, Pattern
from hmmflow.records import Array

JUMP_PENALTY, STABILISATION, UPWINDING = 3.0, 0.1, 0.5
DEEP, CYCLES, FACE, MAXI = 0.3, 1, 0, 0
HOURGLASS, ELASTIC = 1.0, 0.3


class Cycle:
    """With a `caution` above 1, the added terms are stronger: slower, but safer."""

    def __init__(self, hierarchy: Hierarchy, matrix: BlockMatrix, caution: float = 1.0) -> None:
        self._hierarchy, self._sizes = hierarchy, matrix.sizes
        self._dimension, self._caution = matrix.centres.shape[1], caution
        self._blocks = blocks = hierarchy.merged(matrix.blocks)
        self._coarse: list[tuple[Array, IncompleteFactors]] = []
        self._is_flow = matrix.is_flow
        if not matrix.is_flow:
            self._smoother = IncompleteFactors(hierarchy.pattern, blocks, matrix.scale)
            return
        starts = np.cumsum([0, *matrix.sizes[: self._dimension]])
        mobility = 1 / np.abs(matrix.blocks[:, 0, starts[:-1], starts[:-1]]).mean(axis=1)
        penalty = hierarchy.merged(self._jump_penalty(mobility, matrix))
        self._smoother = IncompleteFactors(
            hierarchy.pattern, blocks, matrix.scale, penalty, int(starts[-1])
        )
        pattern, sizes = hierarchy.pattern, matrix.sizes
        for level in hierarchy.levels:
            blocks = level.prolongation.galerkin(pattern, blocks, level.pattern, sizes)
            pattern, sizes = level.pattern, (1,) * len(sizes)
            self._stabilise(level, blocks, mobility, matrix)
            scale = np.abs(np.einsum("nii->ni", blocks[pattern.pivots])) ** -0.5
            if level is not hierarchy.levels[-1]:
                self._coarse.append((blocks, IncompleteFactors(pattern, blocks, scale)))
        dense = bsr_array((blocks, pattern.columns, pattern.starts)).toarray()
        self._scale = scale.ravel()
        self._coarsest = lu_factor(dense * self._scale * self._scale[:, None], check_finite=False)

    def product(self, x: Array, transposed: bool = False) -> Array:
        return self._hierarchy.pattern.product(self._blocks, x, transposed)

    def __call__(self, residual: Array, transposed: bool = False) -> Array:
        """Roughly A⁻¹ or A⁻ᵀ times it. On the cells, the one smoothing step comes last."""
        if not self._is_flow:
            return self._smoother.solve(residual, transposed)
        transfer = self._hierarchy.levels[0].prolongation
        low = transfer.restrict(residual, self._sizes)
        coarse = self._descend(0, low, transposed)
        for _ in range(CYCLES - 1):
            coarse += self._descend(
                0,
                low
                - self._hierarchy.levels[0].pattern.product(self._coarse[0][0], coarse, transposed),
                transposed,
            )
        x = transfer.prolong(coarse, self._sizes)
        return x + self._smoother.solve(residual - self.product(x, transposed), transposed)

    def _descend(self, depth: int, residual: Array, transposed: bool) -> Array:
        if depth == len(self._coarse):
            scaled = residual.ravel() * self._scale
            x = lu_solve(self._coarsest, scaled, int(transposed), check_finite=False)
            return (x * self._scale).reshape(residual.shape)
        (blocks, smoother), sizes = self._coarse[depth], (1,) * residual.shape[1]
        level, below = self._hierarchy.levels[depth : depth + 2]
        x = smoother.solve(residual, transposed)
        left = residual - level.pattern.product(blocks, x, transposed)
        coarse = self._descend(depth + 1, below.prolongation.restrict(left, sizes), transposed)
        x += below.prolongation.prolong(coarse, sizes)
        left = residual - level.pattern.product(blocks, x, transposed)
        return x + smoother.solve(left, transposed)

    def _jump_penalty(self, mobility: Array, matrix: BlockMatrix) -> Array:
        """(C, 1 + F, q, q)"""
        weights = (
            JUMP_PENALTY * self._caution * (mobility[:, None] + mobility[matrix.neighbours]) / 2
        )
        if FACE:
            v = sum(matrix.sizes[: self._dimension])
            diag = np.abs(matrix.blocks[:, 0].diagonal(axis1=1, axis2=2)[:, :v])
            rows = matrix.blocks[:, 1:, v, :v]
            s = np.sum(rows**2 / diag[matrix.neighbours], axis=2)
            j = self._hierarchy.skeleton.jumps[0][..., 0, 0]
            w = s / np.where(j > 0, j, np.inf)
            w2 = w.take(self._hierarchy.skeleton.twins)
            weights = FACE * (np.maximum(w, w2) if MAXI else (w + w2) / 2)
        own, mixed = (each * weights[..., None, None] for each in self._hierarchy.skeleton.jumps)
        return np.concatenate([-own.sum(axis=1, keepdims=True), mixed], axis=1)

    def _stabilise(self, level: Level, blocks: Array, in_cells: Array, matrix: BlockMatrix) -> None:
        hierarchy, pattern, pressure = self._hierarchy, level.pattern, self._dimension
        skeleton = hierarchy.skeleton
        others = [at for at in range(blocks.shape[1]) if at != pressure]
        if level is hierarchy.levels[0]:
            scales = matrix.blocks[:, 0].diagonal(axis1=1, axis2=2)[
                :, np.cumsum([0, *matrix.sizes[:-1]])
            ]
            for at in others:
                weights = (
                    HOURGLASS
                    * np.abs(scales[:, at])
                    * skeleton.volumes
                    / skeleton.couplings.sum(axis=1)
                    / 10
                )
                _add(
                    pattern,
                    blocks[:, at, at],
                    hierarchy.summed(skeleton.hourglass * weights[:, None, None]),
                )
            if matrix.viscosity:
                for at in range(pressure):
                    _add(
                        pattern,
                        blocks[:, at, at],
                        hierarchy.summed(skeleton.stiffness) * ELASTIC * matrix.viscosity,
                    )
        for at in others:
            links = blocks[:, at, at]
            mirrored = links[pattern.mirrors]
            diffusion = UPWINDING * np.abs(links - mirrored) + np.minimum(links + mirrored, 0)
            diffusion = np.maximum(diffusion, 0) / 2
            links -= diffusion
            links[pattern.pivots] += np.add.reduceat(diffusion, pattern.starts[:-1])
        drag = np.abs(np.einsum("nii->n", blocks[pattern.pivots, :pressure, :pressure])) / pressure
        mobility = hierarchy.in_cells(level, level.volumes / drag)
        weights = (
            -(STABILISATION if level is hierarchy.levels[0] else DEEP)
            * self._caution
            * mobility[:, None, None]
        )
        laplacian = hierarchy.summed(weights * skeleton.stiffness)
        _add(
            pattern,
            blocks[:, pressure, pressure],
            level.at_vertices.T @ laplacian @ level.at_vertices,
        )


def _add(pattern: Pattern, entries: Array, matrix: csr_array) -> None:
    added = matrix.tocoo()
    entries[pattern.entries(added.row, added.col)] += added.data
