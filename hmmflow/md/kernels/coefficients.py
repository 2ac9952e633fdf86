"""The coefficients of the pair potential in each lane of a strip, by the two particles' types.

After the potential's own coefficients comes one more: the force over the distance at the radius
where a shell hands over to the next. Those with an energy in their unit are divided by the unit of
the integer forces, and multiplied by the shell's period.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from hmmflow.compiler import by_type, inlined
from hmmflow.md.kernels.data import MOST_TYPES
from hmmflow.md.kernels.neighbours import unsigned
from hmmflow.md.kernels.simd import scratch, store
from hmmflow.md.kernels.tiles import (
    CLUSTER,
    ROWS,
    STRIP,
    each_either,
    filled,
    load_row,
    load_strips,
    looked_up,
    strip_second,
)
from hmmflow.records import Array

_MOST_COEFFICIENTS = 8
_TYPES = 3 * CLUSTER
"""Where the types lie among a cluster's 16 numbers in `Clusters.coords`."""


class CoefficientTable(NamedTuple):
    """The coefficients of all pairs of types. The subclass selects the fastest way to read them."""

    model: tuple[float, ...]
    """One dummy number for each coefficient, since a kernel must know their count from a type."""
    table: NDArray[np.float32]
    """(shells, types, coefficients, types padded to a multiple of four)"""


class OneType(CoefficientTable):
    """All pairs have the same coefficients."""


class FewTypes(CoefficientTable):
    """There are up to four types, so one particle's coefficients fit in a row of a strip."""


class ManyTypes(CoefficientTable):
    """There are more than four types, which are looked up four at a time."""


def tabulated(coefficients: Array) -> CoefficientTable:
    """Build the table from a (shell, coefficient, type, type) array."""
    _, number, count, _ = coefficients.shape
    assert number <= _MOST_COEFFICIENTS
    table = np.pad(coefficients.swapaxes(1, 2), [(0, 0)] * 3 + [(0, -count % CLUSTER)])
    kind = OneType if count == 1 else FewTypes if count <= CLUSTER else ManyTypes
    return kind((0.0,) * number, table.astype(np.float32, order="C"))


new_table = scratch(types.float32, MOST_TYPES // CLUSTER, _MOST_COEFFICIENTS * STRIP)
"""Allocates one strip's own table on the stack. Row k has a strip for each coefficient, which holds
its values between the first particles and the types 4 k to 4 k + 3."""


@inlined
def _fill_row(law: Any, shell: int, coords: Any, offset: int, own: Any, row: int) -> None:
    for particle in range(ROWS):
        kind = unsigned(coords[unsigned(offset + _TYPES + particle)])
        for number in range(len(law.model)):
            four = load_row(law.table, (shell, kind, number, CLUSTER * row))
            store(own, (row, number * STRIP + particle * CLUSTER), four)


def _fill_for_one(law: Any, shell: int, coords: Any, offset: int, own: Any) -> Any:
    for number in range(len(law.model)):
        store(own, (0, number * STRIP), filled(law.table[unsigned(shell), 0, number, 0]))
    return load_strips(law.model, own, (0, 0))


def _fill_for_few(law: Any, shell: int, coords: Any, offset: int, own: Any) -> Any:
    _fill_row(law, shell, coords, offset, own, 0)
    return load_strips(law.model, own, (0, 0))


def _fill_for_many(law: Any, shell: int, coords: Any, offset: int, own: Any) -> Any:
    for row in range(law.table.shape[3] // CLUSTER):
        _fill_row(law, shell, coords, offset, own, row)
    return load_strips(law.model, own, (0, 0))


def _of_one(law: Any, first_row: Any, own: Any, coords: Any, offset: int) -> Any:
    return first_row


def _of_few(law: Any, first_row: Any, own: Any, coords: Any, offset: int) -> Any:
    return looked_up(first_row, strip_second(coords, offset + _TYPES))


def _of_many(law: Any, first_row: Any, own: Any, coords: Any, offset: int) -> Any:
    kinds = strip_second(coords, offset + _TYPES)
    found = looked_up(first_row, kinds)
    for row in range(1, law.table.shape[3] // CLUSTER):
        later = looked_up(load_strips(law.model, own, (row, 0)), kinds)
        found = each_either(found, kinds < CLUSTER * row, later)
    return found


fill_table = by_type(
    0, {OneType: _fill_for_one, FewTypes: _fill_for_few, ManyTypes: _fill_for_many}
)
"""Takes (table, shell, coordinates, offset, own), and fills `own` for the strip whose first
particle is at `offset`. Returns the first row, to be kept in registers."""
coefficients_with = by_type(0, {OneType: _of_one, FewTypes: _of_few, ManyTypes: _of_many})
"""Takes (table, first row, own, coordinates, offset), and returns a strip for each coefficient, for
the pairs with the cluster at `offset`."""
