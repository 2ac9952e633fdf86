"""Outside `closure`, code asks `describe(law)` for a law's parts, and never tests its type."""

import ast
from functools import cache

from hmmflow.closure.laws import stored
from hmmflow.closure.laws.base import StressLaw
from hmmflow.states import StateDependence
from tests.cases import ROOT

PACKAGE = ROOT / "hmmflow"


def class_names(base):
    return {base.__name__}.union(*map(class_names, base.__subclasses__()))


LAWS = class_names(StressLaw) | class_names(StateDependence)
CONCRETE = LAWS - {"StressLaw", "StateDependence"}


@cache
def parsed():
    """Only the files that name a law's class or probe an attribute, since parsing is slow."""
    texts = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    return {
        name: list(ast.walk(ast.parse(text)))
        for name, text in sorted(texts.items())
        if name.parts[0] != "closure" and any(word in text for word in (*LAWS, "attr("))
    }


def nodes(*, outside=()):
    kept = (name for name in parsed() if name.parts[0] not in outside)
    return ((name, node) for name in kept for node in parsed()[name])


def words(node):
    return {getattr(each, "id", None) or getattr(each, "attr", None) for each in ast.walk(node)}


def is_type_test(node):
    if isinstance(node, ast.MatchClass):
        return bool(words(node.cls) & LAWS)
    if isinstance(node, ast.Compare):
        return "type" in words(node.left) and bool(words(node) & LAWS)
    return calls(node, "isinstance", "issubclass") and bool(words(node.args[1]) & LAWS)


def calls(node, *names):
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) in names


def test_the_search_knows_the_laws_and_finds_a_type_test():
    assert {stored.FittedLaw.__name__, "LearnedLaw", "SampledStates"} < CONCRETE
    assert any(map(is_type_test, ast.walk(ast.parse("isinstance(x, A | laws.LearnedLaw)"))))


def test_no_type_test_on_a_law_is_outside_closure():
    found = [f"{name}:{x.lineno}" for name, x in nodes() if is_type_test(x)]
    assert not found


def test_no_attribute_of_a_law_is_probed():
    """`flow` may not import `closure`, so it alone asks its protocol for optional parts."""
    found = [
        f"{name}:{node.lineno}"
        for name, node in nodes(outside={"flow"})
        if calls(node, "getattr", "hasattr")
        and ast.unparse(node.args[0]).rpartition(".")[2] in ("law", "states")
    ]
    assert not found


def test_what_presents_results_imports_no_kind_of_law():
    found = [
        f"{name}:{node.lineno}"
        for name, node in nodes()
        if name.parts[0] in ("report", "studies", "cli", "result.py")
        and isinstance(node, ast.ImportFrom)
        and {each.name for each in node.names} & CONCRETE
    ]
    assert not found
