"""The viscosity of a suspension or a solution over that of its pure solvent."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any


def relative_viscosity(
    viscosity: float | None, error: float | None, findings: Mapping[str, Any]
) -> dict[str, float | None]:
    """Return the fields `relative_viscosity` and its error, which are None if there is none.

    `findings` are those of the fluid's preparation. It measures the solvent in a sample of its own,
    so the two errors are independent.
    """
    if viscosity is None or not (solvent := findings.get("solvent_viscosity")):
        return {"relative_viscosity": None, "relative_viscosity_error": None}
    ratio = viscosity / solvent
    combined = math.hypot(error or 0.0, ratio * findings["solvent_viscosity_error"]) / solvent
    return {"relative_viscosity": ratio, "relative_viscosity_error": combined}
