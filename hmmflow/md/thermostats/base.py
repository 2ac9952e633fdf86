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
    """Its fields are its keys in `[md]`, and reach the kernel in order as `Bath.settings`."""

    name: ClassVar[str]
    variables: ClassVar[int] = 0
    """How many numbers it carries from step to step. They start at zero."""
    collides: ClassVar[bool] = False
    """Whether it carries momentum from particle to particle."""
    needs_laplacian: ClassVar[bool] = False
    """Whether it reads the pair forces and their Laplacian, which must then act at every step."""

    @property
    def reach(self) -> float:
        """It needs the pairs that are closer than this."""
        return 0.0

    def heating(self, fluid: Medium, rate: float) -> float:
        """An estimate of how far shear lifts the kinetic temperature over the set one."""
        return 0.0

    def settling_time(self, fluid: Medium) -> float:
        """What it adds to the fluid's relaxation."""
        return 0.0

    def longest_step(self, natural: float) -> float:
        """The automatic time step, given the longest that the fluid allows."""
        return natural

    def check(self, time_step: float) -> None:  # noqa: B027 (most accept any step)
        """Raise `InputError` if its settings cannot work at this time step."""

    @staticmethod
    @abstractmethod
    def regulator() -> Callable[..., Any]:
        """The function to compile: (particles, motion, moment, bath, sums) to a `Control`.

        It runs after every step. Kernel parts are imported inside, as they import numba.
        """
