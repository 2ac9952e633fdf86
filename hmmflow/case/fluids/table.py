"""`model = "table"`: a measured or precomputed flow curve."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import fields, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Annotated, Literal, Self, cast

from pydantic import Field, PrivateAttr, model_validator

from hmmflow.case.fluids.given import GivenFluid
from hmmflow.case.input_file import InputFile
from hmmflow.closure.laws.base import StressLaw, with_states
from hmmflow.closure.laws.modes import MODELS
from hmmflow.closure.laws.states.given import GivenStates
from hmmflow.errors import InputError, locating
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.settings import Count, Number, Positive

if TYPE_CHECKING:
    from hmmflow.case.closure import ClosureSettings
    from hmmflow.case.fluids.isotherms import Superposition
    from hmmflow.case.fluids.rheometry import Rheometry
    from hmmflow.readers.flow_curve.isotherms import Isotherm
    from hmmflow.readers.flow_curve.read import MeasuredCurve

_Column = Annotated[Count | str, Field(union_mode="left_to_right")]
if TYPE_CHECKING:
    _FittedModel = str
else:
    _FittedModel = Literal["oldroyd-b", *(name for name in MODELS if MODELS[name].strongest)]
_MEMORY_KEYS = {
    *("second_file", "normal_column", "frequency_unit", "modulus_unit", "moduli_sweep"),
    *("modes", "mode_model"),
}


class Table(GivenFluid):
    """A rheometer's measurements. With units in the file, the flow is in SI.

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
    normal_column: _Column | None = None
    """With `closure.memory`: the column of N₁ or of its coefficient Ψ₁, or "none"."""
    ignore_columns: _Column | tuple[_Column, ...] | None = None
    """Columns that do not matter although they vary, such as a pressure that the shear raises."""
    pressure: Number | None = None
    """For curves at several pressures: that at which the law is given, and from which the flow's
    pressure is measured. Default: 0."""
    rate_unit: str | None = None
    """The unit of the rates, such as "1/s" or "reduced". It overrides the file's."""
    unit: str | None = None
    """The unit of the stresses or viscosities, such as "Pa", "mPa s", "1e-3 Pa s" or "reduced"."""
    rate_per_rpm: Positive | None = None
    """For a file with a spindle's speeds: the shear rate in 1/s at a speed of 1/min."""
    cox_merz: bool = False
    """Take a frequency sweep's complex viscosity for the steady one (the Cox-Merz rule)."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sweep: Count | tuple[Count, ...] | Literal["all"] | None = None
    """Which blocks or up and down sweeps to take, counted from 1. Default: all, if they agree."""
    second_file: InputFile | None = None
    """With `closure.memory`: the flow curve if `file` holds only the moduli, or the reverse."""
    frequency_unit: str | None = None
    """With `closure.memory`: the unit of the moduli's frequencies, such as "Hz" or "rad/s". It
    overrides the file's."""
    modulus_unit: str | None = None
    """With `closure.memory`: the unit of the moduli, such as "Pa" or "reduced"."""
    moduli_sweep: Count | tuple[Count, ...] | Literal["all"] | None = None
    """With `closure.memory`: as `sweep`, for the moduli."""
    modes: Annotated[Count, Field(le=24)] | None = None
    """With `closure.memory`: the number of relaxation modes. Default: as many as the moduli
    support, up to 12."""
    mode_model: _FittedModel | None = None
    """With `closure.memory`: the modes' model. Default: the one that fits the flow curve best."""

    _has_memory: bool = PrivateAttr(default=False)
    _has_heat: bool = PrivateAttr(default=False)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.stress_column and self.viscosity_column:
            problem = "fluid.stress_column is set too"
            raise InputError(problem, "Remove one of them", "fluid.viscosity_column")
        if self.cox_merz and self.rate_per_rpm:
            raise InputError(
                "fluid.cox_merz is set too", "Remove one of them", "fluid.rate_per_rpm"
            )
        return self

    def read(self, closure: ClosureSettings, *, is_stored: bool, has_heat: bool = False) -> None:
        """Raise `InputError` unless the files hold what this closure needs."""
        self._has_memory, self._has_heat = closure.memory, has_heat
        for key in [] if closure.memory else sorted(_MEMORY_KEYS & self.model_fields_set):
            problem = "this key is for a law with memory"
            raise InputError(problem, "Set closure.memory = true, or remove it", f"fluid.{key}")
        if not is_stored:  # a store opens, whatever its runs read
            _ = self.rheometry or self.superposition or self._curve
            if self.pressure is not None and not self._has_pressures:
                problem = "this key is for flow curves at several pressures, without memory"
                raise InputError(problem, "Remove it", "fluid.pressure", self.file.name)

    @property
    def _has_pressures(self) -> bool:
        return bool(self.superposition and self.superposition.pressures is not None)

    @property
    def feels_pressure(self) -> bool:
        return super().feels_pressure or self._has_pressures

    def whole_law(self, closure: ClosureSettings, temperature: float | None) -> StressLaw:
        law = super().whole_law(closure, temperature)
        if not self._has_pressures:
            return law
        # The master curve's shift factors include any `pressure_coefficient` already.
        states = cast(GivenStates, law.states)
        states = replace(states, pressure=self.pressure or 0.0, pressure_coefficient=0.0)
        return with_states(law, states)

    @property
    def is_si(self) -> bool:
        try:
            return (self.rheometry or self.superposition or self._curve).is_si
        except InputError:  # only in a stored run, whose file an earlier release misread
            return False

    @property
    def is_in_celsius(self) -> bool:
        return bool(self.superposition and self.superposition.zero)

    def law(self, closure: ClosureSettings) -> StressLaw:
        from hmmflow.closure.fit.table import fit_table

        if self.rheometry:
            return self.rheometry.fit.law
        if self.superposition:
            return self.superposition.law(closure.fit_options())
        curve = self._curve
        with locating(key="fluid.file", file=self.file.name):
            return fit_table(curve.rates, curve.stresses, curve.errors, closure.fit_options())

    def describe(self) -> list[str]:
        if self.rheometry:
            notes = self.rheometry.notes()
        else:
            own = self.superposition.notes() if self.superposition else self._curve.notes
            notes = [f"{self.file.name}: {note}" for note in own]
        if self.is_si and "density" not in self.model_fields_set:
            notes.append("The flow is in SI, with a density of 1 kg/m³ until fluid.density is set.")
        return notes

    def cautions(self) -> list[str]:
        """What deserves a warning: rows dropped at a falling stress, or the Cox-Merz rule."""
        if self.rheometry:
            return list(self.rheometry.cautions())
        own = self.superposition.cautions() if self.superposition else self._curve.cautions
        return [f"{self.file.name}: {caution}" for caution in own]

    @cached_property
    def superposition(self) -> Superposition | None:
        """The file's curves at several states, if it has such and the case has a state."""
        has_temperature = self.temperature is not None or self._has_heat
        if self._has_memory or not (has_temperature or self.pressure is not None):
            return None
        from hmmflow.case.fluids.isotherms import Superposition

        if not (isotherms := self._isotherms()):
            return None
        by_heat = isotherms[0].temperature is not None
        if by_heat and not has_temperature:
            problem = "it has curves at several temperatures"
            remedy = "Set it to the fluid's own"
            raise InputError(problem, remedy, "fluid.temperature", self.file.name)
        given_by_curves = ["temperature_coefficient", "wlf"] if by_heat else []
        if isotherms[0].pressure is not None or (self.roelands and self.roelands.temperature_index):
            given_by_curves.append("roelands")
        for key in given_by_curves:
            if getattr(self, key):
                problem = f"{self.file.name} has curves at several temperatures or pressures"
                remedy = "Remove it, or pick one curve with fluid.sweep"
                raise InputError(problem, remedy, f"fluid.{key}")
        with locating(file=self.file.name):
            return Superposition(
                isotherms, self.temperature, self.pressure or 0.0, self.pressure_coefficient
            )

    def _isotherms(self) -> list[Isotherm]:
        with locating(key="fluid.file"):
            return _isotherms(self.file, self._choices())

    @cached_property
    def _curve(self) -> MeasuredCurve:
        try:
            return _flow_curve(self.file, self._choices())
        except InputError as error:
            with suppress(InputError):
                if isotherms := self._isotherms():
                    state = "pressure" if isotherms[0].temperature is None else "temperature"
                    also = f"Or set fluid.{state}, to make one law of all its {state}s"
                    remedy = f"{error.remedy.rstrip('.')}. {also}"
                    error = InputError(error.problem, remedy, error.key, error.file)
            raise error.located(key="fluid.file") from None

    @cached_property
    def rheometry(self) -> Rheometry | None:
        """The data of a law with memory, and its fit."""
        if not self._has_memory:
            return None
        from hmmflow.case.fluids.rheometry import read_rheometry

        of_moduli = Choices(
            rate_unit=self.frequency_unit,
            unit=self.modulus_unit,
            sweep=self.moduli_sweep,
            decimal=self.decimal,
            ignore_columns=self.ignore_columns,
        )
        files = (self.file, *filter(None, [self.second_file]))
        try:
            return read_rheometry(files, self._choices(), of_moduli, self.modes, self.mode_model)
        except InputError as error:
            is_second = self.second_file and error.file == self.second_file.name
            raise error.located(key="fluid.second_file" if is_second else "fluid.file") from None

    def _choices(self) -> Choices:
        return Choices(**{key.name: getattr(self, key.name) for key in fields(Choices)})


@lru_cache(maxsize=4)  # so that the points of a study share one reading of a file
def _flow_curve(file: InputFile, choices: Choices) -> MeasuredCurve:
    from hmmflow.readers.flow_curve.read import read_flow_curve

    return read_flow_curve(file.content, file.name, choices)


@lru_cache(maxsize=4)
def _isotherms(file: InputFile, choices: Choices) -> list[Isotherm]:
    from hmmflow.readers.flow_curve.isotherms import read_isotherms

    return read_isotherms(file.content, file.name, choices)
