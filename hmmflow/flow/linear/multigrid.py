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
node. That is about h²/η, and less where inertia or a short time step resist as well. The weights
were chosen for the fewest iterations on cavities and dies; less can make the factors unstable.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import bsr_array

from hmmflow.flow.cores import in_parallel
from hmmflow.flow.linear.base import BlockMatrix
from hmmflow.flow.linear.buffers import Buffer
from hmmflow.flow.linear.hierarchy import Hierarchy, Level
from hmmflow.flow.linear.sparse import IncompleteFactors
from hmmflow.records import Array

JUMP_PENALTY = 8.0
"""The penalty over the pressure's Schur complement through one side, which is estimated from the
velocity block's diagonal."""
STABILISATION, DEEP_STABILISATION = 0.12, 0.3
"""The weight of the pressure's Laplacian over the mobility: at the vertices, and below them."""
SHIFT, PRESSURE_SHIFT = 0.2, 0.07
"""The shares by which the coarse smoothers' diagonals are raised (Manteuffel). Without them, errors
grow along a sweep through a large mesh, or through very flat cells."""
UPWINDING = 0.5
"""The share of full upwinding on the coarser levels."""
DIAGONAL_OVER_DIFFUSIVITY = 10.0
"""A constant's estimated diagonal entry, over diffusivity × the cell's couplings per volume."""
POLYMER_SHARE = 0.3
"""The share of a mode's viscosity that is added to the solvent's, because a continuous stress
misses the finest strains."""
IMAGE_SHARE = 0.4
"""The matrix times the vertices' functions is kept if it is under this share of the matrix. It is
a choice by judgement, which trades memory against one product in each cycle."""


class Cycle:
    """A `pressure_factor` above 1 stabilises the pressure more, which is slower but safer."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        matrix: BlockMatrix,
        pressure_factor: float = 1.0,
        buffer: Buffer | None = None,
    ) -> None:
        self._hierarchy, self._sizes, self._is_flow = hierarchy, matrix.sizes, matrix.is_flow
        self._dimension, self._pressure_factor = matrix.centres.shape[1], pressure_factor
        self._blocks = blocks = hierarchy.columns.merged(matrix.blocks)
        pattern, sizes = hierarchy.pattern, matrix.sizes
        if not matrix.is_flow:  # a mode alone is only carried along, which the smoother can do
            self._smoother = IncompleteFactors(pattern, blocks, matrix.scale)
            return
        velocities = sum(sizes[: self._dimension])
        penalty = hierarchy.columns.merged(self._jump_penalty(matrix, velocities))
        self._smoother = IncompleteFactors(
            pattern, blocks, matrix.scale, penalty, velocities, buffer
        )
        self._images = None
        if hierarchy.reach.nnz * len(sizes) < IMAGE_SHARE * len(pattern.columns) * sum(sizes):
            first = hierarchy.levels[0].prolongation
            self._images = first.images(pattern, blocks, hierarchy.reach, sizes)
        self._coarse: list[tuple[Array, IncompleteFactors]] = []
        for level in hierarchy.levels:
            blocks = level.prolongation.galerkin(pattern, blocks, level.pattern, sizes)
            pattern, sizes = level.pattern, (1,) * len(sizes)
            if level is hierarchy.levels[0]:
                self._fill_gaps(blocks, matrix)
            self._stabilise(level, blocks)
            scale = np.abs(np.einsum("nii->ni", blocks[pattern.pivots])) ** -0.5
            if level is not hierarchy.levels[-1]:
                self._coarse.append((blocks, self._shifted_factors(level, blocks, scale)))
        dense = bsr_array((blocks, pattern.columns, pattern.starts)).toarray()
        self._scale = scale.ravel()
        self._coarsest = lu_factor(dense * self._scale * self._scale[:, None], check_finite=False)

    def product(self, x: Array, transposed: bool = False) -> Array:
        return self._hierarchy.pattern.product(self._blocks, x, transposed)

    def __call__(self, residual: Array, transposed: bool = False) -> Array:
        """Apply roughly A⁻¹ or A⁻ᵀ. On the cells, the one smoothing step comes last."""
        if not self._is_flow:
            return self._smoother.solve(residual, transposed)
        transfer = self._hierarchy.levels[0].prolongation
        coarse = self._descend(0, transfer.restrict(residual, self._sizes), transposed)
        x = transfer.prolong(coarse, self._sizes)
        kept = None if transposed else self._images
        image = kept(coarse) if kept else self.product(x, transposed)
        x += self._smoother.solve(np.subtract(residual, image, out=image), transposed)
        return x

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

    def _shifted_factors(self, level: Level, blocks: Array, scale: Array) -> IncompleteFactors:
        pivots, shifts = level.pattern.pivots, np.full(blocks.shape[1], SHIFT)
        shifts[self._dimension], own = PRESSURE_SHIFT, blocks[pivots]
        blocks[pivots] = own * (1 + np.diag(shifts))
        factors = IncompleteFactors(level.pattern, blocks, scale)
        blocks[pivots] = own
        return factors

    def _jump_penalty(self, matrix: BlockMatrix, velocities: int) -> Array:
        """Return the blocks (C, 1 + F, q, q) of the penalty on the pressure's jumps."""
        twins, (own, mixed) = self._hierarchy.mesh.twins, self._hierarchy.mesh.jumps
        diagonals = np.abs(np.einsum("cii->ci", matrix.blocks[:, 0, :velocities, :velocities]))
        outflows = matrix.blocks[:, 1:, velocities, :velocities]
        squares = np.square(outflows, dtype=float)
        complements = np.sum(squares / diagonals[matrix.neighbours], axis=2)
        by_side = complements / np.where(own[..., 0, 0], own[..., 0, 0], np.inf)
        weights = (by_side + by_side.take(twins)) / 2
        weights = (JUMP_PENALTY * self._pressure_factor * weights)[..., None, None]
        return np.concatenate([-np.sum(own * weights, 1, keepdims=True), mixed * weights], axis=1)

    def _fill_gaps(self, blocks: Array, matrix: BlockMatrix) -> None:
        """Give stiffness to the patterns of vertex values that have none in the projection."""
        hierarchy, mesh = self._hierarchy, self._hierarchy.mesh
        constants = np.cumsum([0, *matrix.sizes[:-1]])
        sizes = mesh.volumes / mesh.couplings.sum(axis=1) / DIAGONAL_OVER_DIFFUSIVITY
        for at in self._besides_pressure(blocks):
            diffusivities = sizes * np.abs(matrix.blocks[:, 0, constants[at], constants[at]])
            added = diffusivities[:, None, None] * mesh.hourglass
            if at < self._dimension and matrix.viscosity:
                added += POLYMER_SHARE * matrix.viscosity * mesh.stiffness
            blocks[:, at, at] += hierarchy.at_vertices(added)

    def _stabilise(self, level: Level, blocks: Array) -> None:
        hierarchy, pattern, d = self._hierarchy, level.pattern, self._dimension

        def upwind(at: int) -> None:
            links = blocks[:, at, at].copy()
            mirrored = links[pattern.mirrors]
            excess = UPWINDING * np.abs(links - mirrored) + np.minimum(links + mirrored, 0)
            diffusion = np.maximum(excess, 0) / 2
            links[pattern.pivots] += np.add.reduceat(diffusion, pattern.starts[:-1])
            blocks[:, at, at] = links - diffusion

        in_parallel(upwind, self._besides_pressure(blocks))
        drag = np.abs(np.einsum("nii->n", blocks[pattern.pivots, :d, :d])) / d
        share = STABILISATION if level is hierarchy.levels[0] else DEEP_STABILISATION
        laplacian = hierarchy.laplacian(level, level.volumes / drag)
        blocks[:, d, d] -= share * self._pressure_factor * laplacian

    def _besides_pressure(self, blocks: Array) -> list[int]:
        return [at for at in range(blocks.shape[1]) if at != self._dimension]
