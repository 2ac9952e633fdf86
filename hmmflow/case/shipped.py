"""The cases that come with hmmflow. A case's first line is a comment that says what it is."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hmmflow.case.mistakes import suggestion
from hmmflow.errors import InputError

_PACKAGE = Path(__file__).parents[1]
FOLDER = next(
    path for path in (_PACKAGE / "workflows", _PACKAGE.parent / "workflows") if path.is_dir()
)
"""Inside an installed package; beside it in a checkout."""


def shipped_cases() -> dict[str, str]:
    """What each case is, by name."""
    paths = sorted(FOLDER.rglob("*.toml"), key=lambda path: (len(path.parts), path.stem))
    return {
        path.relative_to(FOLDER).with_suffix("").as_posix(): (
            path.read_text("utf-8").partition("\n")[0].lstrip("# ")
        )
        for path in paths
    }


def copy_case(name: str, folder: Path) -> list[Path]:
    """Write a case, and the files that it names, into `folder`. Overwrites nothing."""
    name, cases = name.removesuffix(".toml"), shipped_cases()
    if name not in cases:
        remedy = f"{suggestion(name, cases)}The cases are {', '.join(cases)}"
        raise InputError(f"there is no shipped case `{name}`", remedy, "NAME")
    case = FOLDER / f"{name}.toml"
    named = (case.parent / text for text in _texts(tomllib.loads(case.read_text("utf-8"))))
    sources = [case, *(path for path in named if path in set(case.parent.iterdir()))]
    contents = {folder / source.name: source.read_bytes() for source in sources}
    for target, content in contents.items():
        if target.exists() and (target.is_dir() or target.read_bytes() != content):
            remedy = "Rename it, or use `hmmflow init` in another folder"
            raise InputError("this file exists, and was left alone", remedy, file=target)
    for target, content in contents.items():
        target.write_bytes(content)
    return list(contents)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
