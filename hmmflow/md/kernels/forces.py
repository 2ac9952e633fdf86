"""Forces and the virial, from a flat list of pairs and a force law."""

from __future__ import annotations

from typing import Any

from hmmflow.md.kernels.cell import Cell, dot, scaled, separation
from hmmflow.md.kernels.compiler import inlined, part
from hmmflow.md.kernels.data import Integers, Interactions, Particles
from hmmflow.md.kernels.potentials import Law
from hmmflow.md.kernels.rows import add_to_pairs, pair_differences
from hmmflow.md.kernels.simd import LANES, doubles, integers, largest, maximum, singles, total

_BATCH = 256 * LANES
"""Pairs whose virial is summed in single precision, before it joins the double-precision sum."""


@inlined
def plus_outer(t: Any, a: Any, b: Any) -> Any:
    """A symmetric tensor (xx, xy, xz, yy, yz, zz) plus the outer product of two triples."""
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
    matrix[0, 0] += factor * total(doubles(t[0]))
    matrix[0, 1] += factor * total(doubles(t[1]))
    matrix[0, 2] += factor * total(doubles(t[2]))
    matrix[1, 1] += factor * total(doubles(t[3]))
    matrix[1, 2] += factor * total(doubles(t[4]))
    matrix[2, 2] += factor * total(doubles(t[5]))


def pair_forces(law: Law) -> Any:
    """Compile the loop over pairs for this law."""
    force_of, details_of, excess_of = law.force, law.details, law.excess

    def add_forces(
        particles: Particles,
        pairs: Integers,
        count: int,
        cell: Cell,
        constants: Interactions,
        unit: float,
        measured: bool,
        sums: Any,
    ) -> tuple[bool, float]:
        """Add the pairs' forces to the particles, and if `measured` their virial and energy to
        the sums. Returns whether the law was in range, and the Laplacian if `measured`."""
        zero = singles(0)
        excess, laplacian = zero, 0.0
        for batch in range(0, count, _BATCH):
            virial, energy, curvature = (zero, zero, zero, zero, zero, zero), zero, zero
            for start in range(batch, min(batch + _BATCH, count), LANES):
                r = separation(pair_differences(particles.position, pairs, start), cell)
                r2 = dot(r, r)
                f = scaled(r, force_of(r2, constants) * (1 / unit))
                whole = integers(f[0]), integers(f[1]), integers(f[2])
                add_to_pairs(particles.force, pairs, start, whole)
                excess = maximum(excess_of(r2, constants), excess)
                if measured:
                    virial = plus_outer(virial, r, f)
                    details = details_of(r2, constants)
                    energy, curvature = energy + details[0], curvature + details[1]
            if measured:
                add_lanes(sums.flux, virial, unit)
                sums.energy += total(doubles(energy))
                laplacian += 2 * total(doubles(curvature))
        return largest(excess) <= 0, laplacian

    return part(add_forces, law.name)
