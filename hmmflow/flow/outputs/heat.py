"""The outputs of a flow in which the fluid's temperature or pressure matters."""

from __future__ import annotations

import math

from hmmflow.flow.results.solution import FlowSolution
from hmmflow.quantities import Output, WithErrors


def _of_states(name: str, dimension: str = "") -> Output:
    """The field of the flow's `StateSummary` that has this name."""
    title = name.replace("_", " ").capitalize()
    return Output(
        name, title, lambda flow: flow.states and vars(flow.states)[name], dimension, "json"
    )


def heat_flows(flow: FlowSolution) -> WithErrors | None:
    if not (heat := flow.heat):
        return None
    unknown = dict.fromkeys(heat.flows, math.nan)
    return WithErrors(heat.flows, heat.flow_errors or unknown, heat.flow_mesh_errors or unknown)


def heat_generated(flow: FlowSolution) -> float | None:
    return flow.heat.generated if flow.heat else None


def peak_temperature(flow: FlowSolution) -> float | None:
    return flow.states.temperature_range[1] if flow.heat and flow.states else None


OUTPUTS = (
    _of_states("temperature_range", "temperature"),
    _of_states("pressure_range", "stress"),
    _of_states("density_range", "density"),
    _of_states("mean_density", "density"),
    _of_states("mass_flow_rates"),
    _of_states("uncovered_fraction"),
    Output("heat_flows", "Heat flow", heat_flows, "heat_flow", "boundaries"),
    Output("heat_generated", "Heat generated", heat_generated, "heat_flow", "json"),
    Output(
        "peak_temperature", "Highest temperature", peak_temperature, "temperature", in_json=False
    ),
)
