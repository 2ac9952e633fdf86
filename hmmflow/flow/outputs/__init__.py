"""The results of a flow that the DG solver has solved, as functions of its `FlowSolution`.

To add one, write its `Output` in a new file here, and list it below. An output that only one
geometry has is listed by that geometry's `Flow.outputs`.
"""

from __future__ import annotations

from importlib import import_module

from hmmflow.quantities import Output

_MODULES = (
    "overall",
    "boundaries",
    "heat",
    "stream",
    "plug",
)

OUTPUTS: tuple[Output, ...] = tuple(
    output for name in _MODULES for output in import_module(f"{__name__}.{name}").OUTPUTS
)
