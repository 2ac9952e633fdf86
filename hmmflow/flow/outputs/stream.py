"""Three numbers that sum up the main stream of any flow, for a study's table."""

from __future__ import annotations

import numpy as np

from hmmflow.flow.outputs.boundaries import flow_rate_through, force_on
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.quantities import Output, WithErrors


def peak_velocity(flow: FlowSolution) -> WithErrors:
    """The largest streamwise velocity on the flow's profile, with its sign."""
    cut = flow.profile()
    fields = flow.probe(cut.points)
    peak = np.abs(fields.velocity[:, cut.axis]).argmax(), cut.axis
    return WithErrors(float(fields.velocity[peak]), float(fields.velocity_error[peak]))


def flow_rate(flow: FlowSolution) -> WithErrors | None:
    """The flow rate through `outlet`, or else the largest."""
    if not (rates := flow.flow_rates):
        return None
    outlet = "outlet" if "outlet" in rates else max(rates, key=rates.__getitem__)
    return flow_rate_through(flow, outlet)


def force(flow: FlowSolution) -> WithErrors | None:
    """The streamwise force on `top`, or else the largest."""
    if not (forces := flow.forces):
        return None
    axis = flow.profile().axis
    wall = "top" if "top" in forces else max(forces, key=lambda name: abs(forces[name][axis]))
    return force_on(flow, wall, axis)


OUTPUTS = (
    Output(
        "peak_velocity", "Peak velocity", peak_velocity, "flow_velocity", "table", in_json=False
    ),
    Output("flow_rate", "Flow rate", flow_rate, "flow_rate", "table", in_json=False),
    Output("force", "Force", force, "force", "table", in_json=False),
)
