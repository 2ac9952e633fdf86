"""`model = "table"`: a measured or precomputed flow curve."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from hmmflow.case.fluids.base import GivenFluid
from hmmflow.case.input_file import InputFile
from hmmflow.errors import InputError
from hmmflow.settings import Count, Positive

if TYPE_CHECKING:
    from hmmflow.case.closure import ClosureSettings
    from hmmflow.closure.laws.base import StressLaw
    from hmmflow.readers.flow_curve.read import FlowCurve

_Column = Annotated[Count | str, Field(union_mode="left_to_right")]


class Table(GivenFluid):
    """A flow curve from a file. With units in the file, the flow is in SI.

    Only `file` is needed unless the file is ambiguous; the error then names the key to set.
    """

    model: Literal["table"] = "table"
    file: InputFile
    """Text in columns (CSV, tabs or spaces), or an .xlsx, .xls or .ods workbook."""
    table: Count | tuple[Count, ...] | None = None
    """Which of the file's tables to read, counted from 1. Default: all that hold a flow curve."""
    rate_column: _Column | None = None
    """The column of shear rates: its heading, or its number counted from 1."""
    stress_column: _Column | None = None
    """The column of shear stresses."""
    viscosity_column: _Column | None = None
    """The column of viscosities, to be used in place of stresses."""
    error_column: _Column | None = None
    """The column with standard errors of the stress or viscosity, or "none"."""
    rate_unit: str | None = None
    """The unit of the rates, such as "1/s" or "reduced". It overrides the file's."""
    unit: str | None = None
    """The unit of the stresses or viscosities, such as "Pa", "mPa s" or "reduced"."""
    rate_per_rpm: Positive | None = None
    """For a file with a spindle's speeds: the shear rate in 1/s at a speed of 1/min."""
    cox_merz: bool = False
    """Take a frequency sweep's complex viscosity for the steady one (the Cox-Merz rule)."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sweep: Count | tuple[Count, ...] | Literal["all"] | None = None
    """Which blocks or up and down sweeps to take, counted from 1. Default: all, if they agree."""

    @model_validator(mode="after")
    def _is_readable(self, info: ValidationInfo) -> Self:
        if self.stress_column and self.viscosity_column:
            problem = "fluid.stress_column is set too"
            raise InputError(problem, "Remove one of them", "fluid.viscosity_column")
        if self.cox_merz and self.rate_per_rpm:
            raise InputError(
                "fluid.cox_merz is set too", "Remove one of them", "fluid.rate_per_rpm"
            )
        if not (info.context and info.context.stored):  # a store opens, whatever its runs read
            self._curve  # noqa: B018
        return self

    @property
    def is_si(self) -> bool:
        try:
            return self._curve.is_si
        except InputError:  # only in a stored run, whose file an earlier release misread
            return False

    def law(self, closure: ClosureSettings) -> StressLaw:
        from hmmflow.closure.fit.table import fit_table

        curve = self._curve
        try:
            return fit_table(curve.rates, curve.stresses, curve.errors, closure.fit_options())
        except InputError as error:
            raise error.located(key="fluid.file", file=self.file.name) from None

    def describe(self) -> list[str]:
        notes = [f"{self.file.name}: {note}" for note in self._curve.notes]
        if self.is_si and "density" not in self.model_fields_set:
            notes.append("The flow is in SI, with a density of 1 kg/m³ until fluid.density is set.")
        return notes

    def cautions(self) -> list[str]:
        """What deserves a warning: rows dropped at a falling stress, or the Cox-Merz rule."""
        return [f"{self.file.name}: {caution}" for caution in self._curve.cautions]

    @cached_property
    def _curve(self) -> FlowCurve:
        from hmmflow.readers.flow_curve.choices import Choices
        from hmmflow.readers.flow_curve.read import read_flow_curve

        choices = Choices(**{key.name: getattr(self, key.name) for key in fields(Choices)})
        try:
            return read_flow_curve(self.file.content, self.file.name, choices)
        except InputError as error:
            raise error.located(key="fluid.file") from None
