"""From a file, a dictionary or a store to a validated case."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeAlias

from pydantic import ValidationError

from hmmflow.case.case import Case
from hmmflow.case.input_file import FileSource
from hmmflow.case.mistakes import explain
from hmmflow.case.toml import read_toml, with_overrides
from hmmflow.errors import InputError

PathType: TypeAlias = str | PathLike[str]
CaseSource: TypeAlias = PathType | Mapping[str, Any]


@dataclass(frozen=True)
class Draft:
    """A case's tables before validation, and where they came from."""

    tables: Mapping[str, Any]
    files: FileSource = field(default_factory=FileSource)
    origin: PathType | None = None
    """The file that error messages name."""
    profile: Path | None = None
    """The file that errors in [cluster] name, if that table came from a site's profile."""

    @classmethod
    def read(cls, source: CaseSource) -> Self:
        if isinstance(source, Mapping):
            return cls(copy.deepcopy(dict(source)))
        path = Path(source).expanduser()
        tables = {"name": path.stem, **_with_absolute_paths(read_toml(path), path)}
        return cls(tables, FileSource(path.parent), path)

    def changed(
        self, overrides: Mapping[str, Any] | None = None, profile: PathType | None = None
    ) -> Draft:
        """Return a copy with [cluster] replaced by a site's profile, and then dotted keys set."""
        tables, path = self.tables, self.profile
        if profile is not None:
            path = Path(profile).expanduser()
            site = read_toml(path)
            site = _with_absolute_paths(site if "cluster" in site else {"cluster": site}, path)
            tables = {**tables, "cluster": site["cluster"]}
        with self.locating_errors():
            return Draft(with_overrides(tables, overrides or {}), self.files, self.origin, path)

    def validated(self) -> Case:
        with self.locating_errors():
            try:
                return Case.model_validate(self.tables, context=self.files)
            except ValidationError as error:
                raise explain(error, self.tables, Case) from None

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Name the right file in any `InputError`."""
        try:
            yield
        except InputError as error:
            in_profile = self.profile and (error.key or "").startswith("cluster")
            raise error.located(file=self.profile if in_profile else self.origin) from None


def _with_absolute_paths(tables: dict[str, Any], file: Path) -> dict[str, Any]:
    """Make the paths in [cluster] absolute, since their files are not read into the case."""
    cluster = tables.get("cluster")
    for key, value in cluster.items() if isinstance(cluster, dict) else ():
        if key.endswith(("_file", "_directory")) and isinstance(value, str):
            tables["cluster"][key] = str((file.parent / Path(value).expanduser()).absolute())
    return tables
