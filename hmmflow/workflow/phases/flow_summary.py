"""What a finished run says of its flow: the JSON field `flow`, and its warnings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from hmmflow.closure.laws.base import StressLaw
from hmmflow.demand import Demand
from hmmflow.flow.model import FlowModel, State
from hmmflow.quantities import Quantity, as_fields
from hmmflow.workflow.run.job import Job


def with_flow(
    result: dict[str, Any],
    job: Job,
    model: FlowModel[State],
    state: State,
    law: StressLaw,
    review: Demand,
) -> tuple[dict[str, Any], Sequence[Quantity]]:
    """The summary of the law with the solved flow added, and that flow's quantities."""
    solved_with = model.regularised(state, law)
    quantities = model.outputs(state, solved_with)
    flow, closure = as_fields(quantities), result["closure"]
    if review.rates and (held := review.rates.held_stress) is not None:
        closure["notes"].append(
            f"The fluid does not yield, and stays at rest: its stress reaches {held:.3g}, and its "
            f"yield stress is {law.yield_stress:.3g}."
        )
    warnings = [*result["warnings"], *model.warnings(state, solved_with, review.rates)]
    if (target := review.quantity) and job.case.flow and (tolerance := job.case.flow.tolerance):
        error, allowed = math.hypot(*target.changes), target.allowed_error
        half_width = flow["half_width"] = tolerance * error / allowed if allowed else math.inf
        if half_width > tolerance * (1 + 1e-6):
            remedy = "Raise closure.budget" if job.is_molecular else "Only better data can help"
            if "audit" in closure:
                remedy = "With memory, the model's misfit can set that limit: see closure.audit"
            if job.is_molecular:
                closure["stopped_by"] = "budget"
            warnings.append(
                f"flow.quantity is known to ±{half_width:.2%}, short of flow.tolerance "
                f"({tolerance:.2%}). {remedy}."
            )
    return result | {"flow": flow, "warnings": list(dict.fromkeys(warnings))}, quantities
