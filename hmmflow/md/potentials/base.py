"""What a pair potential provides. It is stated once, for the compiled kernels and for numpy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from hmmflow.records import Array

Powers: TypeAlias = tuple[tuple[int, int], ...]
"""The units of some numbers: for each, its powers of energy and of length."""

ENERGY_FACTOR = 12
"""The kernels sum energies times this factor, which spares Lennard-Jones pairs a division."""


class _NoFields(NamedTuple):
    """A kernel can take a named tuple, and is compiled anew for each class of one."""


class PairPotential(_NoFields, ABC):
    """A central potential U(r) between two atoms.

    Its *parameters* are the numbers of LAMMPS's `pair_coeff` command. The first is the depth of the
    potential, and is 0 for a pair that does not interact. The formulas take *coefficients*, which
    by default are the parameters. U must be proportional to those whose unit has an energy.

    `energy`, `force` and `laplacian` get the coefficients of the pair's two types, and `s2` = 1/r².
    They must return 0 where `s2` is 0, which marks a pair that does not interact. They run on
    numbers, on arrays and on the kernels' vectors, so they may use only + − * / and **, and call
    nothing: write `math.e ** x` for an exponential. In a kernel ** is far slower than a product.

    A subclass may also define a faster `shifted_energy`, as in `kernels.potentials`.
    """

    parameter_units: ClassVar[Powers]

    @abstractmethod
    def energy(self, coefficients: Any, s2: Any) -> Any:
        """Return U(r)."""

    @abstractmethod
    def force(self, coefficients: Any, s2: Any) -> Any:
        """Return −U′(r)/r, which is positive for a repulsion."""

    @abstractmethod
    def laplacian(self, coefficients: Any, s2: Any, dimension: int) -> Any:
        """Return U″(r) + (dimension − 1) U′(r)/r."""

    @abstractmethod
    def diameter(self, parameters: Array) -> Array:
        """Return roughly the distance at which the atoms touch. It scales the time step."""

    @property
    def coefficient_units(self) -> Powers:
        return self.parameter_units

    def coefficients(self, parameters: Array) -> Array:
        """Convert a (parameter, ...) array to a (coefficient, ...) array."""
        return parameters

    def mixed(self, parameters: Array, rule: str) -> Array:
        """Return the (parameter, type, type) array by a mixing rule, from that of like pairs.

        `parameters` is (parameter, type). NaN means that each pair needs its own `pair_coeff`.
        """
        return np.full((*parameters.shape, parameters.shape[1]), np.nan)

    def tail(self, coefficients: Array, counts: Any, cutoff: float) -> tuple[float, float]:
        """Return the energy times V, and the pressure times V², of the pairs beyond the cutoff.

        `counts` has the atoms of each type. NaN leaves `pair_modify tail yes` to LAMMPS.
        """
        return np.nan, np.nan

    def rounded_for(self, kernel: str) -> PairPotential:
        """Return the same potential, in the order of operations that stored samples need."""
        return self
