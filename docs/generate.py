"""Write the case reference and the JSON Schema from the settings classes: `make docs`."""

from __future__ import annotations

import json
from collections import defaultdict
from pathlib import Path

from pydantic import BaseModel

from hmmflow.case.case import Case
from hmmflow.case.keys import TAGS, Key, keys_of
from hmmflow.case.schema import case_schema

FOLDER = Path(__file__).parent
INTRODUCTION = """\
# Case keys

<!-- Written by `make docs` from the settings classes. Edit their docstrings, not this page. -->

A case is a TOML file. Only `[fluid]` is always needed, and `[flow]` for `run`. Values are in
reduced Lennard-Jones units unless the fluid is in SI, and paths are relative to the file. The
file may be UTF-8, UTF-16 or Windows-1252, with any line endings.

For completion and checks in an editor, save the [JSON Schema](../case.schema.json) with
`hmmflow schema > case.schema.json`, and make `#:schema case.schema.json` the case's first line.
"""

Row = tuple[str, str, str]
"""A key's name, its default and its meaning."""


def pages() -> dict[Path, str]:
    return {
        FOLDER / "reference" / "case.md": reference(),
        FOLDER / "case.schema.json": json.dumps(case_schema(), indent=1, ensure_ascii=False) + "\n",
    }


def reference() -> str:
    keys = list(keys_of(Case))
    parts = [INTRODUCTION]
    for head in (key for key in keys if len(key.path) == 1):
        below = [key for key in keys if key.path[0] == head.dotted and key is not head]
        title = f"[{head.dotted}]" if below else head.dotted
        parts.append(f"## `{title}`\n\n{one_line(head.field.description)}\n")
        parts += section(below)
    return "\n".join(parts)


def section(keys: list[Key]) -> list[str]:
    """The keys that all variants have, then each variant's own, then those that several share."""
    tags = [key for key in keys if key.variant and key.path[1:] in zip(TAGS)]
    variants_of: dict[Row, list[str | None]] = defaultdict(list)
    for key in (key for key in keys if key not in tags):
        row = (".".join(key.path[1:]), default_of(key), one_line(key.field.description))
        variants_of[row].append(key.variant)
    groups: dict[tuple[str | None, ...], list[Row]] = defaultdict(list)
    for row, variants in variants_of.items():
        groups[tuple(variants)].append(row)
    if not tags:
        return [table(rows) for rows in groups.values()]

    common = groups.pop(tuple(tag.variant for tag in tags))
    parts = [f"`{tags[0].path[1]}` names one of the variants below. All take these keys:\n"]
    parts.append(table(common))
    shared = {variants: rows for variants, rows in groups.items() if len(variants) > 1}
    for tag in tags:
        text = one_line(tag.owner.__doc__)
        names = [row[0] for group, rows in shared.items() if tag.variant in group for row in rows]
        if names:
            heads = ", ".join(dict.fromkeys(f"`{name.partition('.')[0]}`" for name in names))
            text += f" It has the [shared keys](#shared-{tag.path[0]}-keys) {heads}."
        parts.append(f"### `{tag.variant}`\n\n{text}\n")
        if own := groups.get((tag.variant,)):
            parts.append(table(own))
    parts.append(f"### Shared {tags[0].path[0]} keys\n")
    for variants, rows in shared.items():
        parts += [f"For {', '.join(f'`{each}`' for each in variants)}:\n", table(rows)]
    return parts


def table(rows: list[Row]) -> str:
    lines = [f"| `{name}` | {default} | {meaning} |" for name, default, meaning in rows]
    return "\n".join(["| Key | Default | Meaning |", "| --- | --- | --- |", *lines, ""])


def default_of(key: Key) -> str:
    if key.field.is_required():
        return "required"
    default = key.field.get_default(call_default_factory=True)
    if default in (None, (), [], {}) or isinstance(default, BaseModel):
        return ""
    return f"`{json.dumps(default, default=str)}`"


def one_line(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", "\\|")


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
