"""The outputs of a fluid with memory."""

from __future__ import annotations

from hmmflow.quantities import Output

OUTPUTS = (
    Output(
        "weissenberg",
        "Weissenberg number",
        lambda flow: flow.weissenberg,
        note="longest time × highest rate that matters",
    ),
)
