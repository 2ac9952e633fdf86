"""The cases, site files and examples that come with hmmflow.

A case's first line is a comment that says what it is.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from hmmflow.errors import InputError
from hmmflow.wording import suggestion

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE if (_PACKAGE / "workflows").is_dir() else _PACKAGE.parent
"""The shipped folders are inside an installed package, and beside the package in a checkout."""
FOLDER = _ROOT / "workflows"
"""The folder of the cases."""


@dataclass(frozen=True)
class Template:
    """Shipped files for the user to adapt: those of a site, or an example in Python."""

    about: str
    next_step: str
    base: Path
    """The folder to which the files' paths are relative, here and where they are written."""
    patterns: tuple[str, ...]

    def copy(self, folder: Path) -> list[Path]:
        """Write the files into `folder`. Overwrites nothing."""
        sources = (path for pattern in self.patterns for path in sorted(self.base.glob(pattern)))
        return _copy({folder / source.relative_to(self.base): source for source in sources})


TEMPLATES = {
    "deploy": Template(
        "Site profiles for clusters, and sbatch scripts that submit a whole run",
        "fill in a profile, and name it with --cluster",
        _ROOT,
        ("deploy/*.sbatch", "deploy/profiles/*.toml"),
    ),
    "custom_engine": Template(
        "Your own simulator as an engine: Brownian dynamics of a polymer solution",
        "hmmflow run custom_engine.toml",
        _ROOT / "examples",
        ("custom_engine.toml", "custom_engine.py"),
    ),
    "own_solver": Template(
        "A trained stress law in a solver of your own",
        "python own_solver.py STORE",
        _ROOT / "examples",
        ("own_solver.py",),
    ),
}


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
        remedy = (
            f"{suggestion(name, [*cases, *TEMPLATES])}The cases are {', '.join(cases)}. "
            f"There are also {', '.join(TEMPLATES)}"
        )
        raise InputError(f"there is no shipped case `{name}`", remedy, "NAME")
    case = FOLDER / f"{name}.toml"
    sources = [case, *sorted(set(case.parent.glob(f"{case.stem}.*")) - {case})]
    return _copy({folder / source.name: source for source in sources})


def _copy(sources: Mapping[Path, Path]) -> list[Path]:
    """Write each target from its source, or write none if something else is in the way of one."""
    contents = {target: source.read_bytes() for target, source in sources.items()}
    for target, content in contents.items():
        obstacles = [each for each in target.parents if _is_taken(each) and not each.is_dir()]
        if _is_taken(target) and not (target.is_file() and target.read_bytes() == content):
            obstacles.append(target)
        if obstacles:
            remedy = "Rename it, or use `hmmflow init` in another folder"
            raise InputError("this file exists, and was left alone", remedy, file=obstacles[0])
    for target, content in contents.items():
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
    return list(contents)


def _is_taken(path: Path) -> bool:
    return path.exists() or path.is_symlink()
