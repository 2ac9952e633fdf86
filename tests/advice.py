"""The keys of a case that the source's messages name."""

import ast
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parents[1] / "hmmflow"
_KEY = re.compile(
    r"(?<![\w./])(?P<key>(?:fluid|md|closure|flow|cluster|units|study)(?:\.[a-z_]+)+)"
    r'(?: = (?P<value>true|false|"[\w-]+"|\[[^\]{]+\]|\d[\d.e-]*(?<!\.)))?'
)
_TAKEN_AWAY = re.compile(r"(?:[Rr]emove|without) $")


class Advice(NamedTuple):
    module: str
    """Its path within the package, without the suffix."""
    key: str
    value: object
    """As the message gives it, or None."""
    removed: tuple[str, ...]
    """The keys that the same message tells the user to take away."""


def advice_in(text, module=""):
    named = list(_KEY.finditer(text))
    removed = tuple(m["key"] for m in named if _TAKEN_AWAY.search(text, 0, m.start()))
    return [
        Advice(module, m["key"], m["value"] and tomllib.loads(f"x = {m['value']}")["x"], removed)
        for m in named
        if m["key"] not in removed
    ]


@cache
def messages():
    return list(_messages())


def _messages():
    """Every (module, string) of the source, except docstrings. Formatted values stand as {}."""
    for path in sorted(PACKAGE.rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        skipped |= {id(v) for node in nodes if isinstance(node, ast.JoinedStr) for v in node.values}
        module = path.relative_to(PACKAGE).with_suffix("").as_posix()
        for node in nodes:
            if id(node) in skipped:
                continue
            if isinstance(node, ast.JoinedStr):
                parts = (v.value if isinstance(v, ast.Constant) else "{}" for v in node.values)
                yield module, "".join(parts)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield module, node.value
