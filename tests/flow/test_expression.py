import ast
import contextlib
import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from hmmflow.errors import InputError
from hmmflow.flow.expression import MAX_DEPTH, MAX_LENGTH, Expression

POINT = np.array([0.5, 2.0, 3.0])


@pytest.mark.parametrize(
    ("source", "value"),
    [
        (3, 3),
        (-1.5e-7, -1.5e-7),
        ("4*y*(1-y)", -8),
        ("-y^2", -4),
        ("2*y^2+1", 9),
        ("y^z**y", 512),
        ("y**-1", 0.5),
        ("8/y/y - 1 - 1", 0),
        ("1 − y²", -3),
        (" .5e1 +\n1. ", 6),
        ("sin(pi*x) * log(e) * min(t, 1)", 0.25),
        ("(x < 1) + (y >= 2) - (z <= 2)", 2),
        ("where(x > 1, sqrt(x - 1), 7)", 7),
        ("step(x - 0.5) + atan2(1, 0)", 1 + math.pi / 2),
    ],
)
def test_formulas_follow_the_usual_rules(source, value):
    assert Expression(source)(POINT, 0.25) == pytest.approx(value)


@pytest.mark.parametrize("source", [0, "t", "x"])
def test_values_are_a_new_array_with_one_entry_per_point(source):
    points = np.ones((4, 5, 2))
    values = Expression(source)(points, 1.0)
    assert values.shape == (4, 5)
    assert not np.shares_memory(values, points)


def test_variables_are_those_in_the_formula_and_survive_pickling():
    expression = pickle.loads(pickle.dumps(Expression("exp(-t) * max(y, pi)")))
    assert expression.variables == {"t", "y"}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("4y", "products with"),
        ("y(1-y)", "products with"),
        ("0,5*y", "decimals with a point"),
        ("np.arcsin(y)", "mean `asin`"),
        ("ln(y)", "mean `log`"),
        ("Y", "mean `y`"),
        ("sqr(y)", "mean `sqrt`"),
        ("sin y", "needs brackets"),
        ("min(y)", "takes 2"),
        ("(y", "brackets do not match"),
        ("y)", "brackets do not match"),
        ("", "value is missing"),
        ("y % 2", "not allowed"),
        ("0 < y < 1", "do not chain"),
        ("__import__('os')", "unknown"),
        ("9**9**9**9", "not a finite number"),
        (10**400, "not a finite number"),
        (math.nan, "unknown"),
        ("(" * MAX_DEPTH + "y" + ")" * MAX_DEPTH, "levels deep"),
        ("-" * 3000 + "y", "levels deep"),
        ("y+" * MAX_LENGTH + "y", "Shorten"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_are_explained(source, message):
    with pytest.raises(InputError, match=message):
        Expression(source)


def test_a_long_sum_is_not_deep():
    assert Expression("+".join(["y"] * 1999))(POINT) == 3998


def test_a_value_that_is_not_finite_names_its_point():
    with pytest.raises(InputError, match=r"at \(3, 0\), t = 2"):
        Expression("1/y")(np.array([[[1.0, 1.0], [3.0, 0.0]]]), 2.0)


def test_z_is_refused_in_a_plane():
    with pytest.raises(InputError, match="uses z, but the flow is 2D"):
        Expression("z")(np.zeros((3, 2)))


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "z", "t", "2.0", "0.75"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join),
        st.builds(str.format, st.sampled_from(["({})", "-{}", "tanh({})"]), inner),
    ),
    max_leaves=8,
)


@given(FORMULAS)
def test_precedence_is_that_of_python(source):
    names = {"x": 0.5, "y": 2.0, "z": 3.0, "t": 0.25, "tanh": math.tanh}
    value = None
    with contextlib.suppress(ArithmeticError, TypeError):
        value = eval(source, names)
    assume(isinstance(value, float) and math.isfinite(value))
    for spelling in (source, source.replace("**", "^"), ast.unparse(ast.parse(source))):
        assert Expression(spelling)(POINT, 0.25) == pytest.approx(value, rel=1e-9)


@given(st.text() | st.text("xyt12.e+-*/^(),<= sinmax"))
def test_any_text_gives_a_finite_value_or_an_input_error(source):
    with contextlib.suppress(InputError):
        assert np.isfinite(Expression(source)(POINT, 1.0))
