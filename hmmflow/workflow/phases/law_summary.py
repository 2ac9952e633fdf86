"""What a finished run says of its law: the JSON field `closure`, and its warnings."""

from __future__ import annotations

from typing import Any

from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.fit.states import unusable
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.summary import summarize
from hmmflow.closure.measure.arrest import RELAXING_STRAIN
from hmmflow.closure.measure.checks import spanning_warning
from hmmflow.closure.measure.data import Data
from hmmflow.conditions import REST
from hmmflow.workflow.diagnostics import assumptions
from hmmflow.workflow.phases.training import Trainer
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.relative_viscosity import relative_viscosity

_LISTED_SAMPLES = 3


def sample_warnings(job: Job, data: Data) -> list[str]:
    """The warnings about the fluid's settings, and about these samples."""
    fluid = job.system.fluid
    return [*fluid.cautions(job.case.md, job.case.closure), *_remarks(job, data)]


def _remarks(job: Job, data: Data) -> list[str]:
    ended = unusable(data.of("state"))  # the law's ending tells of those that matter
    measured = [each for c, each in data.measurements.items() if c not in ended]
    found = [text for each in measured for text in each.warnings]
    spanning = [
        f"{text} {job.system.fluid.box_advice(along_flow=each.condition.is_shear)}."
        for each in sorted(measured, key=lambda each: -each.spanning)
        if (text := spanning_warning(each.condition, each.spanning))
    ]
    if len(spanning) > _LISTED_SAMPLES:
        spanning = [f"{spanning[0]} Fewer do so in {len(spanning) - 1} other samples."]
    return list(dict.fromkeys([*found, *spanning]))


def of_fluid(job: Job) -> dict[str, Any]:
    """The JSON field `fluid`, of a molecular one."""
    return {"fluid": {**job.findings, "notes": job.system.fluid.notes()}}


def of_given_law(job: Job) -> dict[str, Any]:
    fluid = job.case.fluid
    assert isinstance(fluid, GivenFluid)
    closure = {"rates": [], **rheology_fields(job.given_law), "notes": fluid.describe()}
    closure |= relative_viscosity(None, None, {})
    return {"closure": closure, "warnings": fluid.cautions()}


def of_law(job: Job, source: Trainer) -> dict[str, Any]:
    data, goal, (fields, warnings) = source.data, source.goal, source.outcome()
    rates = [each.rate for each in data.of("shear").measurements]
    closure: dict[str, Any] = {"rates": rates, **rheology_fields(source.law), "notes": [], **fields}
    at_rest = closure["zero_shear_viscosity"], closure["zero_shear_viscosity_error"]
    closure |= relative_viscosity(*at_rest, job.findings)
    if goal.is_slow and goal.has_tolerance and goal.rates:
        closure["notes"].append(
            f"The flow's rates reach {goal.rates.highest:.2g}, far below closure.min_rate. The "
            "tolerance and the half-width are for those rates, and the law is less precise above."
        )
    if source.ledger.is_arrested:
        closure["notes"].append(_arrest_note(source.law))
        data = source.fitted
    if source.law.yield_stress:  # that its stress does not relax is then a result, and no fault
        data = data.only(lambda condition: condition != REST)
    # Samples that are faster than the flow matter to it only through the fit.
    faster = _remarks(job, data.only(lambda condition: not goal.reaches(condition)))
    closure["notes"] += [f"Above the flow's rates: {text}" for text in faster]
    warnings += sample_warnings(job, data.only(goal.reaches))
    warnings += assumptions.warnings(job.case.fluid, data, source.law, rates=goal.rates)
    return {"closure": closure, "warnings": list(dict.fromkeys(warnings)), **of_fluid(job)}


def _arrest_note(law: StressLaw) -> str:
    how = f"Sheared samples relax for a strain of {RELAXING_STRAIN:g}."
    if not law.least_rate:
        return f"At first the stress did not relax at rest. {how}"
    kind = "No yield stress shows in"
    if law.yield_stress:
        kind = "The yield stress is extrapolated from"
    return (
        f"The stress does not relax at rest, so the law uses no Green-Kubo viscosity. {how} "
        f"{kind} the samples, which reach down to rate {law.least_rate:.3g}."
    )


def rheology_fields(law: StressLaw) -> dict[str, Any]:
    rheology = summarize(law)
    at_rest, yielding = rheology.zero_shear_viscosity, rheology.yield_stress
    return {
        "valid_rate": law.valid_rate,
        "zero_shear_viscosity": at_rest.value if at_rest else None,
        "zero_shear_viscosity_error": at_rest.error if at_rest else None,
        "thinning_rate": rheology.thinning_rate,
        "power_law_index": rheology.power_law_index,
        "yield_stress": yielding.value if yielding else None,
        "yield_stress_error": yielding.error if yielding else None,
    }
