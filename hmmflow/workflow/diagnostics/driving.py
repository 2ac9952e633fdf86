"""What a run says of its driving: features that it may have missed, and what it had to assume."""

from __future__ import annotations

from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.laws.description import describe
from hmmflow.flow.expression import shortened
from hmmflow.flow.mesh.cells import point_text
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.workflow.run.job import Job

_ENTERING_SHARE = 1e-6
"""An inflow under this share of the largest flux through a cell is round-off."""


def warnings(job: Job, now: EvaluatedFlow) -> list[str]:
    formulas = now.operators.domain.formulas
    found = [
        f"The formula {shortened(formula.source)} may have a feature near {point_text(place)} that "
        "is too narrow to integrate, so the results may lack it, and the mesh's error does not "
        "count it. Widen it, or use a mesh whose cells follow it."
        for formula, place in formulas.unsure_places()
    ]
    found += [
        f"The formula {shortened(formula.source)} may have a feature near t = {time:.6g} that is "
        "too brief for the time steps, so the results may lack it. Make it last longer, or lower "
        "flow.end_time."
        for formula, time in (formulas.step_limits.unsure if formulas.step_limits else ())
    ]
    return [*dict.fromkeys(found), *_assumed_temperature(job, now)]


def _assumed_temperature(job: Job, now: EvaluatedFlow) -> list[str]:
    """Warn if the fluid's own temperature was chosen among several, and the flow depends on it."""
    fluid, flow, domain = job.case.fluid, job.case.flow, now.operators.domain
    if not (flow and now.state and isinstance(fluid, GivenFluid) and fluid.temperature is None):
        return []
    states = describe(job.given_law).states
    if (states and states.examples) or not flow.has_several_temperatures:
        return []
    uses = []
    if flow.end_time is not None and flow.initial_temperature is None:
        uses.append("starts")
    inflow = -now.operators.outward_velocity(now.motion) * domain.quadrature.areas
    is_unheld = ~(domain.is_inner | now.state.scalars.boundaries.is_held)
    least = _ENTERING_SHARE * abs(inflow).sum(axis=1).max()
    is_inlet = domain.inlets(now.forcing.wall_velocity) & is_unheld
    if flow.wall_temperature is None and (inflow[is_inlet] > least).any():
        uses.append("enters")
    if not uses:
        return []
    return [
        f"The fluid is taken to have the temperature {domain.problem.response.temperature:.6g} "
        f"when it {' and when it '.join(uses)}. That is a guess, since the boundaries' "
        "temperatures differ. Set fluid.temperature."
    ]
