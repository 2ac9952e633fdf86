"""The two ways in which the fit evaluates a mode: directly, and by a table."""

import numpy as np
import pytest

from hmmflow.closure.fit.families import FAMILIES
from hmmflow.closure.fit.memory.model import evaluated, interpolated
from hmmflow.closure.fit.memory.responses import (
    Driven,
    DynamicModuli,
    RelaxationModulus,
    Steady,
    TimeGrid,
)
from hmmflow.conditions import UNIT_GRADIENTS

POINTS = np.array([0.2, 1.0, 3.0])
START_UP = np.tile(2.0 * UNIT_GRADIENTS["shear"], (3, 1, 1)).tobytes()
RESPONSES = {
    "G′ and G″": DynamicModuli(POINTS),
    "G(t)": RelaxationModulus(POINTS, has_integral=True),
    "start-up": Driven(START_UP, (0.5, 1.0, 2.0), (0, 1, 2), (0, 3)),
    **{name: Steady(name, POINTS) for name in ("shear", "first", "second", "uniaxial")},
}


@pytest.mark.parametrize("name", RESPONSES)
def test_a_table_gives_the_values_and_derivatives_of_direct_evaluation(name):
    family, grid, response = FAMILIES["giesekus"], TimeGrid.between(0.1, 10), RESPONSES[name]
    logs = np.log([[2.0, 0.7], [1.3, 0.8], [0.2, 0.1]])
    direct = evaluated(family, [response], logs)
    tabulated = interpolated(family, grid, response.table(family, grid), logs)
    assert tabulated[0] == pytest.approx(direct[0], rel=0.02)
    assert np.abs(tabulated[1:] - direct[1:]).max() < 0.02 * np.abs(direct).max()
