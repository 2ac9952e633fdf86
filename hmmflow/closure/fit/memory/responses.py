"""What a law gives for a set of observations, as a sum over its modes and its remainder.

An observation is linear in each mode's viscosity, and the modes do not interact. So a fit needs
only the response of one mode of unit viscosity, as a function of its time and its strength. It is
either evaluated directly, or tabulated once and then interpolated.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hmmflow.closure.fit.families import WEAKEST, Family
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.start_up import COARSE_STRAIN, mean_stresses
from hmmflow.closure.laws.viscoelastic import TROUTON_RATIOS, ViscoelasticLaw
from hmmflow.closure.measure.fluctuations import Periodogram
from hmmflow.closure.measure.green_kubo import shear_components
from hmmflow.closure.measure.transient import Transient
from hmmflow.conditions import EXTENSIONS, named_deformation, shear_rate
from hmmflow.records import Array

TIME_RATIO = 1.5
"""The tabulated relaxation times are the powers of this. It is a choice by judgement: a finer
table is more exact, but takes longer to integrate."""
_LARGEST_RESPONSE = 1e6
"""A mode's stress is capped at this multiple of a Newtonian fluid's, so that an unbounded stretch
does not swamp the interpolation."""


@dataclass(frozen=True)
class TimeGrid:
    """The relaxation times that are tabulated, by the first and the last power of `TIME_RATIO`."""

    first: int
    last: int

    @classmethod
    def between(cls, shortest: float, longest: float) -> TimeGrid:
        first = math.floor(math.log(shortest, TIME_RATIO))
        return cls(first, max(math.ceil(math.log(longest, TIME_RATIO)), first + 4))

    @property
    def nodes(self) -> Array:
        return TIME_RATIO ** np.arange(self.first, self.last + 1.0)


class MaterialResponse(ABC):
    """A material function at some points. Each observation of it is a stress or a viscosity."""

    @abstractmethod
    def of_modes(self, family: Family, times: Array, strengths: Array) -> Array:
        """(mode, observation): what modes of unit viscosity give at these times and strengths."""

    @abstractmethod
    def of_remainder(self) -> tuple[Array, Array]:
        """Shear rates, and (observation, rate) factors on the remainder's viscosity at those."""

    def table(self, family: Family, grid: TimeGrid) -> Array:
        """(time, strength, observation): `of_modes` at all the tabulated times and strengths.

        This default is for a linear response, which does not depend on the strength.
        """
        linear = self.of_modes(family, grid.nodes, 0 * grid.nodes)
        return np.repeat(linear[:, None], len(family.strengths), axis=1)

    def exact(self, modes: tuple[Mode, ...]) -> Array | None:
        """What these modes give without any table. None for a linear response."""
        return None


@dataclass(frozen=True, eq=False)
class Fluctuations(MaterialResponse):
    """η′ in the bands of a periodogram of the stress at rest."""

    periodogram: Periodogram

    def of_modes(self, family: Family, times: Array, strengths: Array) -> Array:
        return self.periodogram.expected(times)

    def of_remainder(self) -> tuple[Array, Array]:
        return np.zeros(1), np.ones((len(self.periodogram.values), 1))


@dataclass(frozen=True, eq=False)
class DynamicModuli(MaterialResponse):
    """G′ at each of these angular frequencies, and then G″."""

    frequencies: Array

    def of_modes(self, family: Family, times: Array, strengths: Array) -> Array:
        moduli = 1j * self.frequencies / (1 + 1j * np.outer(times, self.frequencies))
        return np.concatenate([moduli.real, moduli.imag], axis=1)

    def of_remainder(self) -> tuple[Array, Array]:
        return np.zeros(1), np.append(0 * self.frequencies, self.frequencies)[:, None]


@dataclass(frozen=True, eq=False)
class RelaxationModulus(MaterialResponse):
    """G(t) after each of these delays, and then perhaps its integral up to the first of them."""

    delays: Array
    has_integral: bool

    def of_modes(self, family: Family, times: Array, strengths: Array) -> Array:
        ratios = self.delays / times[:, None]
        moduli = np.exp(-ratios) / times[:, None]
        return np.hstack([moduli, -np.expm1(-ratios[:, :1])]) if self.has_integral else moduli

    def of_remainder(self) -> tuple[Array, Array]:
        return np.zeros(1), np.append(0 * self.delays, [1.0] if self.has_integral else [])[:, None]


@dataclass(frozen=True, eq=False)
class Steady(MaterialResponse):
    """A stress in steady shear or extension, at these rates."""

    quantity: str
    """One of the names that `Family.steady` takes."""
    rates: Array

    def of_modes(self, family: Family, times: Array, strengths: Array) -> Array:
        if self.quantity not in ("shear", "first"):
            modes = (family.mode(1, *each) for each in zip(times, strengths, strict=True))
            return np.array([self.exact((each,)) for each in modes])
        weissenberg = np.outer(times, self.rates)
        viscosity, normal = family.thinning(weissenberg, np.log(strengths)[:, None])
        return self.rates * (viscosity if self.quantity == "shear" else 2 * weissenberg * normal)

    def of_remainder(self) -> tuple[Array, Array]:
        ratio = {"shear": 1.0, **TROUTON_RATIOS}.get(self.quantity, 0.0)
        return math.sqrt(ratio) * self.rates, np.diag(ratio * self.rates)

    def table(self, family: Family, grid: TimeGrid) -> Array:
        values = family.steady(self.quantity, np.outer(grid.nodes, self.rates))
        return values.swapaxes(0, 1) * self.rates

    def exact(self, modes: tuple[Mode, ...]) -> Array:
        law = ViscoelasticLaw(modes)
        if self.quantity in EXTENSIONS:
            deformation = named_deformation(self.quantity)
            return self.rates * law.extensional_viscosity(self.rates, deformation)
        functions = {"first": law.first_normal_difference, "second": law.second_normal_difference}
        return functions.get(self.quantity, law.shear_stress)(self.rates)


@dataclass(frozen=True)
class Driven(MaterialResponse):
    """The stress under a history of the velocity gradient, by component and then by bin of time.

    The fields are those of `Transient`, in a hashable form, so that equal histories share tables.
    """

    gradients: bytes
    durations: tuple[float, ...]
    bins: tuple[int, ...]
    components: tuple[int, ...]

    @classmethod
    def of(cls, measured: Transient) -> Driven:
        pieces = tuple(measured.durations.tolist()), tuple(measured.bins.tolist())
        return cls(measured.gradients.tobytes(), *pieces, measured.components)

    @property
    def history(self) -> tuple[Array, Array]:
        return np.frombuffer(self.gradients).reshape(-1, 3, 3), np.array(self.durations)

    def observed(self, stress: Array) -> Array:
        """Turn stresses (..., piece, 3, 3) into (..., observation)."""
        parts = np.moveaxis(shear_components(stress)[list(self.components)], 0, -2)
        return (parts @ self._averages().T).reshape(*stress.shape[:-3], -1)

    def of_modes(self, family: Family, times: Array, strengths: Array) -> Array:
        like, (gradients, durations) = family.mode(1, 1, WEAKEST), self.history
        parameters = np.array(np.broadcast_arrays(*like.parameters_at(strengths)))
        stress = mean_stresses(like, times, parameters, gradients, durations, COARSE_STRAIN)
        most = _LARGEST_RESPONSE * shear_rate(gradients).max()
        return np.fmax(np.fmin(self.observed(stress), most), -most)

    def of_remainder(self) -> tuple[Array, Array]:
        gradients = self.history[0]
        strains = shear_components(gradients + gradients.mT)[list(self.components)]
        return shear_rate(gradients), np.vstack([self._averages() * each for each in strains])

    @lru_cache(maxsize=256)  # noqa: B019
    def table(self, family: Family, grid: TimeGrid) -> Array:
        times, strengths = np.meshgrid(grid.nodes, family.strengths, indexing="ij")
        return self.of_modes(family, times.ravel(), strengths.ravel()).reshape(*times.shape, -1)

    def exact(self, modes: tuple[Mode, ...]) -> Array:
        return self.observed(ViscoelasticLaw(modes).stress_history(*self.history))

    def _averages(self) -> Array:
        """(bin, piece): the weight of each piece in the mean over a bin."""
        weights = np.equal.outer(np.unique(self.bins), self.bins) * np.array(self.durations)
        return weights / weights.sum(axis=1, keepdims=True)
