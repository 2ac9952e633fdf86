"""Pair forces from the list of `size_classes`, one kind of pair after another."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmflow.compiler import by_type
from hmmflow.md.kernels.cell import Cell
from hmmflow.md.kernels.data import PairConstants, Particles
from hmmflow.md.kernels.dissipative import (
    DissipativeKinds,
    add_dissipative_forces,
    store_velocities,
)
from hmmflow.md.kernels.forces import add_listed_forces
from hmmflow.md.kernels.size_classes import SizeClasses


class ConservativeKinds(NamedTuple):
    """The constants of each kind of pair, for a `PairPotential`."""

    potential: Any
    coefficients: NDArray[np.float32]
    """(kinds, coefficients)"""
    radii: NDArray[np.float64]
    """(kinds, 3): `cutoff`, `zero_at` and `core`, as in `PairConstants`."""
    allows_overlap: bool


def _conservative(
    law: ConservativeKinds, lists: SizeClasses, particles: Particles, cell: Cell, step: Any
) -> Any:
    _, unit, measured, _, sums, _ = step
    are_apart, laplacian = True, 0.0
    for kind in range(len(lists.spans)):
        span, radii = (lists.spans[kind, 0], lists.spans[kind, 1]), law.radii[kind]
        own = PairConstants(law.potential, law.coefficients[kind], 3, radii[0], radii[1], radii[2])
        apart, more = add_listed_forces(
            particles, lists.pairs, span, cell, own, unit, measured, sums[0]
        )
        are_apart, laplacian = are_apart and apart, laplacian + more
    return are_apart or law.allows_overlap, laplacian


def _dissipative(
    law: DissipativeKinds, lists: SizeClasses, particles: Particles, cell: Cell, step: Any
) -> Any:
    now, sums = step[0], step[4]
    store_velocities(particles, law)
    for kind in range(len(lists.spans)):
        span = lists.spans[kind, 0], lists.spans[kind, 1]
        add_dissipative_forces(particles, lists.pairs, span, cell, law, kind, now.step, sums[0])
    return True, 0.0


_VARIANTS: dict[type, Any] = {ConservativeKinds: _conservative, DissipativeKinds: _dissipative}
add_forces_by_kind = by_type(0, _VARIANTS)
"""(law, lists, particles, cell, step): adds the pair forces. Returns whether the run may go on, and
the Laplacian if the step is measured."""
