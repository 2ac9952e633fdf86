"""A boundary's temperature or heat flux, which goes with any kind but a periodic one."""

from __future__ import annotations

from hmmflow.case.flow.formula import Formula
from hmmflow.settings import Section


class HeatKeys(Section):
    temperature: Formula | None = None
    """Held on this boundary: a number or a formula. It turns the energy equation on."""
    heat_flux: Formula | None = None
    """Into the fluid, for unit area; 0 insulates. It turns the energy equation on."""
