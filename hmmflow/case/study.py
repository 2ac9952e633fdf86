"""`[study]`: a sweep over the keys of a case."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from hmmflow.errors import InputError
from hmmflow.settings import Number, OneOrMany, Section, listed

PlotKind: TypeAlias = Literal[
    "table",
    "box-profile",
    "relaxation",
    "stress",
    "principal-stresses",
    "singular-values",
    "fit",
    "law",
    "flow-profile",
]


def dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one, with keys such as `md.box.flow`."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, Mapping)
        flat |= dotted(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def _flattened(table: Any) -> Any:
    return dotted(table) if isinstance(table, Mapping) else table


_Lists = Annotated[
    dict[str, Annotated[list[Any], BeforeValidator(listed)]],
    BeforeValidator(_flattened),
    WithJsonSchema({"type": "object"}),  # dotted keys make tables of any depth
]
_Overrides = Annotated[dict[str, Any], BeforeValidator(_flattened)]


class Plot(Section):
    """Some panels of the study's figure."""

    show: PlotKind = "table"
    """`table` draws columns against each other. Of the samples: `box-profile`, `relaxation`,
    `stress`, `principal-stresses` and `singular-values`. Of the law: `fit` and `law`. Of the flow:
    `flow-profile`."""
    x: str | None = None
    """For `table`: a swept key, or a column. Default: `rate` if there are several, or else the
    first swept key."""
    y: OneOrMany[str] = ()
    """For `table`: columns, one panel each."""
    log: OneOrMany[str] = ()
    """The keys and columns that get a logarithmic axis."""
    panels: OneOrMany[str] = ()
    """Swept keys, or `rate`, whose values get a panel each instead of a line each."""


class StudySettings(Section):
    """A sweep, which `hmmflow study` runs. Each of its points is the case with some keys set."""

    command: Literal["sample", "train", "run"] | None = None
    """What is done at each point. Default: `sample` with `rates`, or else `run` with a [flow], or
    else `train`."""
    rates: OneOrMany[Number] = ()
    """The shear rates to sample. With `train` and `run`, those at which the law is tabulated."""
    sweep: _Lists = Field(default_factory=dict)
    """A list of values for each key, as in `md.time_step = [0.001, 0.004]`. Every combination is
    a point. The value "default" leaves the key out."""
    together: OneOrMany[_Lists] = ()
    """Tables of equally long lists, whose keys vary together. Two more keys may stand among them:
    `label` names the values, and `expected_velocity` is a formula to compare the profile with."""
    reference: _Overrides = Field(default_factory=dict)
    """The keys of one more point, which plots show as a dashed line."""
    skip_refused: bool = False
    """Whether a point that is no valid case, such as a box too thin for the fluid, becomes a row
    that says so. By default it stops the study before anything starts."""
    plots: OneOrMany[Plot] = ()
    """What the figure shows. Default: the main results against the sweep."""
    preset: str | None = None
    """The preset to apply, as `--preset` does."""
    presets: dict[str, _Overrides] = Field(default_factory=dict)
    """Named sets of keys that override the file's, those of [study] included."""

    @field_validator("rates")
    @classmethod
    def _distinct(cls, rates: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(dict.fromkeys(rate + 0.0 for rate in rates))  # + 0.0: no minus zero

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        seen: set[str] = set()
        for name, table in (("sweep", self.sweep), *(("together", t) for t in self.together)):
            for key, values in table.items():
                where = f"study.{name}.{key}"
                if not values:
                    raise InputError("the list is empty", "Give values, or remove it", where)
                if key in seen:
                    raise InputError("this key is swept twice", "Remove one", where)
                seen.add(key)
                first, others = next(iter(table.items()))
                if name == "together" and len(values) != len(others):
                    problem = f"it has {len(values)} values, but {first} has {len(others)}"
                    raise InputError(problem, "Make these lists equally long", where)
        return self

    @property
    def axes(self) -> list[dict[str, list[Any]]]:
        """The factors of the product: in each, the keys vary together."""
        swept = ({key: values} for key, values in self.sweep.items())
        return [*swept, *filter(None, self.together)]
