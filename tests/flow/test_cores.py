import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.flow import cores


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.integers(1, 2 * cores.CHUNK_NUMBERS))
def test_chunks_join_to_the_whole(count, numbers_each):
    whole = np.arange(3.0 * count).reshape(count, 3)
    squares, sums = cores.by_chunks(
        lambda at: (whole[at] ** 2, whole[at].sum(1)), count, numbers_each
    )
    assert np.array_equal(squares, whole**2)
    assert np.array_equal(sums, whole.sum(1))


def test_every_thread_heeds_the_callers_floating_point_rules_and_passes_errors_on():
    for failing in range(8):
        with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
            cores.in_parallel(lambda x: np.ones(100_000) / x, np.arange(8.0) - failing)
