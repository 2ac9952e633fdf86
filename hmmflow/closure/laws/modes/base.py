"""One relaxation mode of a fluid with memory.

Its conformation tensor c is I at rest. With the velocity gradient L_ij = ∂u_i/∂x_j,

    Dc/Dt = L c + c Lᵀ − R(c)/λ,    and it adds (η/λ) s(c) to the stress.

With a slip ξ the mode follows only part of the strain: L − ξ S takes the place of L (the
Gordon-Schowalter derivative). It then tumbles in shear, but still stretches in extension.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from hmmflow.records import Array


class ParameterKey(NamedTuple):
    """A non-linear parameter of a model, as a key of the case's `[fluid]` table."""

    key: str
    description: str
    """Its entry in the case reference."""
    bounds: Mapping[str, float]
    """The limits of its value, under the names "gt", "ge", "lt" and "le"."""
    stress_peaks_above: float = math.inf
    """Above this value a mode's steady shear stress has a maximum, and a case may get a warning."""


@dataclass(frozen=True)
class Mode(ABC):
    """A model gives the functions R and s, which share their principal axes with c.

    Both take the principal values (3, ...) of c − I, and return their own. Near rest the traceless
    part of R, and of (1 − ξ) s, must be that of c − I. They are differentiated by a complex step,
    so they must accept complex numbers. Each parameter may be an array over the last axis.

    The first paragraph of a model's docstring describes the fluid in the case reference.
    """

    model: ClassVar[str]
    """Its name in the store, and as `fluid.model`."""
    title: ClassVar[str]
    """Its name in a sentence."""
    keys: ClassVar[tuple[ParameterKey, ...]] = ()
    """One for each of `parameters`."""
    strongest: ClassVar[float] = 0.0
    """The fits try this model if it sets this upper limit on the strength in `parameters_at`."""

    viscosity: float
    """η: its share of the viscosity at rest."""
    relaxation_time: float
    """λ"""
    parameters: tuple[float, ...] = (0.0,)
    """The non-linear parameters. A model that has none keeps a zero, as its stored records do.
    The constructor takes a single number for a tuple of one."""
    slip: float = 0.0
    """ξ"""

    def __post_init__(self) -> None:
        if not isinstance(self.parameters, tuple):
            object.__setattr__(self, "parameters", (self.parameters,))

    @property
    def parameter(self) -> float:
        """The first non-linear parameter, which most models have alone."""
        return self.parameters[0]

    @property
    def modulus(self) -> float:
        return self.viscosity / self.relaxation_time

    @abstractmethod
    def relaxation(self, strain: Array) -> Array:
        """R(c)"""

    def stress(self, strain: Array) -> Array:
        """s(c); by default that of a Hookean spring."""
        return strain / (1 - self.slip)

    @staticmethod
    def parameters_at(strength: Any) -> tuple[Any, ...]:
        """The parameters at a strength of non-linearity, which is what a fit varies.

        Towards a strength of 0 the model must become Oldroyd-B. The strength may be a complex
        number or an array.
        """
        return (strength,)

    def as_json(self) -> dict[str, Any]:
        """The mode's numbers. Several parameters are listed by their keys, under "parameters"."""
        own: dict[str, Any] = {"parameter": self.parameter}
        if len(self.keys) > 1:
            own = {
                "parameters": {k.key: x for k, x in zip(self.keys, self.parameters, strict=True)}
            }
        linear = {"viscosity": self.viscosity, "relaxation_time": self.relaxation_time}
        return {**linear, **own, "slip": self.slip}
