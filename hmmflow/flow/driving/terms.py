"""A formula taken apart, so that time and space can be examined separately."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple, TypeAlias

from hmmflow.flow.expression import NEGATIVE, OPERATORS, Expression, Operation, Step

MAX_TERMS = 64
"""A product that would expand into more terms is left whole."""

Steps: TypeAlias = tuple[Step, ...]
_Sum: TypeAlias = tuple[Steps, list[Steps]]
"""A part of a formula, and its summands."""
_ONE: Steps = (1.0,)


class Term(NamedTuple):
    """The product g(t) h(x, y, z). Where the two cannot be separated, h depends on t too."""

    of_time: Expression
    of_space: Expression


class _Parsed(NamedTuple):
    steps: Steps
    terms: list[tuple[Steps, Steps]]


def separated(formula: Expression) -> list[Term]:
    """Terms whose sum is the formula.

    Those with the same factor of time stay together, as they may cancel except in a narrow strip.
    """
    terms = formula.fold(lambda leaf: _whole((leaf,)), _combined).terms
    merged: dict[tuple[Steps, bool], Steps] = {}
    for of_time, of_space in terms:
        key = of_time, "t" in of_space
        merged[key] = (*merged[key], *of_space, OPERATORS["+"]) if key in merged else of_space
    source = formula.source
    return [Term(Expression(source, g), Expression(source, h)) for (g, _), h in merged.items()]


def _whole(steps: Steps) -> _Parsed:
    is_of_time = {step for step in steps if isinstance(step, str)} == {"t"}
    return _Parsed(steps, [(steps, _ONE) if is_of_time else (_ONE, steps)])


def _combined(operation: Operation, arguments: list[_Parsed]) -> _Parsed:
    steps = (*(step for each in arguments for step in each.steps), operation)
    variables = {step for step in steps if isinstance(step, str)}
    if "t" not in variables or variables == {"t"}:
        return _whole(steps)
    first, last = arguments[0].terms, arguments[-1].terms
    negated = [(g, (*h, NEGATIVE)) for g, h in last]
    if operation.name == "negative":
        return _Parsed(steps, negated)
    if operation.name in ("+", "-"):
        return _Parsed(steps, first + (last if operation.name == "+" else negated))
    distributes = operation.name == "*" or (operation.name == "/" and len(last) == 1)
    if not distributes or len(first) * len(last) > MAX_TERMS:
        return _whole(steps)

    def joined(left: Steps, right: Steps) -> Steps:
        return left if right == _ONE else (*left, *right, operation)

    return _Parsed(steps, [(joined(g, p), joined(h, q)) for (g, h), (p, q) in product(first, last)])


def summands(formula: Expression) -> list[Expression]:
    """The parts that depend on t, without signs and constant factors, of a formula that is a sum.

    Each is followed on its own scale, so that a small pulse beside a large one is not overlooked.
    """

    def of_leaf(leaf: float | str) -> _Sum:
        return (leaf,), [(leaf,)] if leaf == "t" else []

    def combined(operation: Operation, arguments: list[_Sum]) -> _Sum:
        steps = (*(step for each, _ in arguments for step in each), operation)
        varying = [parts for _, parts in arguments if parts]
        is_linear = operation.name in ("+", "-", "negative")
        is_linear |= operation.name == "*" and len(varying) == 1
        is_linear |= operation.name == "/" and not arguments[1][1]
        if is_linear or not varying:
            return steps, [part for parts in varying for part in parts]
        return steps, [steps]

    _, parts = formula.fold(of_leaf, combined)
    return [Expression(formula.source, part) for part in dict.fromkeys(parts)]
