"""Keys whose value is a number, or a formula in x, y, z and t."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from hmmflow.errors import InputError
from hmmflow.flow.expression import Expression


def _parsed(value: Any) -> Any:

    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("should be a number, or a formula in quotes")
    try:
        Expression(value)
    except InputError as error:
        raise ValueError(str(error)) from None
    return value


Formula = Annotated[float | str, BeforeValidator(_parsed)]


def scalar(formula: float | str, dimension: int, key: str) -> Expression:

    expression = Expression(formula)
    if dimension == 2 and "z" in expression.variables:
        raise InputError(f"{formula!r} uses z, but the flow is 2D", "Write it in x, y and t", key)
    return expression


def is_constant(formula: float | str) -> bool:
    """A number in quotes is a number too."""
    return not Expression(formula).variables


def vector(formulas: Sequence[float | str] | None, dimension: int, key: str) -> list[Expression]:
    """One expression for each axis, or none if the key is left out."""
    if formulas is None:
        return []
    if len(formulas) != dimension:
        fault = f"the flow is {dimension}D, but this has {len(formulas)} components"
        remedy = f"Give {dimension}, as in {[0] * dimension}"
        raise InputError(fault, remedy, key)
    return [scalar(formula, dimension, key) for formula in formulas]


def along(axis: int, formula: float | str, dimension: int, key: str) -> list[Expression]:
    return vector([formula if each == axis else 0 for each in range(dimension)], dimension, key)
