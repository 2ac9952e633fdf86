"""What a finished run says of its law: the JSON field `closure`, and its warnings."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.fit.states import unusable
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.summary import summarize
from hmmflow.closure.measure.checks import spanning_warning
from hmmflow.closure.measure.data import Data
from hmmflow.workflow.diagnostics import assumptions
from hmmflow.workflow.phases import memory
from hmmflow.workflow.phases.training import Trainer
from hmmflow.workflow.run.job import Job

_LISTED_SAMPLES = 3


def sample_warnings(job: Job, data: Data) -> list[str]:
    fluid = job.system.fluid
    ended = unusable(data.of("state"))  # the law's ending tells of those that matter
    measured = [each for c, each in data.measurements.items() if c not in ended]
    found = [text for each in measured for text in each.warnings]
    spanning = [
        f"{text} {fluid.box_advice(along_flow=each.condition.is_shear)}."
        for each in sorted(measured, key=lambda each: -each.spanning)
        if (text := spanning_warning(each.condition, each.spanning))
    ]
    if len(spanning) > _LISTED_SAMPLES:
        spanning = [f"{spanning[0]} Fewer do so in {len(spanning) - 1} other samples."]
    return [*fluid.cautions(job.case.md, job.case.closure), *dict.fromkeys([*found, *spanning])]


def of_fluid(job: Job) -> dict[str, Any]:
    """The JSON field `fluid`, of a molecular one."""
    return {"fluid": {**job.findings, "notes": job.system.fluid.notes()}}


def of_law(job: Job, source: Trainer | StressLaw) -> dict[str, Any]:
    if not isinstance(source, Trainer):
        fluid = job.case.fluid
        assert isinstance(fluid, GivenFluid)
        closure = {"rates": [], **_rheology(source), "notes": fluid.describe()}
        return {"closure": closure, "warnings": fluid.cautions()}
    data, ending = source.data, source.ending()
    closure = {
        "rates": [each.rate for each in data.of("shear").measurements],
        **_rheology(source.law),
        "notes": [],
        "rounds": len(source.ledger.rounds),
        "parallelism": source.parallelism(),
        "stopped_by": ending.reason,
        "half_width": ending.half_width,
    }
    if job.case.closure.memory:
        closure |= memory.fields(source)
    if job.case.closure.state:
        closure["states"] = _states(source)
    warnings = [
        *memory.warnings(source, job.case.closure.tolerance),
        *ending.warnings,
        *source.pool_warnings(),
        *sample_warnings(job, data),
        *assumptions.warnings(job.case.fluid, data, source.law),
    ]
    return {"closure": closure, "warnings": list(dict.fromkeys(warnings)), **of_fluid(job)}


def _states(trainer: Trainer) -> dict[str, Any]:
    """The JSON field `closure.states`."""
    states, known = trainer.law.states, trainer.state_precision()
    assert states is not None
    step = 1e-5 * states.scales[0]
    fluid = states.at(states.temperature + np.array([-step, 0, step]), np.zeros(3))
    sampled = sorted({each.state for each in trainer.data.of("state").measurements if each.state})
    return {
        "temperature": states.temperature,
        "density": states.density,
        "pressure": states.pressure,
        "conductivity": float(fluid.conductivity[1]),
        "heat_capacity": float(fluid.heat[2] - fluid.heat[0]) / (2 * step),
        "sampled": [each._asdict() for each in sampled],
        "half_width": known.viscosity,
        "conductivity_half_width": known.conductivity,
    }


def _rheology(law: StressLaw) -> dict[str, Any]:
    rheology = summarize(law)
    at_rest = rheology.zero_shear_viscosity
    return {
        "valid_rate": law.valid_rate,
        "zero_shear_viscosity": at_rest.value if at_rest else None,
        "zero_shear_viscosity_error": at_rest.error if at_rest else None,
        "thinning_rate": rheology.thinning_rate,
        "power_law_index": rheology.power_law_index,
    }
