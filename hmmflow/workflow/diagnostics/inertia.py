"""Whether a flow of colloids feels the model's inertia, which is not that of the real fluid."""

from __future__ import annotations

from hmmflow.case.case import Case
from hmmflow.case.flow.base import Flow
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.workflow.diagnostics.stability import reynolds_number

CREEPING_REYNOLDS = 1.0
"""Below this, by judgement, a steady flow does not depend on the density."""


def is_real(case: Case) -> bool:
    """Whether the model's mass is the fluid's, which it is not if a solvent sets the time."""
    return not (case.units and case.units.solvent_viscosity)


def warnings(case: Case, settings: Flow, now: EvaluatedFlow) -> list[str]:
    if is_real(case) or not now.dissipation.any():
        return []
    cause = "With a solvent's viscosity as the scale, the model's density in SI is not the real one"
    if settings.end_time is not None:
        return [f"{cause}, so neither is the time that this flow takes to follow its driving."]
    if settings.is_parallel or (reynolds := reynolds_number(now)) <= CREEPING_REYNOLDS:
        return []
    return [
        f"{cause}, so neither is this flow's Reynolds number of {reynolds:.3g}. For creeping flow "
        "at the same rates, lower flow.reynolds; the lengths in SI shrink with its root."
    ]
