"""The hand-written LU factorisation and splines against scipy's, on one core.

The matrix is the first Jacobian of the shipped cylinder. SuperLU gets its nonzero entries alone,
and is judged by the fastest of its settings that solves it. Times are the best of five.
"""

from __future__ import annotations

import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
from product import WORKFLOWS, processor
from scipy.interpolate import BSpline, PPoly
from scipy.sparse import bsr_array, csc_array, diags_array
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import hmmflow
from hmmflow.closure.laws.spline import Grid
from hmmflow.flow.linear.base import BlockColumns, BlockMatrix
from hmmflow.flow.linear.direct import DirectSolver, dissected

RESIDUAL = 1e-8
"""The share of the right side that a solve may leave."""
SUPERLU_SETTINGS = [
    {"permc_spec": "COLAMD"},
    {"permc_spec": "NATURAL"},
    {"permc_spec": "NATURAL", "diag_pivot_thresh": 0.001, "options": {"SymmetricMode": True}},
]
"""The natural order is our nested dissection. `MMD_AT_PLUS_A` takes 50 times as long as COLAMD."""


def seconds(work: Callable[[], object], number: int = 1) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=number, repeat=5)) / number


def first_matrix() -> BlockMatrix:
    matrices: list[BlockMatrix] = []
    invert = DirectSolver.invert

    def keep(solver: DirectSolver, matrix: BlockMatrix) -> object:
        if not matrices:
            matrices.append(matrix._replace(blocks=matrix.blocks.copy()))
        return invert(solver, matrix)

    with tempfile.TemporaryDirectory() as folder, patch.object(DirectSolver, "invert", keep):
        hmmflow.run(WORKFLOWS / "cylinder.toml", store=f"{folder}/flow.zarr")
    return matrices[0]


def scaled_sparse(matrix: BlockMatrix) -> csc_array:
    """The matrix with the scaling that our factorisation applies."""
    count, slots, block, _ = matrix.blocks.shape
    columns = BlockColumns(matrix.neighbours).cells.ravel()
    parts = matrix.blocks.reshape(-1, block, block), columns, np.arange(count + 1) * slots
    scale = diags_array(matrix.scale.ravel())
    sparse = csc_array(scale @ bsr_array(parts).tocsr() @ scale)
    sparse.sum_duplicates()
    sparse.eliminate_zeros()
    return sparse


def factorisation_row() -> str:
    matrix, solver = first_matrix(), DirectSolver()
    sparse = scaled_sparse(matrix)
    right_side = sparse @ np.random.default_rng(0).normal(size=matrix.scale.size)
    cells = dissected(matrix.neighbours, matrix.centres, matrix.scale.shape[1]).order
    order = np.arange(matrix.scale.size).reshape(matrix.scale.shape)[cells].ravel()
    ordered, back = csc_array(sparse[order][:, order]), np.argsort(order)

    def solves(solution: np.ndarray) -> bool:
        left = np.linalg.norm(sparse @ solution.ravel() - right_side)
        return bool(left < RESIDUAL * np.linalg.norm(right_side))

    def factorise() -> object:
        return solver.invert(matrix._replace(blocks=matrix.blocks.copy()))

    unscaled = right_side.reshape(matrix.scale.shape) / matrix.scale
    if not solves(factorise().solve(unscaled) / matrix.scale):
        raise SystemExit("The multifrontal LU does not solve the cylinder's equations.")
    ours = seconds(factorise)
    theirs = min(
        seconds(partial(splu, ordered, **settings))
        for settings in SUPERLU_SETTINGS
        if solves(splu(ordered, **settings).solve(right_side[order])[back])
    )
    return row(f"LU of the cylinder, {matrix.scale.size:,} unknowns", ours, theirs)


def spline_row(count: int) -> str:
    grid = Grid.covering(0.01, 10.0)
    spline = grid.spline((1 + grid.nodes**2) ** -0.2)
    knots = grid.width * np.arange(-3, grid.cells + 4)
    basis_form = BSpline(knots, spline.coefficients, 3)
    rates = 10 ** np.random.default_rng(0).uniform(-3, 1, count)

    def evaluate(peer: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return peer(np.log1p(np.fmin(np.abs(rates), grid.top) / grid.scale))

    peers = basis_form, PPoly.from_spline(basis_form)
    if not all(np.allclose(evaluate(peer), spline(rates), rtol=1e-12) for peer in peers):
        raise SystemExit("The spline differs from scipy's.")
    theirs = min(seconds(partial(evaluate, peer), 50) for peer in peers)
    return row(f"A law's spline at {count:,} rates", seconds(partial(spline, rates), 50), theirs)


def row(label: str, ours: float, theirs: float) -> str:
    return f"| {label} | {1e3 * ours:.3g} | {1e3 * theirs:.3g} | {theirs / ours:.1f}× |"


if __name__ == "__main__":
    threadpool_limits(1)
    print(processor())
    print("| Work | hmmflow (ms) | scipy (ms) | Ratio |\n| --- | ---: | ---: | ---: |")
    print(factorisation_row(), flush=True)
    print(spline_row(20_000))
