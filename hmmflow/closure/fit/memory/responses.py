"""What a model would give for a set of observations, as sums over its modes and its remainder.

An observation is linear in each mode's viscosity, and the modes do not interact. So the response
of one mode is tabulated over its time and its strength, once for each sample and model, and a fit
only interpolates.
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
"""Between the tabulated times, which are its powers."""
_LARGEST_RESPONSE = 1e6
"""Over a Newtonian fluid's: an unbounded stretch must not swamp the interpolation."""


@dataclass(frozen=True)
class Times:
    """The relaxation times that are tabulated, by the first and the last power."""

    first: int
    last: int

    @classmethod
    def between(cls, shortest: float, longest: float) -> Times:
        first = math.floor(math.log(shortest, TIME_RATIO))
        return cls(first, max(math.ceil(math.log(longest, TIME_RATIO)), first + 4))

    @property
    def nodes(self) -> Array:
        return TIME_RATIO ** np.arange(self.first, self.last + 1.0)


class Response(ABC):
    """Of some observations, each a stress or a viscosity."""

    @abstractmethod
    def table(self, family: Family, times: Times) -> Array:
        """(time, strength, observation): of a mode of unit viscosity."""

    @abstractmethod
    def viscous(self) -> tuple[Array, Array]:
        """Shear rates, and (observation, rate) factors on the remainder's viscosity at those."""

    def exact(self, modes: tuple[Mode, ...]) -> Array | None:
        """What these modes give, if that takes more than the table's closed form."""
        return None


@dataclass(frozen=True, eq=False)
class Fluctuations(Response):
    periodogram: Periodogram

    def table(self, family: Family, times: Times) -> Array:
        expected = self.periodogram.expected(times.nodes)
        return np.repeat(expected[:, None], len(family.strengths), axis=1)

    def viscous(self) -> tuple[Array, Array]:
        return np.zeros(1), np.ones((len(self.periodogram.values), 1))


@dataclass(frozen=True, eq=False)
class Moduli(Response):
    """G′, and then G″."""

    frequencies: Array

    def table(self, family: Family, times: Times) -> Array:
        moduli = 1j * self.frequencies / (1 + 1j * np.outer(times.nodes, self.frequencies))
        return np.repeat(np.hstack([moduli.real, moduli.imag])[:, None], len(family.strengths), 1)

    def viscous(self) -> tuple[Array, Array]:
        return np.zeros(1), np.append(0 * self.frequencies, self.frequencies)[:, None]


@dataclass(frozen=True, eq=False)
class Steady(Response):
    quantity: str
    """As in `Family.steady`."""
    rates: Array

    def table(self, family: Family, times: Times) -> Array:
        values = family.steady(self.quantity, np.outer(times.nodes, self.rates))
        return values.swapaxes(0, 1) * self.rates

    def viscous(self) -> tuple[Array, Array]:
        ratio = {"shear": 1.0, **TROUTON_RATIOS}.get(self.quantity, 0.0)
        return math.sqrt(ratio) * self.rates, np.diag(ratio * self.rates)

    def exact(self, modes: tuple[Mode, ...]) -> Array:
        law = ViscoelasticLaw(modes)
        if self.quantity in EXTENSIONS:
            return self.rates * law.extensional_viscosity(
                self.rates, named_deformation(self.quantity)
            )
        functions = {"first": law.first_normal_difference, "second": law.second_normal_difference}
        return functions.get(self.quantity, law.shear_stress)(self.rates)


@dataclass(frozen=True)
class Driven(Response):
    """The binned stress under a history, component by component. Equal histories share tables."""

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
        """(..., observation) from (..., piece, 3, 3)."""
        parts = np.moveaxis(shear_components(stress)[list(self.components)], 0, -2)
        return (parts @ self._averages().T).reshape(*stress.shape[:-3], -1)

    def table(self, family: Family, times: Times) -> Array:
        return _driven_table(self, family, times)

    def viscous(self) -> tuple[Array, Array]:
        gradients = self.history[0]
        strains = shear_components(gradients + gradients.mT)[list(self.components)]
        return shear_rate(gradients), np.vstack([self._averages() * each for each in strains])

    def exact(self, modes: tuple[Mode, ...]) -> Array:
        return self.observed(ViscoelasticLaw(modes).stress_history(*self.history))

    def _averages(self) -> Array:
        """(bin, piece)"""
        weights = np.equal.outer(np.unique(self.bins), self.bins) * np.array(self.durations)
        return weights / weights.sum(axis=1, keepdims=True)


@lru_cache(maxsize=256)
def _driven_table(response: Driven, family: Family, times: Times) -> Array:
    grid = np.meshgrid(times.nodes, family.strengths, indexing="ij")
    gradients, durations = response.history
    stress = mean_stresses(
        family.mode(1, 1, WEAKEST),
        grid[0].ravel(),
        np.array(np.broadcast_arrays(*family.model.parameters_at(grid[1].ravel()))),
        gradients,
        durations,
        COARSE_STRAIN,
    )
    most = _LARGEST_RESPONSE * shear_rate(gradients).max()
    return np.fmax(np.fmin(response.observed(stress), most), -most).reshape(*grid[0].shape, -1)


def cubic_weights(place: float, count: int) -> tuple[slice, Array]:
    """Lagrange's four nodes about a place among `count`, and (2, 4) weights of value and slope.

    Unlike a spline's, they keep a wild entry of a table from spoiling the rest.
    """
    first = min(max(math.floor(place) - 1, 0), count - 4)
    x = place - first
    return slice(first, first + 4), np.array(
        [[1, x, x * x, x**3], [0, 1, 2 * x, 3 * x * x]]
    ) @ _LAGRANGE


_LAGRANGE = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))
