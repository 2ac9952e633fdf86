"""Interval arithmetic with forward differentiation, for every operation of a formula.

It bounds a formula and its slopes over whole boxes, so no feature is too narrow for it. The bounds
may be too wide, but they tighten as a box shrinks. Rounding is not directed: they guide the choice
of steps and of quadrature points, and prove nothing about the last digit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from hmmflow.records import Array

COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


class Interval(NamedTuple):
    low: Any
    high: Any


class Enclosure(NamedTuple):
    """The bounds of a function over each of B boxes."""

    value: Interval
    """(B,), or numbers."""
    slope: Interval
    """(variables, B), or numbers: each partial derivative times the box's width along its axis.
    Across a jump it is infinite."""

    @classmethod
    def constant(cls, value: float) -> Enclosure:
        return cls(Interval(np.float64(value), np.float64(value)), _ZERO)

    def nonlinearity(self) -> Array:
        """(B,): a bound on the distance from the nearest linear function."""
        with np.errstate(all="ignore"):
            by_slopes = np.atleast_2d(self.slope.high - self.slope.low).sum(axis=0) / 4
            bound = np.fmin((self.value.high - self.value.low) / 2, by_slopes)
        return np.where(np.isnan(bound), np.inf, bound)


_ZERO, _ONE = Interval(0.0, 0.0), Interval(1.0, 1.0)
_ANY = Interval(-np.inf, np.inf)


def _hull(*values: Any) -> Interval:
    """The least interval that holds those of the values that are numbers."""
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _where(condition: Any, then: Interval, otherwise: Interval) -> Interval:
    return Interval(*(np.where(condition, *ends) for ends in zip(then, otherwise, strict=True)))


def _sum(a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high)


def _negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _product(a: Interval, b: Interval) -> Interval:
    """Zero times infinity is zero: a factor that vanishes in a box hides the other's jump."""
    low, high = _hull(*(x * y for x in a for y in b))
    return _where(np.isnan(low), _ZERO, Interval(low, high))


def _reciprocal(a: Interval) -> Interval:
    low = np.where(a.high == 0, -np.inf, 1 / np.asarray(a.high))
    high = np.where(a.low == 0, np.inf, 1 / np.asarray(a.low))
    return _where((a.low < 0) & (a.high > 0), _ANY, Interval(low, high))


def _magnitude(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high))


def _square(a: Interval) -> Interval:
    return _monotone(np.square, _magnitude(a))


def _monotone(function: Callable[..., Any], a: Interval, domain: Interval = _ANY) -> Interval:
    return _hull(*(function(np.clip(end, *domain)) for end in a))


def _holds(a: Interval, phase: float, period: float) -> Any:
    """Whether the interval holds the phase, plus some whole number of periods."""
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _wave(function: Callable[..., Any], crest: float, a: Interval) -> Interval:
    low, high = _hull(function(a.low), function(a.high))
    has_trough, has_crest = (_holds(a, at, 2 * math.pi) for at in (crest + math.pi, crest))
    return Interval(np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high))


def _tan(a: Interval) -> Interval:
    return _where(_holds(a, math.pi / 2, math.pi), _ANY, _monotone(np.tan, a))


def _cosh(a: Interval) -> Interval:
    return _monotone(np.cosh, _magnitude(a))


def _asin_slope(a: Interval) -> Interval:
    return _reciprocal(_sqrt(_sum(_ONE, _negative(_square(a)))))


def _power(base: Interval, exponent: Interval) -> Interval:
    """A power is monotone in each argument on either side of a base of zero."""
    nearest_zero = np.clip(0.0, *base)
    powers = _hull(*(np.power(x, y) for x in (*base, nearest_zero) for y in exponent))
    is_negative = base.low < 0
    if not np.any(is_negative):
        return powers
    largest = _hull(*(np.power(x, y) for x in _magnitude(base) for y in exponent)).high
    has_odd_pole = (base.high >= 0) & (exponent.low < 0) & (exponent.low % 2 == 1)
    has_any_sign = is_negative & ((exponent.low != exponent.high) | has_odd_pole)
    return _where(has_any_sign, Interval(-largest, largest), powers)


_POSITIVE, _UNIT = Interval(0.0, np.inf), Interval(-1.0, 1.0)
_sin, _cos = partial(_wave, np.sin, math.pi / 2), partial(_wave, np.cos, 0.0)
_exp, _sinh = partial(_monotone, np.exp), partial(_monotone, np.sinh)
_sqrt, _log = (partial(_monotone, each, domain=_POSITIVE) for each in (np.sqrt, np.log))

_CONTINUOUS: dict[str, tuple[Callable[[Interval], Interval], Callable[[Interval], Interval]]] = {
    "negative": (_negative, lambda a: _negative(_ONE)),
    "sin": (_sin, _cos),
    "cos": (_cos, lambda a: _negative(_sin(a))),
    "tan": (_tan, lambda a: _sum(_ONE, _square(_tan(a)))),
    "sinh": (_sinh, _cosh),
    "cosh": (_cosh, _sinh),
    "tanh": (partial(_monotone, np.tanh), lambda a: _reciprocal(_square(_cosh(a)))),
    "exp": (_exp, _exp),
    "log": (_log, _reciprocal),
    "log10": (
        partial(_monotone, np.log10, domain=_POSITIVE),
        lambda a: _reciprocal(Interval(math.log(10) * a.low, math.log(10) * a.high)),
    ),
    "sqrt": (_sqrt, lambda a: _reciprocal(_sum(_sqrt(a), _sqrt(a)))),
    "asin": (partial(_monotone, np.arcsin, domain=_UNIT), _asin_slope),
    "acos": (partial(_monotone, np.arccos, domain=_UNIT), lambda a: _negative(_asin_slope(a))),
    "atan": (partial(_monotone, np.arctan), lambda a: _reciprocal(_sum(_ONE, _square(a)))),
    "abs": (_magnitude, partial(_monotone, np.sign)),
}
"""The range of each function of one argument, and the range of its derivative."""


def _chained(name: str, a: Enclosure) -> Enclosure:
    value, derivative = _CONTINUOUS[name]
    return Enclosure(value(a.value), _product(derivative(a.value), a.slope))


def _jumping(has_jump: Any, slope: Interval, *causes: Enclosure) -> Interval:
    """The slope, made infinite along the axes on which the cause of a jump varies."""
    varies = reduce(np.logical_or, (end != 0 for each in causes for end in each.slope))
    return _where(has_jump & varies, _ANY, slope)


def _stepwise(function: Callable[..., Any], a: Enclosure) -> Enclosure:
    value = _monotone(function, a.value)
    return Enclosure(value, _jumping(value.low != value.high, _ZERO, a))


def _compared(function: Callable[..., Any], a: Enclosure, b: Enclosure) -> Enclosure:
    return _stepwise(lambda difference: 1.0 * function(difference, 0.0), _subtract(a, b))


def _add(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(_sum(a.value, b.value), _sum(a.slope, b.slope))


def _subtract(a: Enclosure, b: Enclosure) -> Enclosure:
    return _add(a, Enclosure(_negative(b.value), _negative(b.slope)))


def _multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    slope = _sum(_product(a.slope, b.value), _product(a.value, b.slope))
    return Enclosure(_product(a.value, b.value), slope)


def _divide(a: Enclosure, b: Enclosure) -> Enclosure:
    inverse = _reciprocal(b.value)
    return _multiply(a, Enclosure(inverse, _product(_negative(_square(inverse)), b.slope)))


def _raise(a: Enclosure, b: Enclosure) -> Enclosure:
    value = _power(a.value, b.value)
    lowered = _power(a.value, _sum(b.value, _negative(_ONE)))
    slope = _product(_product(b.value, lowered), a.slope)
    if np.ndim(b.slope.low):  # the exponent is not a constant
        slope = _sum(slope, _product(_product(value, _log(a.value)), b.slope))
    return Enclosure(value, slope)


def _either(is_first: Any, is_second: Any, first: Interval, second: Interval) -> Interval:
    return _where(is_first, first, _where(is_second, second, _hull(*first, *second)))


def _maximum(a: Enclosure, b: Enclosure) -> Enclosure:
    value = Interval(*map(np.maximum, a.value, b.value))
    is_a, is_b = a.value.low >= b.value.high, b.value.low >= a.value.high
    return Enclosure(value, _either(is_a, is_b, a.slope, b.slope))


def _minimum(a: Enclosure, b: Enclosure) -> Enclosure:
    value = Interval(*map(np.minimum, a.value, b.value))
    is_a, is_b = a.value.high <= b.value.low, b.value.high <= a.value.low
    return Enclosure(value, _either(is_a, is_b, a.slope, b.slope))


def _choose(condition: Enclosure, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    size = _magnitude(condition.value)
    is_true, is_false = size.low > 0, size.high == 0
    value, slope = (_either(is_true, is_false, *x) for x in zip(then, otherwise, strict=True))
    return Enclosure(value, _jumping(~(is_true | is_false), slope, condition))


def _angle(y: Enclosure, x: Enclosure) -> Enclosure:
    is_cut = (x.value.low <= 0) & (y.value.low <= 0) & (y.value.high >= 0)
    is_cut &= (y.value.low < 0) | (x.value.high >= 0)
    corners = _hull(*(np.arctan2(up + 0.0, along) for up in y.value for along in x.value))
    turn = _sum(_product(x.value, y.slope), _negative(_product(y.value, x.slope)))
    slope = _product(turn, _reciprocal(_sum(_square(x.value), _square(y.value))))
    value = _where(is_cut, Interval(-math.pi, math.pi), corners)
    return Enclosure(value, _jumping(is_cut, slope, x, y))


_RULES: dict[str, Callable[..., Enclosure]] = {
    **{name: partial(_chained, name) for name in _CONTINUOUS},
    "sign": partial(_stepwise, np.sign),
    "floor": partial(_stepwise, np.floor),
    "step": partial(_stepwise, lambda value: np.heaviside(value, 1.0)),
    **{name: partial(_compared, function) for name, function in COMPARISONS.items()},
    "+": _add,
    "-": _subtract,
    "*": _multiply,
    "/": _divide,
    "pow": _raise,
    "min": _minimum,
    "max": _maximum,
    "where": _choose,
    "atan2": _angle,
}


def enclosed(name: str, *arguments: Enclosure) -> Enclosure:
    """The bounds of the operation of this name. A bound that is not a number becomes infinite."""
    parts = _RULES[name](*arguments)
    return Enclosure(*(Interval(np.fmax(x.low, -np.inf), np.fmin(x.high, np.inf)) for x in parts))
