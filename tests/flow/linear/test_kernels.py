"""The vector operations and the reused memory under the iterative solver."""

from functools import cache

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.flow.linear.buffers import Buffer
from hmmflow.flow.linear.rows import row_operations


@cache
def all_three(size):
    multiply, add, combine = row_operations(size)

    @numba.njit
    def apply(product, total, combination, rows, b, weights):
        multiply(product, -2, rows, b)
        add(total, 3, b)
        combine(combination, 0.5, weights, rows)

    return apply


@pytest.mark.parametrize(
    ("size", "own", "other"),
    [(1, "f8", "f8"), (13, "f4", "f4"), (16, "f4", "f4"), (34, "f8", "f4"), (70, "f8", "f8")],
)
@settings(max_examples=10, deadline=None, derandomize=True)
@given(count=st.integers(1, 9), seed=st.integers(0, 99))
def test_row_operations_are_numpys_and_keep_inside_their_rows(size, own, other, count, seed):
    random = np.random.default_rng(seed)
    rows, b = (random.normal(size=shape).astype(other) for shape in ((count, size), size))
    weights = random.normal(size=count).astype(own)
    padded = [np.ones(length + 2, own) for length in (count, size, size)]
    all_three(size)(*(each[1:-1] for each in padded), rows, b, weights)
    rows, b = rows.astype(float), b.astype(float)
    for found, change in zip(padded, (-2 * rows @ b, 3 * b, 0.5 * weights @ rows), strict=True):
        assert found == pytest.approx(1 + np.pad(change, 1), abs=200 * float(np.finfo(own).eps))


def test_a_buffer_serves_again_only_when_nothing_refers_to_it():
    buffer = Buffer()
    view = buffer.empty((4, 3))[1:]
    second = buffer.empty((4, 3))
    assert not np.shares_memory(view, second)
    second[:] = 7
    del second
    decoy = np.zeros((4, 3))  # which would take the memory, had it been freed
    assert (buffer.empty((4, 3)) - decoy == 7).all()
    assert buffer.empty((4, 3), np.float32).dtype == np.float32
