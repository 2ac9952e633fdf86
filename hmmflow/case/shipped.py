"""The cases that come with hmmflow. A case's first line is a comment that says what it is."""

from __future__ import annotations

from pathlib import Path

from hmmflow.errors import InputError
from hmmflow.wording import suggestion

_PACKAGE = Path(__file__).parents[1]
FOLDER = next(
    path for path in (_PACKAGE / "workflows", _PACKAGE.parent / "workflows") if path.is_dir()
)
"""The folder of the cases: inside an installed package, and beside the package in a checkout."""


def shipped_cases() -> dict[str, str]:
    """Return the description of each case, by its name."""
    paths = sorted(FOLDER.rglob("*.toml"), key=lambda path: (len(path.parts), path.stem))
    return {
        path.relative_to(FOLDER).with_suffix("").as_posix(): (
            path.read_text("utf-8").partition("\n")[0].lstrip("# ")
        )
        for path in paths
    }


def copy_case(name: str, folder: Path) -> list[Path]:
    """Write a case, with the files that share its name, into `folder`. Overwrites nothing."""
    name, cases = name.removesuffix(".toml"), shipped_cases()
    if name not in cases:
        remedy = f"{suggestion(name, cases)}The cases are {', '.join(cases)}"
        raise InputError(f"there is no shipped case `{name}`", remedy, "NAME")
    case = FOLDER / f"{name}.toml"
    sources = [case, *sorted(set(case.parent.glob(f"{case.stem}.*")) - {case})]
    contents = {folder / source.name: source.read_bytes() for source in sources}
    for target, content in contents.items():
        if target.exists() and (target.is_dir() or target.read_bytes() != content):
            remedy = "Rename it, or use `hmmflow init` in another folder"
            raise InputError("this file exists, and was left alone", remedy, file=target)
    for target, content in contents.items():
        target.write_bytes(content)
    return list(contents)
