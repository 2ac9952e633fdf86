"""The pair forces between types of particle that have their own sizes and cutoffs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.md.potentials.base import PairPotential
from hmmflow.md.potentials.own_cutoffs import OwnCutoffs
from hmmflow.records import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class PairTable:
    types: NDArray[np.int64]
    """(particles,), from 0."""
    potential: PairPotential | None
    """None for the forces of DPD, whose coefficients are the repulsion and the friction."""
    coefficients: Array
    """(coefficient, type, type)"""
    cutoffs: Array
    diameters: Array
    """(type, type): the distances at which two particles touch."""
    is_shifted: bool = True
    """Whether the pair energy is zero at the cutoff."""

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        return np.bincount(self.types, minlength=len(self.cutoffs))

    @cached_property
    def mean_cutoff(self) -> float:
        """The one cutoff that would give as many pairs, if the types were evenly mixed."""
        shares = self.counts / len(self.types)
        return math.cbrt(shares @ self.cutoffs**3 @ shares)

    @cached_property
    def by_type(self) -> tuple[Any, Array]:
        """The potential and its coefficients, for a kernel that has only the longest cutoff."""
        assert self.potential is not None
        if np.ptp(self.cutoffs) == 0:
            return self.potential, self.coefficients
        potential = OwnCutoffs.of(self.potential)
        return potential, potential.extended(self.coefficients, self.cutoffs, self.is_shifted)
