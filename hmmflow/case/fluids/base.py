"""The two kinds of fluid: one whose law is sampled from molecules, and one whose law is given."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

from hmmflow.errors import InputError
from hmmflow.settings import Number, Positive, Section

if TYPE_CHECKING:
    from hmmflow.case.closure import ClosureSettings
    from hmmflow.case.md import MDSettings
    from hmmflow.conditions import StatePoint
    from hmmflow.engine import Engine, State


class Fluid(Section):
    """`[fluid]`. Each model adds `model: Literal["its-name"]` and its own keys."""

    density: Positive = 1.0
    """Mass density."""
    conductivity: Positive | None = None
    """The thermal conductivity, for a flow with heat. A molecular fluid's comes from MD by
    default."""
    heat_capacity: Positive | None = None
    """The heat capacity of unit mass at constant pressure. A molecular fluid's comes from MD by
    default."""
    vapour_pressure: Number | None = None
    """A flow whose pressure falls below this gets a warning. For a given law it is measured like
    the flow's pressure, and for molecules it is absolute. Default: known for `lj` and `alkane`;
    otherwise a pressure below a vacuum in SI gets the warning."""
    has_solvent: ClassVar[bool] = False
    """Whether the model has a solvent of its own."""

    @property
    def pure_solvent_viscosity(self) -> tuple[float, float] | None:
        """The pure solvent's viscosity and its standard error, once the fluid is prepared."""
        return None

    @property
    def colloid_diameter(self) -> float:
        """The diameter of its largest particles, or of its coils, for the Péclet number."""
        return 1.0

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
        """All that shapes a trajectory, except the seed, as JSON; its hash names the samples.

        Defaults are resolved, files stand as their digests, and the version of the engine's
        physics is included. Sample length and replica count are not.
        """

    @abstractmethod
    def engine_for(self, md: MDSettings, tolerance: float) -> Engine:
        """Return the simulator. Heavy imports wait for its first `start` or `advance`."""

    @abstractmethod
    def engine_at(
        self, md: MDSettings, tolerance: float, state: StatePoint, at_rest: bool
    ) -> Engine:
        """Return the simulator at another state. At rest it also measures the heat flux and
        phase."""

    @property
    def is_native(self) -> bool:
        """Whether the native engine runs its samples."""
        return False

    @property
    def offers_thermostats(self) -> bool:
        """Whether `md.thermostat` may name any of the native engine's."""
        return self.is_native

    def check_states(self, md: MDSettings, tolerance: float, has_heat: bool) -> None:
        """Raise `InputError` unless it can serve `closure.state`."""
        if md.thermostat == "lowe-andersen":
            problem = "its collisions add viscosity and destroy the heat flux"
            raise InputError(problem, "Choose another for closure.state", "md.thermostat")

    @property
    def own_temperature(self) -> float:
        return float(dict(self).get("temperature") or 0.0)

    def boiling_pressure(self, temperature: float) -> float | None:
        """Return its vapour pressure at this temperature, if that is known."""
        return self.vapour_pressure

    def phase_limit(
        self, md: MDSettings, temperature: float, density: float, pressure: float
    ) -> str | None:
        """Return a verb, such as "freezes", if it is known not to be a liquid at this state."""
        return None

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

    @abstractmethod
    def box_advice(self, along_flow: bool = False) -> str:
        """How to get a larger box, by a key that this fluid accepts: a sentence without its stop.

        `along_flow` says that the edge along the flow matters most.
        """

    def simulator(self) -> str | None:
        """The outside program that runs the samples here, with its version."""
        return None

    def kernel(self) -> str | None:
        """The vector instructions with which the native engine runs it here. Imports numba."""
        if not self.is_native:
            return None
        from hmmflow.vector_unit import VECTOR_UNIT

        return VECTOR_UNIT.name

    def in_former_schemes(self) -> list[Self]:
        """Return the fluid as earlier releases integrate it, newest first.

        A store continues its samples in the scheme with which it began them.
        """
        return []

    def defect(self, state: State) -> str | None:
        """Return why a stored sample that ends in this state is faulty, or None if it is sound."""
        return None
