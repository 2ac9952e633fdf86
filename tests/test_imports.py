"""No modules import each other in a circle, not even for their type annotations."""

import ast
from graphlib import TopologicalSorter

from tests.cases import ROOT


def test_the_imports_have_an_order():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "hmmflow").rglob("*.py")
    }
    imports = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            for each in node.names if isinstance(node, ast.ImportFrom) else ():
                submodule = f"{node.module}.{each.name}"
                imports[name].add(submodule if submodule in files else node.module)
    assert set(TopologicalSorter(imports).static_order()) >= set(files)  # a circle raises
