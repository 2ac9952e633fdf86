"""What every kind of flow tells the rest of a case, whichever model solves it."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from hmmflow.flow.problem import StateResponse
from hmmflow.quantities import Output
from hmmflow.settings import Positive, Section

if TYPE_CHECKING:
    from hmmflow.flow.model import FlowModel


class FlowKind(Section):
    """`[flow]`. Each kind adds `kind: Literal["its-name"]` and its own keys.

    A kind for the DG solver derives from `Flow`. Any other brings its own `model`.
    """

    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    """The relative 95% half-width wanted of the flow's main result."""

    def model(self, density: float, response: StateResponse) -> FlowModel[Any]:
        """The solver of this flow, for a fluid of this density. Raises `InputError` if it cannot
        be solved. The workflow builds that of a `Flow`, which keeps snapshots in the store."""
        raise NotImplementedError(f"{type(self).__name__} must bring its own model")

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @abstractmethod
    def outputs(self) -> list[Output]:
        """The results that this kind of flow can give."""

    @property
    def is_axisymmetric(self) -> bool:
        return getattr(self, "axisymmetric", False)

    @property
    def has_heat(self) -> bool:
        return False

    @property
    def stores_heat(self) -> bool:
        """Whether the heat capacity can matter."""
        return self.has_heat

    @property
    def given_temperatures(self) -> dict[str, float]:
        """By their keys. The first is the default of the fluid's own temperature."""
        return {}

    def notes(self) -> list[str]:
        """What users should know of how their case was read."""
        return []
