"""What a finished run says of its flow: the JSON field `flow`, and its warnings."""

from __future__ import annotations

from typing import Any

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.measure.data import Data
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.workflow.diagnostics import (
    assumptions,
    driving,
    heat,
    mesh_error,
    slow_flow,
    stability,
)
from hmmflow.workflow.phases.law_summary import of_law
from hmmflow.workflow.phases.solving import FlowRun
from hmmflow.workflow.phases.training import Trainer
from hmmflow.workflow.run.job import Job


def of_flow(
    job: Job, source: Trainer | StressLaw, run: FlowRun, solution: FlowSolution
) -> dict[str, Any]:
    result, settings = of_law(job, source), job.case.flow
    data = source.data if isinstance(source, Trainer) else Data()
    unmet = assumptions.warnings(job.case.fluid, data, run.law, solution)
    result["warnings"] = list(dict.fromkeys([*result["warnings"], *unmet]))
    if getattr(job.case.fluid, "dimension", solution.dimension) < solution.dimension:
        result["warnings"].append(
            "This 3D flow uses the law of a 2D fluid, which is another material than the same "
            "particles in 3D. Use a 3D fluid, or a plane flow."
        )
    result["flow"] = {
        "steady": solution.steady,
        "time": solution.time,
        "max_rate": solution.max_rate,
        "extrapolated_fraction": solution.extrapolated_fraction,
        "non_shear_fraction": solution.non_shear_fraction,
        "forces": solution.forces,
        "forces_error": solution.force_errors
        or dict.fromkeys(solution.forces, [None] * solution.dimension),
        "flow_rates": solution.flow_rates,
        "flow_rates_error": solution.flow_rate_errors or dict.fromkeys(solution.flow_rates),
    }
    assert settings is not None
    if solution.weissenberg is not None:
        result["flow"]["weissenberg"] = solution.weissenberg
    result["flow"] |= settings.measures(solution)
    evaluated = run.evaluated()
    if isinstance(source, Trainer) and settings.tolerance is None:
        points = evaluated.reduced_rates, evaluated.dissipation
        stated = result["closure"]["half_width"]
        result["warnings"] += slow_flow.warnings(job.case.closure, run.law, stated, *points)
    of_heat, about_heat = heat.of_flow(job, data, evaluated, run.at_extremes(), solution, run.law)
    result["flow"] |= of_heat
    result["warnings"] += about_heat
    result["warnings"] += driving.warnings(job, evaluated)
    result["warnings"] += stability.warnings(settings, evaluated)
    result["flow"] |= mesh_error.fields(solution, run.mesh_assessment())
    result["warnings"] += mesh_error.warnings(settings, solution, run.mesh_assessment())
    if settings.output_interval:
        result["flow"]["history"] = run.history()
    if settings.tolerance is not None:
        half_width = run.quantity_half_width()
        result["flow"]["half_width"] = half_width
        if half_width > settings.tolerance * (1 + 1e-6):
            remedy = "Raise closure.budget" if job.is_molecular else "Only better data can help"
            if "audit" in result["closure"]:
                remedy = "With memory, the model's misfit can set that limit: see closure.audit"
            if job.is_molecular:
                result["closure"]["stopped_by"] = "budget"
            result["warnings"].append(
                f"flow.quantity is known to ±{half_width:.2%}, short of flow.tolerance "
                f"({settings.tolerance:.2%}). {remedy}."
            )
    return result
