"""An elastic fluid that thins, with a second normal-stress difference."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.viscoelastic import Viscoelastic
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.modes.giesekus import GiesekusMode
from hmmflow.settings import NonNegative, OneOrMany


class Giesekus(Viscoelastic):
    """A fluid with memory whose modes relax faster along their stress."""

    parameter_key = "mobility"

    model: Literal["giesekus"] = "giesekus"
    """Giesekus's model."""
    mobility: OneOrMany[Annotated[NonNegative, Field(lt=1)]]
    """α, below 1: a number, or one for each mode. Above 0.5 a mode's shear stress peaks."""

    @property
    def mode_type(self) -> type[Mode]:
        return GiesekusMode

    def cautions(self) -> list[str]:
        if max(self.mobility) <= 0.5:
            return []
        rates = np.geomspace(0.1 / max(self.relaxation_time), 1e3 / min(self.relaxation_time), 300)
        falling = rates[self.law(ClosureSettings()).tangent(rates) < 0]
        return [
            f"The steady shear stress falls with the rate from about {rate:.3g} on, so a flow that "
            "reaches it may form shear bands. Lower fluid.mobility, or add solvent."
            for rate in falling[:1]
        ]
