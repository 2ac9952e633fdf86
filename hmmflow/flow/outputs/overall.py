"""What the solver itself says of the whole flow."""

from __future__ import annotations

from operator import attrgetter
from typing import Any

from hmmflow.quantities import Output


def _attribute(name: str, title: str, dimension: str = "", **more: Any) -> Output:
    return Output(name, title, attrgetter(name), dimension, **more)


OUTPUTS = (
    _attribute("steady", "Steady", prominence="json"),
    _attribute("time", "Time", "time", prominence="json"),
    _attribute("max_rate", "Highest rate", "shear_rate", prominence="table"),
    _attribute("extrapolated_fraction", "Extrapolated share of dissipation", prominence="table"),
    _attribute("non_shear_fraction", "Share of extension", prominence="table"),
    _attribute(
        "weissenberg", "Weissenberg number", note="longest time × highest rate that matters"
    ),
)
