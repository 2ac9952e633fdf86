"""What a thermostat provides."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar


@dataclass(frozen=True)
class Thermostat(ABC):
    """Its fields are its keys in `[md]`, and reach the kernel in order as `Bath.settings`."""

    name: ClassVar[str]
    variables: ClassVar[int] = 0
    """How many numbers it carries from step to step. They start at zero."""
    collides: ClassVar[bool] = False
    """Whether it carries momentum from particle to particle."""
    settling_time: ClassVar[float] = 0.0
    """What it adds to the fluid's relaxation."""

    @property
    def reach(self) -> float:
        """It needs the pairs that are closer than this."""
        return 0.0

    def longest_step(self, rate: float) -> float:
        """Its own bound on the automatic time step."""
        return math.inf

    def check(self, time_step: float) -> None:  # noqa: B027 (most accept any step)
        """Raise `InputError` if its settings cannot work at this time step."""

    @staticmethod
    @abstractmethod
    def regulator() -> Callable[..., Any]:
        """The function to compile: (particles, motion, moment, bath, sums) to a `Control`.

        It runs after every step. Kernel parts are imported inside, as they import numba.
        """
