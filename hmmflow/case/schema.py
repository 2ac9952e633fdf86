"""The case file's JSON Schema, for editors."""

from __future__ import annotations

from typing import Any

from hmmflow.case.case import Case
from hmmflow.case.keys import TAGS


def case_schema() -> dict[str, Any]:
    schema = Case.model_json_schema()
    for table in schema["$defs"].values():
        # A study's sweep may supply any other key. A cluster is local unless it says otherwise.
        keys = table.get("properties", {})
        table["required"] = [t for t in TAGS if keys.get(t, {}).get("const", "local") != "local"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_standard(schema)}


def _standard(node: Any) -> Any:
    """Give bounds their JSON Schema names, and remove null, which TOML lacks."""
    if isinstance(node, list):
        return [_standard(item) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    bounds = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
    return {
        bounds.get(key, key): _standard(value)
        for key, value in node.items()
        if value is not None and key != "discriminator"
    }
