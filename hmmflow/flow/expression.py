"""Formulas in x, y, z and t, as users write them for boundaries, forces and initial states.

A formula is parsed into a postfix list of NumPy functions on floats. It never reaches `eval`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias, TypeVar

import numpy as np

from hmmflow.errors import InputError
from hmmflow.flow.intervals import COMPARISONS, Enclosure, Interval, enclosed
from hmmflow.records import Array
from hmmflow.wording import suggestion

MAX_LENGTH = 4000
MAX_DEPTH = 64
"""The most characters and levels of nesting in a formula. They bound the parser's recursion."""

T = TypeVar("T")


class Operation(NamedTuple):
    name: str
    apply: Callable[..., Any]
    arity: int


Step: TypeAlias = float | str | Operation
"""Push a number, push a variable, or apply a function to the top of the stack."""


def _choose(condition: Array, then: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


VARIABLES = ("x", "y", "z", "t")
CONSTANTS = {"pi": math.pi, "e": math.e}
_NUMPY_NAMES = "sin cos tan sinh cosh tanh exp log log10 sqrt asin acos atan abs sign floor"
FUNCTIONS = {
    each.name: each
    for each in (
        *(Operation(name, getattr(np, name), 1) for name in _NUMPY_NAMES.split()),
        Operation("atan2", np.arctan2, 2),
        Operation("step", lambda value: np.heaviside(value, 1.0), 1),
        Operation("min", np.minimum, 2),
        Operation("max", np.maximum, 2),
        Operation("pow", np.power, 2),
        Operation("where", _choose, 3),
    )
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
OPERATORS = {name: Operation(name, each, 2) for name, each in (COMPARISONS | _ARITHMETIC).items()}
_PRECEDENCE = dict.fromkeys(COMPARISONS, 1) | {"+": 2, "-": 2, "*": 3, "/": 3}
NEGATIVE = Operation("negative", np.negative, 1)
_OTHER_NAMES = {"ln": "log", "if": "where", "heaviside": "step", "time": "t", "π": "pi"}

_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "²": "^2", "³": "^3"})
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|[^\W\d][\w.]*|\*\*|[<>]=?|\S")


class Expression:
    """A number or a formula such as `4*y*(1-y)*min(t, 1)`. Raises `InputError` if it is neither.

    `^` and `**` both mean power, bind tighter than a sign, and group to the right. A comparison
    gives 1 or 0.
    """

    def __init__(self, source: str | float, part: Sequence[Step] = ()) -> None:
        """If `part` is given, only those steps of the formula are evaluated."""
        self.source = source
        self.steps = tuple(part or _Parser(str(source)).parse())
        self.variables = frozenset(step for step in self.steps if isinstance(step, str))
        if not (self.variables or part):
            self(np.zeros(0), 0.0)

    def __repr__(self) -> str:
        return f"Expression({self.source!r})"

    def __call__(self, points: Array, time: float = 0.0) -> Array:
        """Evaluate it (...) at points (..., d). Raises `InputError` where one is not finite."""
        points = np.asarray(points, dtype=float)
        inputs = {"t": time, **dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))}
        if missing := self.variables - inputs.keys():
            fault = f"{self.source!r} uses {min(missing)}, but the flow is {points.shape[-1]}D"
            remedy = f"Write it in {', '.join(sorted(inputs, key=VARIABLES.index))}"
            raise InputError(fault, remedy)
        values = np.array(np.broadcast_to(self.values(inputs), points.shape[:-1]))
        if not np.isfinite(values).all():
            point = ", ".join(f"{x:g}" for x in points[~np.isfinite(values)][0])
            where = f" at ({point}), t = {time:g}" if point else ""
            raise InputError(
                f"{self.source!r} is not a finite number{where}",
                "Look for a division by zero, an overflow, or a root or logarithm of a negative "
                "number; `max(..., 0)` guards a root against rounding",
            )
        return values

    def values(self, inputs: Mapping[str, Any]) -> Array:
        """Evaluate it at these values of the variables, whether the results are finite or not."""
        return self.fold(
            lambda leaf: np.asarray(inputs[leaf] if isinstance(leaf, str) else leaf, dtype=float),
            lambda operation, arguments: np.asarray(operation.apply(*arguments), dtype=float),
        )

    def bounds(self, boxes: Mapping[str, Interval]) -> Enclosure:
        """Bound it over B boxes, given by each variable's lowest and highest values (B,)."""
        names = sorted(self.variables)

        def of_leaf(leaf: float | str) -> Enclosure:
            if not isinstance(leaf, str):
                return Enclosure.constant(leaf)
            is_own = np.array([[name == leaf] for name in names])
            widths = is_own * (boxes[leaf].high - boxes[leaf].low)
            return Enclosure(boxes[leaf], Interval(widths, widths))

        return self.fold(of_leaf, lambda operation, arguments: enclosed(operation.name, *arguments))

    def fold(
        self, of_leaf: Callable[[float | str], T], combine: Callable[[Operation, list[T]], T]
    ) -> T:
        """Run the steps on another kind of value, made from each number and variable."""
        stack: list[T] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, Operation):
                    stack[-step.arity :] = [combine(step, stack[-step.arity :])]
                else:
                    stack.append(of_leaf(step))
        return stack.pop()


class _Parser:
    """A parser by precedence climbing.

    Python's `ast` would parse the same formulas, but its syntax errors do not name a missing `*`, a
    decimal comma or a missing value. Checks for those would need most of this parser again.
    """

    def __init__(self, source: str) -> None:
        if len(source) > MAX_LENGTH:
            remedy = f"Shorten it to {MAX_LENGTH} or fewer"
            raise InputError(f"the formula has {len(source)} characters", remedy)
        self.source = source
        self.tokens = ["", *reversed(_TOKEN.findall(source.translate(_TYPESET)))]
        self.steps: list[Step] = []
        self.depth = 0

    def parse(self) -> list[Step]:
        self._formula()
        self._expect("")
        return self.steps

    def _formula(self, precedence: int = 0) -> None:
        """Parse operands that are joined from the left by operators of a higher precedence."""
        self._signed()
        comparisons = 0
        while _PRECEDENCE.get(self.tokens[-1], 0) > precedence:
            name = self.tokens.pop()
            self._formula(_PRECEDENCE[name])
            self.steps.append(OPERATORS[name])
            comparisons += name in COMPARISONS
        if comparisons > 1:
            self._fail("comparisons do not chain", "Write `(a < y) * (y < b)`")

    def _signed(self) -> None:
        self.depth += 1  # every recursion passes through here
        if self.depth > MAX_DEPTH:
            self._fail(f"it nests more than {MAX_DEPTH} levels deep", "Simplify it")
        if self._take("-"):
            self._signed()
            self.steps.append(NEGATIVE)
        elif self._take("+"):
            self._signed()
        else:
            self._atom()
            if self._take("^") or self._take("**"):
                self._signed()
                self.steps.append(FUNCTIONS["pow"])
        self.depth -= 1

    def _atom(self) -> None:
        token = self.tokens.pop()
        if token == "(":
            self._formula()
            self._expect(")")
        elif _NUMBER.fullmatch(token):
            self.steps.append(float(token))
        elif token in VARIABLES or token in CONSTANTS:
            self.steps.append(CONSTANTS.get(token, token))
        elif token in FUNCTIONS:
            self._call(token)
        elif token[:1].isidentifier():
            self._fail(f"`{token}` is unknown", _name_advice(token))
        else:
            place = f"before `{token}`" if token else "at the end"
            self._fail(f"a value is missing {place}", "Write it like `4*y*(1-y)`")

    def _call(self, name: str) -> None:
        arity = FUNCTIONS[name].arity
        usage = f"Write `{name}({', '.join('abc'[:arity])})`"
        if not self._take("("):
            self._fail(f"`{name}` needs brackets", usage)
        count = 0
        while count == 0 or self._take(","):
            self._formula()
            count += 1
        self._expect(")")
        if count != arity:
            self._fail(f"`{name}` takes {arity} argument(s), not {count}", usage)
        self.steps.append(FUNCTIONS[name])

    def _take(self, token: str) -> bool:
        found = self.tokens[-1] == token
        if found:
            self.tokens.pop()
        return found

    def _expect(self, closing: str) -> None:
        token = self.tokens.pop()
        if token == closing:
            return
        if token in ("", ")"):
            self._fail("its brackets do not match", "Give every `(` its `)`")
        if token == ",":
            self._fail("`,` is out of place", "Write decimals with a point, one formula a string")
        if token[-1].isalnum() or token == "(":
            self._fail(f"an operator is missing before `{token}`", "Write products with `*`")
        self._fail(f"`{token}` is not allowed", "The operators are + - * / ^ ** < <= > >=")

    def _fail(self, problem: str, remedy: str) -> NoReturn:
        raise InputError(f"cannot read the formula {shortened(self.source)}: {problem}", remedy)


def shortened(source: str | float) -> str:
    """A formula in quotes, as a message shows it."""
    text = str(source)
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def _name_advice(name: str) -> str:
    names = [*VARIABLES, *CONSTANTS, *FUNCTIONS]
    plain = name.lower().rpartition(".")[2].replace("arc", "a")  # `np.arcsin` is `asin`
    return f"{suggestion(_OTHER_NAMES.get(plain, plain), names)}The names are {', '.join(names)}"
