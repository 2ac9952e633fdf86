"""What the solver itself says of the whole flow."""

from __future__ import annotations

from hmmflow.quantities import Output

OUTPUTS = (
    Output("steady", "Steady", lambda flow: flow.steady, prominence="json"),
    Output("time", "Time", lambda flow: flow.time, "time", "json"),
    Output("max_rate", "Highest rate", lambda flow: flow.max_rate, "shear_rate", "table"),
    Output(
        "extrapolated_fraction",
        "Share of the dissipation that is extrapolated",
        lambda flow: flow.extrapolated_fraction,
        prominence="table",
    ),
    Output(
        "non_shear_fraction",
        "Share of extension",
        lambda flow: flow.non_shear_fraction,
        prominence="table",
    ),
)
