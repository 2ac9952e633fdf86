"""The part of a law that depends on the state: the flow's `States`, with errors and a record."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from hmmflow.records import Array, Record
from hmmflow.states import LocalFluid

MOST_LOG = 60.0
"""Shifts are clipped to this, so that a solver's stray iterate stays finite."""
_NEWTON_STEPS = 60


class StateDependence(ABC):
    """How a law depends on the state. It shares the errors of the law that holds it: the same
    vector z moves both."""

    kind: ClassVar[str]
    temperature: float
    pressure: float
    density: float

    @property
    @abstractmethod
    def scales(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def is_compressible(self) -> bool: ...

    @abstractmethod
    def at(self, temperature: Array, pressure: Array) -> LocalFluid:
        """The pressure is measured from the fluid's own. What is not known is NaN."""

    @abstractmethod
    def covers(self, temperature: Array, pressure: Array) -> NDArray[np.bool_]: ...

    @abstractmethod
    def perturbed(self, z: Array) -> Self: ...

    @abstractmethod
    def to_record(self) -> Record: ...

    def pressure_at(self, temperature: Array, density: Array) -> Array:
        """The pressure at which a compressible fluid has this density, by Newton's method."""
        scale, pressure = self.scales[1], np.zeros(np.shape(density))
        for _ in range(_NEWTON_STEPS):
            low, high = (
                np.log(self.density * self.at(temperature, pressure + step).density / density)
                for step in (0.0, 1e-6 * scale)
            )
            most = (scale + np.abs(pressure)) / 2
            change = np.clip(-low * 1e-6 * scale / np.maximum(high - low, 1e-12), -most, most)
            pressure = pressure + change
            if np.abs(change).max() < 1e-12 * scale:
                break
        return pressure
