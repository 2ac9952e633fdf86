"""A boundary's temperature or heat flux, which goes with any kind but a periodic one."""

from __future__ import annotations

from hmmflow.case.flow.formula import Formula
from hmmflow.settings import Section


class HeatKeys(Section):
    temperature: Formula | None = None
    """The temperature held here: a number or a formula. It turns the energy equation on."""
    heat_flux: Formula | None = None
    """The heat into the fluid per area and time; 0 insulates. It turns the energy equation on."""
