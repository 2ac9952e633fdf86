"""A dependence on the state that the user states, or that a table's curves show."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from hmmflow.records import Array, Record, Variable
from hmmflow.states import MOST_LOG, LocalFluid, StateDependence

ROELANDS_VISCOSITY, ROELANDS_PRESSURE, ROELANDS_TEMPERATURE = 6.31e-5, 1.96e8, 138.0
"""In Pa s, Pa and K."""
_NEAR_POLE = 1e-3
"""A formula with a pole is held at this relative distance from it."""
_TYPICAL_WARMING = 30
"""In K: roughly the warming that lowers an oil's viscosity by a factor of e."""
_COVERED_MARGIN = 0.05
"""A table covers its range of temperatures, or of pressures, and this share of it beyond."""


@dataclass(frozen=True, eq=False)
class ShiftFactors:
    """log a and log b of a master curve, as polynomials in x = T₀/T − 1 and in y.

    y is the pressure, scaled to run from −1 to 1 over the data. A line in x is Arrhenius's law,
    and a line in y is Barus's.
    """

    coefficients: Array
    """(term, 2)"""
    modes: Array
    """(term, 2, k)"""
    temperatures: tuple[float, float] | None
    """The lowest and the highest that were measured, unless only the pressure was varied."""
    zero: float
    """Absolute zero, on the case's scale."""
    powers: tuple[tuple[int, int], ...]
    """The powers of x and of y in each term."""
    pressures: tuple[float, float] | None = None
    """The lowest and the highest that were measured, if several were."""

    def at(self, temperature: Array, pressure: Array, own: float) -> Array:
        """(2, ...), for the fluid's own temperature T₀ = `own`."""
        return np.tensordot(self.coefficients, self.terms(temperature, pressure, own), (0, 0))

    def terms(self, temperature: Array | float, pressure: Array | float, own: float) -> Array:
        """(term, ...). Beyond the data they go on as straight lines."""
        x = y = near_x = near_y = np.zeros(np.broadcast(temperature, pressure).shape)
        if self.temperatures:
            absolute = np.maximum(temperature - self.zero, _NEAR_POLE * (own - self.zero))
            x = x + (own - self.zero) / absolute - 1
            near_x = x.clip(*(own - self.zero) / (np.flip(self.temperatures) - self.zero) - 1)
        if self.pressures:
            y = y + 2 * (pressure - self.pressures[0]) / np.ptp(self.pressures) - 1
            near_y = y.clip(-1, 1)
        return np.array(
            [
                near_x**i * near_y**j
                + i * near_x ** max(i - 1, 0) * near_y**j * (x - near_x)
                + j * near_x**i * near_y ** max(j - 1, 0) * (y - near_y)
                for i, j in self.powers
            ]
        )

    def covers(self, temperature: Array, pressure: Array) -> NDArray[np.bool_]:
        is_inside = np.ones(np.broadcast(temperature, pressure).shape, bool)
        for values, ends in ((temperature, self.temperatures), (pressure, self.pressures)):
            if ends:
                margin = _COVERED_MARGIN * (ends[1] - ends[0])
                is_inside &= (ends[0] - margin <= values) & (values <= ends[1] + margin)
        return is_inside


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenStates(StateDependence):
    """ρ = ρ₀ exp(κ p − γ ΔT), and log a = α p − β ΔT or one of the other forms."""

    kind: ClassVar[str] = "given"

    temperature: float
    density: float
    pressure: float = 0.0
    conductivity: float | None = None
    heat_capacity: float | None = None
    temperature_coefficient: float = 0.0
    pressure_coefficient: float = 0.0
    thermal_expansion: float = 0.0
    compressibility: float = 0.0
    wlf: tuple[float, float] | None = None
    """C₁ and C₂."""
    roelands: tuple[float, float, float] | None = None
    """Z, S₀, and the viscosity at rest in Pa s."""
    shifts_times: bool = False
    """Whether b = a, as for a fluid with memory. Otherwise only a table has a b."""
    master: ShiftFactors | None = field(default=None, repr=False)

    @property
    def scales(self) -> tuple[float, float]:
        by_heat = [abs(self.temperature_coefficient), abs(self.thermal_expansion)]
        if self.roelands or self.master:
            by_heat.append(1 / _TYPICAL_WARMING)
        if self.wlf:
            by_heat.append(math.log(10) * self.wlf[0] / self.wlf[1])
        by_pressure = [abs(self.pressure_coefficient), self.compressibility]
        if self.roelands or (self.master and self.master.pressures):
            by_pressure.append(1 / ROELANDS_PRESSURE)
        warming = 1 / max(by_heat) if any(by_heat) else max(abs(self.temperature), 1.0)
        return warming, 1 / (max(by_pressure) or 1.0)

    @property
    def is_compressible(self) -> bool:
        return self.compressibility > 0

    def at(self, temperature: Array, pressure: Array) -> LocalFluid:
        warming, zeros = temperature - self.temperature, np.zeros(np.shape(temperature))
        logs = self._log_viscosity(warming, pressure)
        times = logs if self.shifts_times else zeros
        if self.master:
            of_table = self.master.at(temperature, self.pressure + pressure, self.temperature)
            logs, times = logs + of_table[0], times + of_table[1]
        swelling = np.exp(np.clip(self.thermal_expansion * warming, -MOST_LOG, MOST_LOG))
        compression = np.clip(self.compressibility * pressure, -MOST_LOG, MOST_LOG)
        # The enthalpy rises with the pressure by (1 − γT)/ρ.
        work = -np.expm1(-compression) / self.compressibility if self.compressibility else pressure
        work = (1 - self.thermal_expansion * temperature) * swelling * work - pressure
        return LocalFluid(
            np.clip(logs, -MOST_LOG, MOST_LOG),
            np.clip(times, -MOST_LOG, MOST_LOG),
            zeros,
            np.exp(compression) / swelling,
            zeros + (self.conductivity or math.nan),
            (self.heat_capacity or 1.0) * warming + work / self.density,
        )

    def _log_viscosity(self, warming: Array, pressure: Array) -> Array:
        logs = self.pressure_coefficient * pressure - self.temperature_coefficient * warming
        if self.wlf:
            first, second = self.wlf
            gap = np.maximum(second + warming, _NEAR_POLE * second)
            logs = logs - math.log(10) * first * warming / gap
        if self.roelands:
            by_pressure, by_heat, viscosity = self.roelands
            compressed = np.maximum(1 + pressure / ROELANDS_PRESSURE, _NEAR_POLE) ** by_pressure
            span = max(self.temperature - ROELANDS_TEMPERATURE, _NEAR_POLE)
            heated = np.maximum(1 + warming / span, _NEAR_POLE)
            logs = logs + math.log(viscosity / ROELANDS_VISCOSITY) * (
                compressed / heated**by_heat - 1
            )
        return logs

    def covers(self, temperature: Array, pressure: Array) -> NDArray[np.bool_]:
        if self.master:
            return self.master.covers(temperature, self.pressure + pressure)
        return np.ones(np.shape(temperature), bool)

    def perturbed(self, z: Array) -> Self:
        if not (master := self.master):
            return self
        moved = master.coefficients + master.modes @ z
        return replace(self, master=replace(master, coefficients=moved))

    def to_record(self) -> Record:
        attributes = {each.name: getattr(self, each.name) for each in fields(self)}
        attributes |= {"kind": self.kind, "master": None}
        if not (master := self.master):
            return Record(attributes)
        names = ("temperatures", "zero", "powers", "pressures")
        attributes["master"] = {name: getattr(master, name) for name in names}
        variables = {
            "shifts": Variable(("power", "factor"), master.coefficients),
            "shift_modes": Variable(("power", "factor", "mode"), master.modes),
        }
        return Record(attributes, variables)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        stored = {name: x for name, x in record.attributes.items() if name != "kind"}
        if master := stored["master"]:
            # Release 0.2 stored a polynomial in x alone.
            master = {"powers": [(i + 1, 0) for i in range(len(record["shifts"]))], **master}
            stored["master"] = ShiftFactors(record["shifts"], record["shift_modes"], **master)
        return cls(**stored)
