"""The results of a flow, each with its name, title, unit and errors.

A flow model declares its results as `Output`s. Measuring one on a solution gives a `Quantity`,
which the JSON, the terminal, the report and a study's table all show without knowing it by name.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Prominence = Literal["headline", "summary", "table", "json"]
"""Where a result is shown. Each level includes those after it.

A `headline` opens the terminal's summary and the report. A `summary` has a line there and a card.
A `table` result is a column of a study, if it is one number. A `json` result is only a field.
"""


@dataclass(frozen=True)
class Quantity:
    """One result of a run. It is plain data, so the store can hold it."""

    name: str
    """Its JSON field, and its column in a study. If this is empty, it has neither."""
    title: str
    """Its name for readers, such as "Peak velocity"."""
    value: Any
    """A number, a vector, or a mapping that holds either for each boundary."""
    dimension: str = ""
    """Its kind of unit, such as "stress", "force" or "flow_length". Empty for a pure number."""
    error: Any = None
    """One standard error from the law, shaped like the value. With None the JSON has no field
    `NAME_error`, and with NaN that field is null."""
    mesh_error: Any = None
    """An estimate of the absolute error from the mesh, given in the same way."""
    prominence: Prominence = "summary"
    note: str = ""
    """A few words that explain it, for its card in the report."""
    in_json: bool = True

    @property
    def is_by_boundary(self) -> bool:
        return isinstance(self.value, Mapping)

    @property
    def is_column(self) -> bool:
        """Whether a study's table shows it."""
        is_number = not isinstance(self.value, Mapping | list | tuple)
        return bool(self.name) and is_number and self.prominence != "json"

    def fields(self) -> dict[str, Any]:
        """`NAME`, and `NAME_error` and `NAME_mesh_error` if it has them."""
        errors = {f"{self.name}_error": self.error, f"{self.name}_mesh_error": self.mesh_error}
        return {self.name: self.value} | {name: x for name, x in errors.items() if x is not None}


class WithErrors(NamedTuple):
    """What an output's function returns for a value that has errors. See `Quantity`."""

    value: Any
    error: Any = None
    mesh_error: Any = None


@dataclass(frozen=True)
class Output:
    """A result that a flow model can give. Its name and unit are known before anything is run."""

    name: str
    title: str
    measure: Callable[[Any], Any]
    """Takes the model's solution. Returns a value, `WithErrors`, or None if this flow has none."""
    dimension: str = ""
    prominence: Prominence = "summary"
    note: str = ""
    in_json: bool = True


def measured(outputs: Iterable[Output], solution: Any) -> list[Quantity]:
    """The quantities that these outputs give for this solution."""
    quantities = []
    for output in outputs:
        if (found := output.measure(solution)) is not None:
            numbers = found if isinstance(found, WithErrors) else WithErrors(found)
            declared = {key: x for key, x in vars(output).items() if key != "measure"}
            quantities.append(Quantity(**declared, **numbers._asdict()))
    return quantities


def as_fields(quantities: Iterable[Quantity]) -> dict[str, Any]:
    """The quantities' fields in the JSON object `flow`."""
    public = (each for each in quantities if each.name and each.in_json)
    return {name: value for each in public for name, value in each.fields().items()}
