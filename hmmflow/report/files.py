"""Writing the files that users ask for."""

from __future__ import annotations

import csv
import math
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hmmflow.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def destination(path: Path, suffixes: Collection[str], store: Path) -> Path:
    """A path that can take such a file, with its folder made. Raises `InputError` otherwise."""
    path = path.expanduser()
    with explained(path):
        if path.is_dir():
            raise InputError("this is a folder", "Give a file's name", "--to", path)
        if path.suffix.lower() not in suffixes:
            problem = f"cannot write `{path.suffix}` files" if path.suffix else "it has no suffix"
            raise InputError(problem, f"End the name in {' or '.join(suffixes)}", "--to", path)
        if path.resolve().is_relative_to(store.resolve()):
            raise InputError("this is inside the store", "Choose another folder", "--to", path)
        path.parent.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write into an `InputError`."""
    try:
        yield
    except OSError as error:
        problem = f"cannot write it: {error.strerror or error}"
        raise InputError(problem, "Choose another path", "--to", path) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write that then takes the place of `path`, so that nobody sees half of it."""
    partial = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    with explained(path):
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_csv(columns: Mapping[str, Iterable[Any]], path: Path) -> None:
    """Numbers keep every digit, and what is unknown is an empty cell."""
    # Spreadsheets take text beyond ASCII for UTF-8 only after a byte order mark.
    with replacing(path) as partial:
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        is_ascii = all(cell.isascii() for row in rows for cell in row if isinstance(cell, str))
        with partial.open("w", newline="", encoding="utf-8" if is_ascii else "utf-8-sig") as file:
            csv.writer(file).writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet must not take it for a formula
        return f"'{value}" if value.lstrip(" \n").startswith(_FORMULA_STARTS) else value
    return "" if isinstance(value, float) and not math.isfinite(value) else value
