"""Files that a case names. They are read once, named by their contents and kept in the store."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, GetCoreSchemaHandler, GetJsonSchemaHandler, ValidationInfo
from pydantic_core import core_schema

from hmmflow.readers.compression import MAX_INPUT_BYTES


@dataclass(frozen=True)
class FileSource:
    """Where to find a case's files: the context in which it is validated."""

    folder: Path = Path()
    stored: Callable[[str], bytes] | None = None
    """Contents by SHA-256, for a case that comes from a store."""
    loaded: dict[object, InputFile] = field(default_factory=dict, compare=False, repr=False)
    """The files that have been read, so that the points of a study share one copy of each."""


@dataclass(frozen=True)
class InputFile:
    """A file's contents. In a case file it is a path; in a store, a name and a digest."""

    name: str
    content: bytes = field(repr=False)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, __: GetCoreSchemaHandler) -> Any:
        return core_schema.with_info_plain_validator_function(
            _load,
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda file: {"name": file.name, "sha256": file.digest}
            ),
        )

    @classmethod
    def __get_pydantic_json_schema__(cls, _: Any, __: GetJsonSchemaHandler) -> Any:
        return {"type": "string", "format": "path"}


def input_files(value: Any) -> Iterator[InputFile]:
    """Every file that these settings hold, at any depth."""
    if isinstance(value, InputFile):
        yield value
    elif isinstance(value, BaseModel):
        yield from input_files(dict(value))
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from input_files(item)


def _load(value: Any, info: ValidationInfo) -> InputFile:
    source: FileSource = info.context or FileSource()
    if isinstance(value, InputFile):
        return value
    if isinstance(value, dict) and source.stored:
        if (key := (value["name"], value["sha256"])) not in source.loaded:
            source.loaded[key] = InputFile(value["name"], source.stored(value["sha256"]))
        return source.loaded[key]
    if not isinstance(value, str | Path):
        raise ValueError("should be a path in quotes")
    path = source.folder / Path(value).expanduser()
    if not path.exists():  # a path typed on Windows
        path = source.folder / Path(str(value).replace("\\", "/")).expanduser()
    if path in source.loaded:
        return source.loaded[path]
    if not path.is_file():
        raise ValueError(f"there is no file {path}. Give its path relative to the case file")
    if path.stat().st_size > MAX_INPUT_BYTES:
        limit = MAX_INPUT_BYTES >> 20
        raise ValueError(f"{path} is over the limit of {limit} MiB. Make it smaller")
    try:
        return source.loaded.setdefault(path, InputFile(path.name, path.read_bytes()))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}. Check its permissions") from None
