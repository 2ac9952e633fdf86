"""From pydantic's list of validation errors to one error that names the key and the remedy."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hmmflow.case.keys import ANY_NAME, TAGS, Key, keys_of
from hmmflow.errors import InputError
from hmmflow.wording import suggestion

_EXPECTED = {
    "model_type": "a table of keys",
    "model_attributes_type": "a table of keys",
    "dict_type": "a table of keys",
    "tuple_type": "a list in square brackets",
    "list_type": "a list in square brackets",
    "float_type": "a number",
    "float_parsing": "a number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "string_type": "text in quotes",
}


def explain(error: ValidationError, data: Mapping[str, Any], root: type[BaseModel]) -> InputError:
    # A misspelt key also shows as a missing one, and it is the cause.
    detail = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    keys = list(keys_of(root))
    path, variant = _locate(detail, data)
    match detail["type"]:
        case "extra_forbidden":
            return _unknown_key(path, variant, keys)
        case "union_tag_invalid" | "union_tag_not_found":
            return _unknown_variant(path, detail, keys)
        case "missing" if isinstance(detail["loc"][-1], str):
            meaning = _meaning(path, variant, keys)
            remedy = f"Add {f'[{path[0]}]' if len(path) == 1 else 'it'}. {meaning}"
            return InputError("this is missing", remedy, ".".join(path))
    return InputError(_bad_value(detail), _meaning(path, variant, keys), ".".join(path))


def _locate(detail: ErrorDetails, data: Any) -> tuple[tuple[str, ...], str | None]:
    """The keys in a location, without the names that pydantic adds for branches of unions."""
    location, variant = detail["loc"], None
    path: list[str] = []
    for index, part in enumerate(location):
        if not isinstance(data, Mapping):
            break
        if variant is None and path and part in [data.get(tag, "local") for tag in TAGS]:
            variant = str(part)
        elif part in data or (detail["type"] == "missing" and index == len(location) - 1):
            path.append(str(part))
            data = data.get(part)
    return tuple(path), variant


def _matches(pattern: tuple[str, ...], path: tuple[str, ...]) -> bool:
    pairs = zip(pattern, path, strict=False)
    return len(pattern) == len(path) and all(a in (b, ANY_NAME) for a, b in pairs)


def _meaning(path: tuple[str, ...], variant: str | None, keys: list[Key]) -> str:
    for key in keys:
        if _matches(key.path, path) and key.variant == variant and key.field.description:
            return f"About `{path[-1]}`: {' '.join(key.field.description.split())}"
    return ""


def _unknown_key(path: tuple[str, ...], variant: str | None, keys: list[Key]) -> InputError:
    *table, name = path
    siblings = [key for key in keys if _matches(key.path[:-1], tuple(table))]
    allowed = list(dict.fromkeys(key.path[-1] for key in siblings if key.variant == variant))
    listing = f"The keys here are {', '.join(allowed)}"
    if owners := [str(key.variant) for key in siblings if key.path[-1] == name]:
        problem = f'"{variant}" has no such key; it goes with {", ".join(owners)}'
        return InputError(problem, f"Remove it. {listing}", ".".join(path))
    tables = [f"[{'.'.join(key.path[:-1])}]" for key in keys if key.path[1:][-1:] == (name,)]
    if tables:
        hint = f"Move it to {' or '.join(dict.fromkeys(tables))}. "
    elif any(key.path == (name,) for key in keys):
        hint = "Move it above the first [table]. "
    else:
        hint = suggestion(name, allowed) or "Remove it. "
    return InputError("there is no such key", hint + listing, ".".join(path))


def _unknown_variant(path: tuple[str, ...], detail: ErrorDetails, keys: list[Key]) -> InputError:
    tag = detail.get("ctx", {})["discriminator"].strip("'")
    choices = [str(key.variant) for key in keys if key.path == (*path, tag)]
    listing = f"Set {tag} to one of {', '.join(map(json.dumps, choices))}"
    given = detail["input"].get(tag) if isinstance(detail["input"], Mapping) else None
    if given is None:
        return InputError("this is missing", listing, ".".join((*path, tag)))
    problem = f"{_shown(given)} is not a {tag} that hmmflow has"
    return InputError(problem, suggestion(str(given), choices) + listing, ".".join((*path, tag)))


def _bad_value(detail: ErrorDetails) -> str:
    value = _shown(detail["input"])
    if detail["type"] in _EXPECTED:
        return f"should be {_EXPECTED[detail['type']]}, not {value}"
    if detail["type"] == "missing":
        return f"{value} has too few entries"
    message = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
    message = message.replace("Tuple should", "should").replace("List should", "should")
    message = message.partition(" after validation")[0]
    if message.startswith("should"):
        return f"{message}, not {value}"
    return message


def _shown(value: Any) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."
