"""The bounds of a formula over boxes hold all of its values there."""

import numpy as np
import pytest

from hmmflow.flow.expression import FUNCTIONS, OPERATORS, Expression
from hmmflow.flow.intervals import Interval

_ARGUMENTS = ["x * y - 0.3", "y - x", "x + 1"]
FORMULAS = [
    *(f"{name}({', '.join(_ARGUMENTS[: each.arity])})" for name, each in FUNCTIONS.items()),
    *(f"(x * y) {name} (y - 0.3)" for name in OPERATORS),
    *("-x^2 + y^3", "x^-1 + y^-2", "2^(x * y)", "where(x > y, sin(x), y^2)", "x * (y > 0)"),
]


@pytest.mark.parametrize("source", FORMULAS)
def test_no_value_and_no_bend_lies_outside_the_bounds(source):
    random, formula = np.random.default_rng(0), Expression(source)
    lows, widths = random.uniform(-2, 2, (2, 500)), 10 ** random.uniform(-4, 0.5, (2, 500))
    bounds = formula.bounds(
        {n: Interval(x, x + w) for n, x, w in zip("xy", lows, widths, strict=True)}
    )
    ends = lows + widths * random.random((2, 40, 2, 500))
    first, last, middle = (
        formula.values({"x": at[:, 0], "y": at[:, 1]}) for at in (*ends, ends.mean(axis=0))
    )
    is_finite = np.isfinite([first, last, middle]).all(axis=0)
    assert is_finite.mean() > 0.1
    with np.errstate(invalid="ignore"):
        rounding = 1e-12 * (1 + abs(middle))
        is_inside = (bounds.value.low - rounding <= first) & (first <= bounds.value.high + rounding)
        is_flat = abs(middle - (first + last) / 2) <= 2 * bounds.nonlinearity() + rounding
    assert is_inside[is_finite].all() and is_flat[is_finite].all()


def test_the_bounds_of_a_smooth_formula_tighten_as_the_square_of_the_width():
    boxes = {"x": Interval(np.full(2, 0.4), 0.4 + np.array([1e-2, 1e-3]))}
    wide, narrow = Expression("exp(x) * sin(3 * x) / (1 + x^2)").bounds(boxes).nonlinearity()
    assert wide / narrow == pytest.approx(100, rel=0.05)
