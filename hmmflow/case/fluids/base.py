"""The two kinds of fluid: one whose law is sampled from molecules, and one whose law is given."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from hmmflow.settings import Positive, Section

if TYPE_CHECKING:
    from hmmflow.case.closure import ClosureSettings
    from hmmflow.case.md import MDSettings
    from hmmflow.closure.laws.base import StressLaw
    from hmmflow.engine import Engine, State


class Fluid(Section):
    """`[fluid]`. Each model adds `model: Literal["its-name"]` and its own keys."""

    density: Positive = 1.0
    """Mass density."""

    @property
    def flow_density(self) -> float:
        """The density in the flow's equations."""
        return self.density

    @property
    def is_si(self) -> bool:
        """Whether rates, stresses and the flow are in SI rather than in reduced units."""
        return False


class MolecularFluid(Fluid):
    """A fluid whose stress comes from particle simulations."""

    @abstractmethod
    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        """Raise `InputError` unless these sections make sense together. Starts nothing."""

    @abstractmethod
    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        """All that shapes a trajectory, bar the seed, as JSON; its hash names the samples.

        Defaults are resolved, files stand as their digests, and the version of the engine's
        physics is included. Sample length and replica count are not.
        """

    @abstractmethod
    def engine_for(self, md: MDSettings, tolerance: float) -> Engine:
        """The simulator. Heavy imports wait for its first `start` or `advance`."""

    def cautions(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        """Settings that are allowed, but likely to give a poor answer."""
        return []

    def notes(self) -> list[str]:
        """What the user should be told about the model, and about the engine that runs it."""
        return []

    def first_rate(self) -> float | None:
        """The default of `closure.offline_rate`, if the fluid has one of its own."""
        return None

    def commands(self, md: MDSettings, closure: ClosureSettings) -> list[str]:
        """The input that an outside program is given for a block, if it takes any."""
        return []

    def deformation_advice(self) -> str:
        """How to get an engine that offers more than this one's deformations."""
        return "Uniaxial extension needs fluid.dimension = 3"

    def simulator(self) -> str | None:
        """The outside program that runs the samples here, with its version."""
        return None

    def defect(self, state: State) -> str | None:
        """Why a stored sample that ends in this state is of no use, if it is not."""
        return None


class GivenFluid(Fluid):
    """A fluid whose stress law needs no simulation."""

    @abstractmethod
    def law(self, closure: ClosureSettings) -> StressLaw:
        """The stress law. Raises `InputError` if there is none."""

    def describe(self) -> list[str]:
        """What the user should be told about how the law was obtained."""
        return []

    def cautions(self) -> list[str]:
        """Why the law may not be the fluid's."""
        return []
