"""The arguments and flags that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hmmflow.errors import InputError

CaseFile = Annotated[Path, Argument(metavar="CASE", help="A case file.", show_default=False)]
StorePath = Annotated[
    Path, Argument(metavar="STORE", help="A store, or a pack of one.", show_default=False)
]
Store = Annotated[
    Path | None,
    Option("--store", metavar="PATH", help="Where results go. Default: the case's name + .zarr."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key of the case; repeatable."),
]
Cluster = Annotated[
    Path | None,
    Option(
        "--cluster", metavar="FILE", help="A site profile, which replaces the case's [cluster]."
    ),
]
Run = Annotated[
    str | None,
    Option("--run", metavar="ID", help="A run that `status` lists. Default: the latest."),
]
Rates = Annotated[list[str], Option("--rates", metavar="RATES", help="Rates, as in 0.1,0.5.")]
Deformation = Annotated[
    str, Option("--deformation", metavar="KIND", help="shear, planar or uniaxial.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]


def numbers(texts: list[str], flag: str) -> list[float]:
    """The numbers in each text, which are separated by commas or spaces."""
    parts = " ".join(texts).replace(",", " ").strip("[]() ").split()
    try:
        values = [float(part) for part in parts]
    except ValueError:
        values = []
    if not values:
        remedy = "Separate numbers with commas, as in 0.1,0.5"
        raise InputError(f"`{','.join(texts)}` is not a list of numbers", remedy, flag)
    return values


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from hmmflow.case.toml import parse_setting

    return dict(map(parse_setting, settings or ()))


def beside(store: Path, suffix: str = "") -> Path:
    """Where a file about this store goes by default."""
    home = store.resolve()
    return home.with_name(home.name.removesuffix(".zip").removesuffix(".zarr") + suffix)
