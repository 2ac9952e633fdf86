"""Forces, flow rates, heat flows and the probes' values over time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hmmflow.flow.results.solution import FlowSolution


def flow_history(
    snapshots: Iterable[FlowSolution], probes: Sequence[Sequence[float]]
) -> dict[str, Any]:
    """The JSON field `flow.history`. Each series has an entry for each `time`."""
    history: dict[str, Any] = {"time": [], "forces": {}, "flow_rates": {}}
    velocities = []
    temperatures: list[Any] = []
    for flow in snapshots:
        history["time"].append(flow.time)
        for name, force in flow.forces.items():
            history["forces"].setdefault(name, []).append(list(force))
        for name, rate in flow.flow_rates.items():
            history["flow_rates"].setdefault(name, []).append(rate)
        for name, heat in flow.heat.flows.items() if flow.heat else ():
            history.setdefault("heat_flows", {}).setdefault(name, []).append(heat)
        fields = flow.probe(probes) if probes else None
        velocities.append(fields.velocity if fields else np.zeros((0, flow.dimension)))
        if flow.heat:
            temperatures.append(fields.temperature if fields else np.zeros(0))
    if temperatures:
        history["temperatures"] = np.transpose(temperatures).tolist()
    return {**history, "velocities": np.swapaxes(velocities, 0, 1).tolist() if velocities else []}
