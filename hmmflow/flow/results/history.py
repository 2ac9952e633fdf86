"""Forces, flow rates, heat flows and the probes' values over time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from hmmflow.flow.results.solution import FlowSolution
from hmmflow.records import Array


def flow_history(
    snapshots: Iterable[FlowSolution], probes: Sequence[Sequence[float]]
) -> dict[str, Any]:
    """The JSON field `flow.history`. Each series has an entry for each `time`.

    Beside each series NAME stands NAME_error, one standard error from the law, or NaN if unknown.
    """
    history: dict[str, Any] = {"time": []}
    history |= {name + end: {} for name in ("forces", "flow_rates") for end in ("", "_error")}
    at_probes: dict[str, list[Array]] = {"velocities": [], "velocities_error": []}
    for flow in snapshots:
        history["time"].append(flow.time)
        totals: dict[str, tuple[Any, Any]] = {
            "forces": (flow.forces, flow.force_errors),
            "flow_rates": (flow.flow_rates, flow.flow_rate_errors),
        }
        fields = flow.probe(probes) if probes else None
        found = {"velocities": "velocity"}
        if flow.heat:
            totals["heat_flows"] = flow.heat.flows, flow.heat.flow_errors
            found["temperatures"] = "temperature"
        for series, (values, errors) in totals.items():
            for name, value in values.items():
                error = errors[name] if errors else np.full(np.shape(value), np.nan)
                for key, entry in ((series, value), (f"{series}_error", error)):
                    entries = history.setdefault(key, {}).setdefault(name, [])
                    entries.append(np.asarray(entry).tolist())
        for (series, name), end in product(found.items(), ("", "_error")):
            entry = getattr(fields, name + end) if fields else np.zeros(0)
            at_probes.setdefault(series + end, []).append(entry)
    return history | {n: np.stack(x, axis=1).tolist() if x else [] for n, x in at_probes.items()}
