"""One relaxation mode of a fluid with memory.

Its conformation tensor c is I at rest. With the velocity gradient L_ij = ∂u_i/∂x_j,

    Dc/Dt = L c + c Lᵀ − R(c)/λ,    and it adds (η/λ) s(c) to the stress.

With a slip ξ the mode follows only part of the strain: L − ξ S takes the place of L (the
Gordon-Schowalter derivative). It then tumbles in shear, but still stretches in extension.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from hmmflow.records import Array


@dataclass(frozen=True)
class Mode(ABC):
    """A model gives R and s, which share their principal axes with c.

    Both take the principal values (3, ...) of c − I, and return their own. Near rest the traceless
    part of R, and of (1 − ξ) s, must be that of c − I. They are differentiated by a complex step,
    so they must accept complex numbers.
    """

    model: ClassVar[str]
    """Its name in the store."""

    viscosity: float
    """η: its share of the viscosity at rest."""
    relaxation_time: float
    """λ"""
    parameter: float = 0.0
    """The model's non-linear parameter."""
    slip: float = 0.0
    """ξ"""

    @property
    def modulus(self) -> float:
        return self.viscosity / self.relaxation_time

    @abstractmethod
    def relaxation(self, strain: Array) -> Array:
        """R(c)"""

    def stress(self, strain: Array) -> Array:
        """s(c); by default that of a Hookean spring."""
        return strain / (1 - self.slip)
