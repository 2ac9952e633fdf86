"""The force on each boundary, and the flow rate through it."""

from __future__ import annotations

import math

from hmmflow.flow.results.solution import FlowSolution
from hmmflow.quantities import Output, WithErrors


def forces(flow: FlowSolution) -> WithErrors:
    unknown = dict.fromkeys(flow.forces, [math.nan] * flow.dimension)
    return WithErrors(flow.forces, flow.force_errors or unknown, flow.force_mesh_errors or unknown)


def flow_rates(flow: FlowSolution) -> WithErrors:
    unknown = dict.fromkeys(flow.flow_rates, math.nan)
    errors = (flow.flow_rate_errors or unknown, flow.flow_rate_mesh_errors or unknown)
    return WithErrors(flow.flow_rates, *errors)


def force_on(flow: FlowSolution, boundary: str, axis: int) -> WithErrors:
    return WithErrors(*(each[boundary][axis] for each in forces(flow)))


def flow_rate_through(flow: FlowSolution, boundary: str) -> WithErrors:
    return WithErrors(*(each[boundary] for each in flow_rates(flow)))


OUTPUTS = (
    Output("forces", "Force", forces, "force", "boundaries"),
    Output("flow_rates", "Flow rate", flow_rates, "flow_rate", "boundaries"),
)
