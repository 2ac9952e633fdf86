"""How much of a fluid with a yield stress stays rigid."""

from __future__ import annotations

import math

from hmmflow.flow.results.solution import FlowSolution
from hmmflow.quantities import Output, WithErrors


def unyielded_fraction(flow: FlowSolution) -> WithErrors:
    """It is null for a fluid that has no yield stress."""
    if flow.plug is None:
        return WithErrors(None, math.nan)
    error = flow.plug.fraction_error
    return WithErrors(flow.plug.fraction, math.nan if error is None else error)


OUTPUTS = (
    Output(
        "unyielded_fraction",
        "Unyielded share of the volume",
        unyielded_fraction,
        note="where the stress is under the yield stress",
    ),
)
