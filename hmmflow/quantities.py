"""The results of a flow, each with its name, title, unit and errors.

A flow model declares its results as `Output`s. Measuring one on a solution gives a `Quantity`,
which the JSON, the terminal, the report and a study's table all show without knowing it by name.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from hmmflow.wording import combined

Prominence = Literal["headline", "summary", "boundaries", "table", "json"]
"""Where a result is shown, besides the JSON.

A `headline` opens the terminal's summary and the report, and a `summary` result has a line and a
card there. Both are columns of a study too, if they are one number; a `table` result is only that.
A `boundaries` result has a value for each boundary, which the terminal and the report list.
"""
COLUMN_PROMINENCES = ("headline", "summary", "table")
_PUBLISHED_ORDER = """
    steady time max_rate extrapolated_fraction non_shear_fraction forces forces_error flow_rates
    flow_rates_error weissenberg load load_error load_mesh_error friction friction_error
    friction_mesh_error friction_coefficient vortex_length temperature_range pressure_range
    density_range mean_density mass_flow_rates uncovered_fraction heat_flows heat_flows_error
    heat_flows_mesh_error heat_generated nahme warming pressure_effect unknowns forces_mesh_error
    flow_rates_mesh_error singular_forces history
"""
"""The order of the JSON fields that earlier releases had. Any new field follows them."""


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
    def is_vector(self) -> bool:
        return isinstance(self.value, list | tuple)

    @property
    def is_column(self) -> bool:
        """Whether a study's table shows it."""
        return bool(self.name) and not self.is_vector and self.prominence in COLUMN_PROMINENCES

    @property
    def whole_error(self) -> Any:
        """The law's error and the mesh's as one, for a number or for each component of a vector."""
        if not self.is_vector:
            return combined(self.error, self.mesh_error)
        unknown = [None] * len(self.value)
        return list(map(combined, self.error or unknown, self.mesh_error or unknown))

    @property
    def error_sources(self) -> str:
        """What a number's error is made of, as shares of the value."""
        if self.is_vector or not self.value:
            return ""
        parts = {"the stress law": self.error, "the mesh": self.mesh_error}
        shares = {name: error / abs(self.value) for name, error in parts.items() if error}
        return ", ".join(f"±{100 * x:.2g}% from {name}" for name, x in shares.items() if x > 1e-6)

    def at(self, boundary: str) -> Quantity:
        """The part of a `boundaries` result that belongs to this boundary."""
        parts = (self.value, self.error, self.mesh_error)
        value, error, mesh_error = (each.get(boundary) if each else None for each in parts)
        return replace(self, value=value, error=error, mesh_error=mesh_error)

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
    fields = {name: value for each in public for name, value in each.fields().items()}
    return {name: fields[name] for name in _PUBLISHED_ORDER.split() if name in fields} | fields
