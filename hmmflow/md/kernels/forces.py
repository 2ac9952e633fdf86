"""Forces and the virial, from a flat list of pairs and a force law.

A batch of the list goes through three short loops: select the pairs that are in range, compute
their forces, and add those to the particles. Under half of a list is in range, and the additions
cannot be vectorised, so selecting first saves the most.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, separation
from hmmflow.md.kernels.data import Integers, Particles
from hmmflow.md.kernels.packing import packing, permuted
from hmmflow.md.kernels.potentials import FENE, NONBONDED, ForceLaw
from hmmflow.md.kernels.rows import ROW, pair_differences, store_rows, transfer
from hmmflow.md.kernels.simd import (
    LANES,
    integers,
    largest,
    load,
    maximum,
    scratch,
    singles,
    store,
    total,
)
from hmmflow.md.kernels.vectors import dot, load_triple, scaled

BATCH = 512
"""The pairs in a batch. They are few enough to stay in the fastest cache, and for their virial to
be summed in single precision."""

_new_pairs = scratch(types.int32, 2, BATCH + LANES)
_new_separations = scratch(types.float32, 3, BATCH + LANES)
_new_forces = scratch(types.int32, ROW * BATCH)


@inlined
def plus_outer(t: Any, a: Any, b: Any) -> Any:
    """Return a symmetric tensor (xx, xy, xz, yy, yz, zz) plus the outer product of a and b."""
    return (
        t[0] + a[0] * b[0],
        t[1] + a[0] * b[1],
        t[2] + a[0] * b[2],
        t[3] + a[1] * b[1],
        t[4] + a[1] * b[2],
        t[5] + a[2] * b[2],
    )


@inlined
def add_lanes(matrix: Any, t: Any, factor: float) -> None:
    """Add all lanes of a symmetric tensor, times a factor, to a matrix's upper triangle."""
    matrix[0, 0] += factor * total(t[0])
    matrix[0, 1] += factor * total(t[1])
    matrix[0, 2] += factor * total(t[2])
    matrix[1, 1] += factor * total(t[3])
    matrix[1, 2] += factor * total(t[4])
    matrix[2, 2] += factor * total(t[5])


@inlined
def select(
    position: Integers, pairs: Integers, span: Any, cell: Cell, reach: float, close: Any, gaps: Any
) -> int:
    """Put the span's pairs that are within reach in `close`, and their separations in `gaps`.

    The separations have a loop of their own, in which no iteration waits for the count of the one
    before. Returns the number of pairs that were selected.
    """
    first, count = span[0], 0
    for start in range(first, span[1], LANES):
        r = separation(cell, pair_differences(position, pairs, start))
        for axis in range(3):
            store(gaps, (axis, start - first), r[axis])
        if reach == math.inf:
            for side in range(2):
                store(close, (side, count), load(pairs, (side, start)))
            count += LANES
    for start in range(first, span[1] if reach < math.inf else first, LANES):
        r = load_triple(gaps, start - first)
        order, found = packing(dot(r, r) < reach**2)
        for side in range(2):
            store(close, (side, count), permuted(load(pairs, (side, start)), order))
        for axis in range(3):
            store(gaps, (axis, count), permuted(r[axis], order))
        count += found
    for side in range(2):
        store(close, (side, count), integers(0))
    for axis in range(3):
        store(gaps, (axis, count), singles(0))
    return count


@inlined
def scatter(rows: Integers, close: Integers, forces: Integers, count: int) -> None:
    """Add each pair's force to its first particle, and subtract it from the second.

    Consecutive pairs often share a particle, and would wait for each other's sums. So the pairs are
    taken in turn from the four quarters of the batch.
    """
    quarter = (count + 3) >> 2
    for first in range(quarter):
        for turn in range(4):
            pair = np.uint64(first + turn * quarter)
            transfer(rows, (close[0, pair], close[1, pair]), forces, np.uint64(ROW) * pair)


def _pair_forces(law: ForceLaw) -> Any:
    """Compile the loop over pairs for this law."""
    reach_of, force_of, details_of, excess_of = law.reach, law.force, law.details, law.excess

    def add_forces(
        particles: Particles,
        pairs: Integers,
        whole: Any,
        cell: Cell,
        constants: Any,
        unit: float,
        measured: bool,
        sums: Any,
    ) -> tuple[bool, float]:
        """Add the forces of this span of the pairs, and if `measured` their virial and energy to
        the sums. Returns whether the law was in range, and the Laplacian if `measured`."""
        close, gaps, forces = _new_pairs(), _new_separations(), _new_forces()
        zero, reach = singles(0), reach_of(constants)
        excess, laplacian = zero, 0.0
        for batch in range(whole[0], whole[1], BATCH):
            span = batch, min(batch + BATCH, whole[1])
            selected = select(particles.position, pairs, span, cell, reach, close, gaps)
            virial, energy, curvature = (zero, zero, zero, zero, zero, zero), zero, zero
            for start in range(0, selected, LANES):
                r = load_triple(gaps, start)
                r2 = dot(r, r)
                f = scaled(r, force_of(r2, constants) * (1 / unit))
                store_rows(forces, ROW * start, (integers(f[0]), integers(f[1]), integers(f[2])))
                excess = maximum(excess_of(r2, constants), excess)
                if measured:
                    virial = plus_outer(virial, r, f)
                    details = details_of(r2, constants)
                    energy, curvature = energy + details[0], curvature + details[1]
            scatter(particles.force, close, forces, selected)
            if measured:
                add_lanes(sums.flux, virial, unit)
                sums.energy += total(energy)
                laplacian += 2 * total(curvature)
        return largest(excess) <= 0, laplacian

    return part(add_forces, law.name)


add_listed_forces, add_bond_forces = _pair_forces(NONBONDED), _pair_forces(FENE)
