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
# Case reference

<!-- Written by `make docs` from the settings classes. Edit their docstrings, not this page. -->

A case is a TOML file. Only `[fluid]` is always needed, and `[flow]` for `run`. Values are in
reduced Lennard-Jones units unless the fluid is in SI, and paths are relative to the file. Any
key can be overridden with `--set section.key=value`. The file may be UTF-8, UTF-16 or
Windows-1252, with any line endings.

For completion and checks in an editor, save the [JSON Schema](case.schema.json) with
`hmmflow schema > case.schema.json`, and make `#:schema case.schema.json` the case's first line.

A key's "For" lists the models or kinds that have it; it is empty where all do.
"""


def pages() -> dict[Path, str]:
    return {
        FOLDER / "case-reference.md": reference(),
        FOLDER / "case.schema.json": json.dumps(case_schema(), indent=1, ensure_ascii=False) + "\n",
    }


def reference() -> str:
    keys = list(keys_of(Case))
    parts = [INTRODUCTION]
    for head in (key for key in keys if len(key.path) == 1):
        below = [key for key in keys if key.path[0] == head.dotted and key is not head]
        title = f"[{head.dotted}]" if below else head.dotted
        parts.append(f"## `{title}`\n\n{one_line(head.field.description)}\n")
        tags = [key for key in below if key.variant and key.path[1:] in zip(TAGS)]
        if tags:
            rows = [f'| `"{key.variant}"` | {one_line(key.owner.__doc__)} |' for key in tags]
            parts.append("\n".join([f"| `{tags[0].path[1]}` | |", "| --- | --- |", *rows, ""]))
        if below:
            parts.append(key_table([key for key in below if key not in tags], len(tags)))
    return "\n".join(parts)


def key_table(keys: list[Key], variants: int) -> str:
    owners = defaultdict(list)
    for key in keys:
        row = (".".join(key.path[1:]), default_of(key), one_line(key.field.description))
        owners[row].append(key.variant)
    lines = [f"| Key |{' For |' * bool(variants)} Default | Meaning |"]
    lines.append("| --- " * (3 + bool(variants)) + "|")
    for (name, default, meaning), having in owners.items():
        scope = f" {', '.join(having) if len(having) < variants else ''} |" if variants else ""
        lines.append(f"| `{name}` |{scope} {default} | {meaning} |")
    return "\n".join([*lines, ""])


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
