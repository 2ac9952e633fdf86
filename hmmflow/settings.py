"""The base of every table in a case file, and the value types that they share."""

from __future__ import annotations

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, GetJsonSchemaHandler

T = TypeVar("T")


class Section(BaseModel):
    """Frozen settings that refuse unknown keys. A field's docstring is its entry in the manual.

    A validator reports bad input by raising `InputError` with the full key, as in `md.box.flow`.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


_NUMERIC = BeforeValidator(_not_boolean)

Number = Annotated[float, _NUMERIC]
Positive = Annotated[float, Field(gt=0), _NUMERIC]
NonNegative = Annotated[float, Field(ge=0), _NUMERIC]
Count = Annotated[int, Field(ge=1), _NUMERIC]
Whole = Annotated[int, Field(ge=0), _NUMERIC]


def listed(value: Any) -> list[Any]:
    """One value stands for a list of one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


class _OrOneItem:
    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        array = handler(schema)
        return {"anyOf": [array, array["items"]]}


OneOrMany = Annotated[tuple[T, ...], BeforeValidator(listed), _OrOneItem()]
