"""The outputs of a slider bearing, for unit width."""

from __future__ import annotations

import math

from hmmflow.flow.outputs.boundaries import force_on
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.quantities import Output, WithErrors


def load(flow: FlowSolution) -> WithErrors:
    return force_on(flow, "pad", axis=1)


def friction(flow: FlowSolution) -> WithErrors:
    """The force that holds the runner back."""
    force = force_on(flow, "runner", axis=0)
    return force._replace(value=-force.value)


def friction_coefficient(flow: FlowSolution) -> float:
    return friction(flow).value / (load(flow).value or math.nan)


OUTPUTS = (
    Output("load", "Load", load, "force", "headline"),
    Output("friction", "Friction", friction, "force", "headline"),
    Output(
        "friction_coefficient",
        "Friction coefficient",
        friction_coefficient,
        note="friction over load",
    ),
)
