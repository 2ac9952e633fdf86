"""The stress law: all that a flow needs to know about its fluid."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.conditions import Region
from hmmflow.records import Array, Record
from hmmflow.states import StateDependence


class StressLaw(ABC):
    """The stress of a fluid in steady shear, as a function of the shear rate γ̇.

    Methods take a number or an array of rates of either sign, and return the same shape. The
    shear stress rises with the rate everywhere. Above `valid_rate` the law continues at its last
    viscosity.
    """

    valid_rate: float = math.inf
    """The highest |γ̇| that the law's data support; infinite for a formula."""
    least_rate: float = 0.0
    """Internal: the lowest |γ̇| that the law's data support, if nothing anchors it at rest."""
    yield_stress: float = 0.0
    """The stress that remains as the rate goes to zero; 0 for a liquid. With one, the viscosity at
    rest is finite only because it is cut off, at a rate far below any flow's."""
    states: StateDependence | None = None
    """Internal: its dependence on the temperature and the pressure. Its methods are for the
    fluid's own state."""

    @property
    def region(self) -> Region:
        """The conditions that the law's data support. Internal: programs use `valid_rate`."""
        return Region(self.valid_rate)

    @property
    def error_count(self) -> int:
        """Internal: the number of independent errors, of all its parts together."""
        return self.viscosity_modes(0.0).shape[-1]

    def perturbed(self, z: Array) -> StressLaw:
        """Internal: the law moved by z (`error_count`,) standard errors along its errors."""
        if self.error_count:
            raise NotImplementedError("a law with errors must say how they move it")
        return self

    @abstractmethod
    def viscosity(self, rate: ArrayLike) -> Array:
        """η = τ/γ̇, positive and finite at rest too."""

    @abstractmethod
    def tangent(self, rate: ArrayLike) -> Array:
        """dτ/dγ̇, positive, and continuous below `valid_rate`."""

    @abstractmethod
    def to_record(self) -> Record:
        """The law as plain data, from which it can be rebuilt exactly."""

    def _with_states(self, record: Record) -> Record:
        return with_part(record, "states", self.states.to_record()) if self.states else record

    def shear_stress(self, rate: ArrayLike) -> Array:
        """τ, with the sign of the rate."""
        return self.viscosity(rate) * np.asarray(rate, dtype=float)

    def __call__(self, rate: ArrayLike) -> Array:
        """The shear stress, so that the law can be passed on as a function."""
        return self.shear_stress(rate)

    def viscosity_modes(self, rate: ArrayLike) -> Array:
        """(..., k): independent errors of η. Its covariance between rates is M Mᵀ.

        A law without errors has k = 0.
        """
        return np.zeros((*np.shape(rate), 0))

    def viscosity_error(self, rate: ArrayLike) -> Array:
        """One standard error of η."""
        return np.linalg.norm(self.viscosity_modes(rate), axis=-1)

    def normal_stress(self, rate: ArrayLike) -> Array:
        """The isotropic stress a that shear adds: negative where shear raises the pressure."""
        return np.zeros(np.shape(rate))

    def stress(self, strain_rate: ArrayLike) -> Array:
        """σ = a I + 2 η S for strain rates S of shape (..., d, d), at γ̇ = √(2 S:S).

        The pressure at rest is left out.
        """
        strain = np.asarray(strain_rate, dtype=float)
        rate = np.sqrt(2 * np.sum(strain**2, axis=(-2, -1), keepdims=True))
        identity = np.eye(strain.shape[-1])
        return self.normal_stress(rate) * identity + 2 * self.viscosity(rate) * strain


def modes_of(law: StressLaw) -> tuple[Mode, ...]:
    """The relaxation modes; none for a law without memory."""
    return getattr(law, "modes", ())


def with_states(law: StressLaw, states: StateDependence | None) -> StressLaw:
    """Every law that a case can give is a dataclass with this field."""
    return replace(law, states=states)  # type: ignore[type-var]


def with_part(record: Record, name: str, part: Record, prefix: str = "") -> Record:
    """Nest one record in another. The part's variables get a prefix: by default, its name."""
    variables = {f"{prefix or name}_{key}": each for key, each in part.variables.items()}
    return Record({**record.attributes, name: part.attributes}, {**record.variables, **variables})


def part_of(record: Record, name: str, prefix: str = "") -> Record:
    """Take out the record that `with_part` nested in this one."""
    start = f"{prefix or name}_"
    own = {n.removeprefix(start): x for n, x in record.variables.items() if n.startswith(start)}
    return Record(record.attributes[name], own)
