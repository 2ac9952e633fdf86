import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.flow.linear.dissection import dissect
from hmmflow.flow.linear.multifrontal import EliminationPlan, Factors


@settings(max_examples=30)
@given(st.integers(1, 40), st.integers(1, 6), st.integers(1, 3), st.integers(0, 99))
def test_factors_solve_any_symmetric_pattern_of_blocks(count, leaf_size, block, seed):
    """Cells meet themselves and each other repeatedly, and may fall into several pieces."""
    random = np.random.default_rng(seed)
    shuffles = [random.permutation(count) for _ in range(2)]
    neighbours = np.column_stack([*shuffles, *map(np.argsort, shuffles)])
    blocks = random.normal(size=(count, 5, block, block))
    blocks[:, 0] += 30 * np.eye(block)
    dissection = dissect(neighbours, random.normal(size=(count, 2)), leaf_size)
    plan = EliminationPlan(dissection, neighbours, block)
    expected = random.normal(size=(count, block))
    right_side = np.einsum("csij,csj->ci", blocks, expected[plan.columns.cells])
    factors = Factors(plan, blocks, random.uniform(0.5, 2, (count, block)))
    assert factors.solve(right_side) == pytest.approx(expected, abs=1e-10)
