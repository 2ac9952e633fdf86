"""What a thermostat provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol


class Medium(Protocol):
    """What a thermostat's estimates need to know of the particles."""

    @property
    def density(self) -> float: ...

    @property
    def dimension(self) -> int: ...


@dataclass(frozen=True)
class Thermostat(ABC):
    """A thermostat's fields are its keys in `[md]`. They reach the kernel in order, as
    `ThermostatData.settings`."""

    name: ClassVar[str]
    variables: ClassVar[int] = 0
    """How many numbers it carries from step to step. They start at zero."""
    collides: ClassVar[bool] = False
    """Whether it carries momentum from particle to particle."""
    needs_laplacian: ClassVar[bool] = False
    """Whether it reads the pair forces and their Laplacian, which must then act at every step."""

    @property
    def reach(self) -> float:
        """The distance within which it needs a list of the pairs."""
        return 0.0

    def heating(self, fluid: Medium, rate: float) -> float:
        """Estimate how far shear lifts the kinetic temperature above the set one."""
        return 0.0

    def settling_time(self, fluid: Medium) -> float:
        """Estimate the time that it adds to the fluid's relaxation."""
        return 0.0

    def longest_step(self, natural: float) -> float:
        """Return the automatic time step, given the longest that the fluid allows."""
        return natural

    def check(self, time_step: float) -> None:  # noqa: B027 (most accept any step)
        """Raise `InputError` if its settings cannot work at this time step."""

    @staticmethod
    @abstractmethod
    def regulator() -> Callable[..., Any]:
        """Return the function to compile, which runs after every step.

        It takes (particles, motion, step, bath, sums), and returns a `ThermostatAction`. Import the
        parts of kernels inside this method, since they import numba.
        """
