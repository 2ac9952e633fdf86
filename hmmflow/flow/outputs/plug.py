"""How much of a fluid with a yield stress stays rigid."""

from __future__ import annotations

import math

from hmmflow.flow.results.solution import FlowSolution
from hmmflow.quantities import Output, WithErrors


def unyielded_fraction(flow: FlowSolution) -> WithErrors:
    """It is null for a fluid that has no yield stress."""
    if flow.plug is None:
        return WithErrors(None, math.nan, math.nan)
    errors = flow.plug.fraction_error, flow.plug.fraction_mesh_error
    return WithErrors(flow.plug.fraction, *(math.nan if each is None else each for each in errors))


OUTPUTS = (
    Output(
        "unyielded_fraction",
        "Unyielded share of the volume",
        unyielded_fraction,
        note="where the stress is under the yield stress",
    ),
)
