"""A force, a flow rate or a velocity that a case singles out, to open its summary."""

from __future__ import annotations

from hmmflow.flow.outputs.boundaries import flow_rate_through, force_on
from hmmflow.flow.problem import TargetQuantity
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.quantities import Output, WithErrors


def headline(chosen: TargetQuantity) -> Output:
    """It has no name, as the JSON holds its number already."""
    boundary, axis = chosen.boundary, chosen.axis

    def velocity(flow: FlowSolution) -> WithErrors:
        fields = flow.probe(chosen.point)
        return WithErrors(float(fields.velocity[0, axis]), float(fields.velocity_error[0, axis]))

    if chosen.kind == "velocity":
        title = f"Velocity along {'xyz'[axis]} at ({', '.join(f'{x:g}' for x in chosen.point)})"
        return Output("", title, velocity, "flow_velocity", "headline")
    if chosen.kind == "force":
        title = f"Force on {boundary} along {'xyz'[axis]}"
        return Output("", title, lambda flow: force_on(flow, boundary, axis), "force", "headline")
    title = f"Flow rate through {boundary}"
    return Output(
        "", title, lambda flow: flow_rate_through(flow, boundary), "flow_rate", "headline"
    )
