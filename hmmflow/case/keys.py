"""The keys that a case file may hold, read off the settings classes."""

from __future__ import annotations

import typing
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

ANY_NAME = "NAME"
"""Stands in a path for a name of the user's choice, as in `flow.boundary.NAME.velocity`."""
TAGS = ("model", "kind")
"""The keys that select a section's variant."""


@dataclass(frozen=True)
class Key:
    path: tuple[str, ...]
    field: FieldInfo
    owner: type[BaseModel]
    variant: str | None
    """The `model` or `kind` that has this key; None if its section has no variants."""

    @property
    def dotted(self) -> str:
        return ".".join(self.path)


def keys_of(
    section: type[BaseModel], path: tuple[str, ...] = (), variant: str | None = None
) -> Iterator[Key]:
    """Every key below `section`, tables included, once for each variant that has it."""
    if not section.__pydantic_complete__:
        section.model_rebuild()
    variant = variant or _tag_of(section)
    for name, field in section.model_fields.items():
        yield Key((*path, name), field, section, variant)
        for table, below in _tables(field.annotation, (*path, name)):
            yield from keys_of(table, below, variant)


def _tag_of(section: type[BaseModel]) -> str | None:
    for tag in TAGS:
        if tag in section.model_fields:
            return str(typing.get_args(section.model_fields[tag].annotation)[0])
    return None


def _tables(
    annotation: Any, path: tuple[str, ...]
) -> Iterator[tuple[type[BaseModel], tuple[str, ...]]]:
    if typing.get_origin(annotation) is dict:
        path = (*path, ANY_NAME)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, path
    for argument in typing.get_args(annotation):
        yield from _tables(argument, path)
