"""The coefficients of the pair potential in each lane of a strip, by the two particles' types.

They are those of the potential, and last the force over the distance at which a shell hands over
to the next. All are in units of the integer forces, and are multiplied by the shell's period.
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
"""Their place among a cluster's spots."""


class OneType(NamedTuple):
    model: tuple[float, ...]
    """A number for each coefficient, since a kernel must know their count from a type."""
    table: NDArray[np.float32]
    """(shells, types, coefficients, types padded to a multiple of four)"""


class FewTypes(NamedTuple):
    """Up to four, whose coefficients with one particle fit in a row of a strip."""

    model: tuple[float, ...]
    table: NDArray[np.float32]


class ManyTypes(NamedTuple):
    model: tuple[float, ...]
    table: NDArray[np.float32]


def tabulated(coefficients: Array) -> OneType | FewTypes | ManyTypes:
    """From a (shell, coefficient, type, type) array."""
    _, number, count, _ = coefficients.shape
    assert number <= _MOST_COEFFICIENTS
    table = np.pad(coefficients.swapaxes(1, 2), [(0, 0)] * 3 + [(0, -count % CLUSTER)])
    kind = OneType if count == 1 else FewTypes if count <= CLUSTER else ManyTypes
    return kind((0.0,) * number, table.astype(np.float32, order="C"))


new_table = scratch(types.float32, MOST_TYPES // CLUSTER, _MOST_COEFFICIENTS * STRIP)
"""Room for one strip's own table. Row k has a strip for each coefficient: that of the first
particles with the types 4 k to 4 k + 3."""


@inlined
def _fill_row(law: Any, shell: int, spots: Any, spot: int, own: Any, row: int) -> None:
    for particle in range(ROWS):
        kind = unsigned(spots[unsigned(spot + _TYPES + particle)])
        for number in range(len(law.model)):
            four = load_row(law.table, (shell, kind, number, CLUSTER * row))
            store(own, (row, number * STRIP + particle * CLUSTER), four)


def _fill_for_one(law: Any, shell: int, spots: Any, spot: int, own: Any) -> Any:
    for number in range(len(law.model)):
        store(own, (0, number * STRIP), filled(law.table[unsigned(shell), 0, number, 0]))
    return load_strips(law.model, own, (0, 0))


def _fill_for_few(law: Any, shell: int, spots: Any, spot: int, own: Any) -> Any:
    _fill_row(law, shell, spots, spot, own, 0)
    return load_strips(law.model, own, (0, 0))


def _fill_for_many(law: Any, shell: int, spots: Any, spot: int, own: Any) -> Any:
    for row in range(law.table.shape[3] // CLUSTER):
        _fill_row(law, shell, spots, spot, own, row)
    return load_strips(law.model, own, (0, 0))


def _of_one(law: Any, first_row: Any, own: Any, spots: Any, spot: int) -> Any:
    return first_row


def _of_few(law: Any, first_row: Any, own: Any, spots: Any, spot: int) -> Any:
    return looked_up(first_row, strip_second(spots, spot + _TYPES))


def _of_many(law: Any, first_row: Any, own: Any, spots: Any, spot: int) -> Any:
    kinds = strip_second(spots, spot + _TYPES)
    found = looked_up(first_row, kinds)
    for row in range(1, law.table.shape[3] // CLUSTER):
        later = looked_up(load_strips(law.model, own, (row, 0)), kinds)
        found = each_either(found, kinds < CLUSTER * row, later)
    return found


fill_table = by_type(
    0, {OneType: _fill_for_one, FewTypes: _fill_for_few, ManyTypes: _fill_for_many}
)
"""(shell, spots, spot, own): for the strip whose first particle is at `spot`. Gives the table's
first row, to be kept in registers."""
coefficients_with = by_type(0, {OneType: _of_one, FewTypes: _of_few, ManyTypes: _of_many})
"""(first row, own, spots, spot): a strip for each coefficient, with the cluster at `spot`."""
