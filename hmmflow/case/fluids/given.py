"""What the fluids with a given law share: how they depend on the temperature and the pressure."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Self, cast

from pydantic import model_validator

from hmmflow.case.fluids.base import Fluid
from hmmflow.closure.laws.base import StressLaw, modes_of, with_states
from hmmflow.closure.laws.states.given import ROELANDS_TEMPERATURE, ROELANDS_VISCOSITY, GivenStates
from hmmflow.errors import InputError
from hmmflow.settings import NonNegative, Number, Positive, Section

if TYPE_CHECKING:
    from hmmflow.case.closure import ClosureSettings

_BY_TEMPERATURE = ("temperature_coefficient", "wlf", "roelands", "thermal_expansion")
_STATE_KEYS = (*_BY_TEMPERATURE, "pressure_coefficient", "compressibility", "conductivity")


class Wlf(Section):
    c1: Positive
    """C₁"""
    c2: Positive
    """C₂, in degrees."""


class Roelands(Section):
    pressure_index: NonNegative
    """Z; about 0.6 for a mineral oil."""
    temperature_index: NonNegative = 0.0
    """S₀; about 1.1 for a mineral oil."""


class GivenFluid(Fluid):
    """A fluid whose stress law needs no simulation."""

    temperature: Number | None = None
    """T₀, at which the law and the density are given. A flow with heat starts at it."""
    temperature_coefficient: Number = 0.0
    """β in η exp(α p − β (T − T₀)). The times of a fluid with memory shift by the same factor."""
    pressure_coefficient: NonNegative = 0.0
    """α in that formula (Barus), with the flow's pressure p."""
    wlf: Wlf | None = None
    """In place of β: log₁₀ of the factor is −C₁ (T − T₀)/(C₂ + T − T₀), as in
    `{ c1 = 8.86, c2 = 101.6 }`."""
    roelands: Roelands | None = None
    """In place of α and β, in Pa s, Pa and K: Roelands's form, as in
    `{ pressure_index = 0.6, temperature_index = 1.1 }`."""
    thermal_expansion: NonNegative = 0.0
    """γ in ρ exp(κ p − γ (T − T₀)). Temperatures must then be absolute."""
    compressibility: NonNegative = 0.0
    """κ in that formula."""

    @abstractmethod
    def law(self, closure: ClosureSettings) -> StressLaw:
        """The stress law at the fluid's own state. Raises `InputError` if there is none."""

    def describe(self) -> list[str]:
        """What the user should be told about how the law was obtained."""
        return []

    def cautions(self) -> list[str]:
        """Why the law may not be the fluid's."""
        return []

    @model_validator(mode="after")
    def _states_agree(self) -> Self:
        for first, second in (
            ("wlf", "temperature_coefficient"),
            ("roelands", "temperature_coefficient"),
            ("roelands", "pressure_coefficient"),
            ("roelands", "wlf"),
        ):
            if getattr(self, first) and getattr(self, second):
                raise InputError(f"fluid.{second} is set too", "Remove one", f"fluid.{first}")
        by_temperature = {key: getattr(self, key) for key in _BY_TEMPERATURE}
        by_temperature["roelands"] = self.roelands and self.roelands.temperature_index
        for key, value in by_temperature.items():
            if value and self.temperature is None:
                problem = f"fluid.{key} needs the temperature at which the law is given"
                raise InputError(problem, "Add it", "fluid.temperature")
        least = ROELANDS_TEMPERATURE if self.roelands else 0 if self.thermal_expansion else None
        if least is not None and self.temperature is not None and self.temperature <= least:
            key = "fluid.roelands" if self.roelands else "fluid.thermal_expansion"
            problem = f"{key} needs an absolute temperature above {least:g}"
            raise InputError(problem, "Give all temperatures in kelvin", "fluid.temperature")
        if self.compressibility and self.heat_capacity and self.temperature:
            least = (
                self.temperature * self.thermal_expansion**2 / (self.density * self.compressibility)
            )
            if self.heat_capacity <= least:
                problem = f"no stable fluid has one under T γ²/(ρ κ), which is {least:.3g} here"
                remedy = "Check it, fluid.thermal_expansion and fluid.compressibility"
                raise InputError(problem, remedy, "fluid.heat_capacity")
        return self

    @property
    def feels_pressure(self) -> bool:
        by_roelands = self.roelands and self.roelands.pressure_index
        return bool(self.pressure_coefficient or self.compressibility or by_roelands)

    def whole_law(self, closure: ClosureSettings, temperature: float | None) -> StressLaw:
        """The law with its dependence on the state. `temperature` is the default for T₀."""
        law = self.law(closure)
        if not (law.states or any(getattr(self, key) for key in _STATE_KEYS)):
            return law
        viscosity = float(law.viscosity(0.0))
        if self.roelands and viscosity <= ROELANDS_VISCOSITY:
            problem = f"it needs a viscosity above {ROELANDS_VISCOSITY:g} Pa s, not {viscosity:g}"
            raise InputError(problem, "Give the case in SI", "fluid.roelands")
        own = (temperature or 0.0) if self.temperature is None else self.temperature
        measured = cast("GivenStates | None", law.states)
        states = GivenStates(
            temperature=measured.temperature if measured else own,
            density=self.density,
            conductivity=self.conductivity,
            heat_capacity=self.heat_capacity,
            temperature_coefficient=self.temperature_coefficient,
            pressure_coefficient=self.pressure_coefficient,
            thermal_expansion=self.thermal_expansion,
            compressibility=self.compressibility,
            wlf=(wlf.c1, wlf.c2) if (wlf := self.wlf) else None,
            roelands=(z.pressure_index, z.temperature_index, viscosity)
            if (z := self.roelands)
            else None,
            shifts_times=bool(modes_of(law)),
            master=measured.master if measured else None,
        )
        return with_states(law, states)
