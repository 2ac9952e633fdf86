"""What a case will cost, from a short timing of its engine."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from hmmflow.case.flow.base import Flow
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.refiner import Refiner
from hmmflow.conditions import Condition
from hmmflow.engine import Plan
from hmmflow.machine import memory_limit
from hmmflow.wording import core_time
from hmmflow.workflow import footprint
from hmmflow.workflow.footprint import TYPICAL_RERUNS
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.pool_advice import expected_workers
from hmmflow.workflow.timing import time_engine

_OF_MEMORY = "If the fluid has memory, learning and auditing that takes a few times as much again."
_OF_STATES = "The states that a flow visits are sampled on demand, for a few times as much again."
_OF_A_GUESS = "The fluid is yet to be prepared, so its density, rates and cost here are guesses."
_GREEN_KUBO_RELAXATIONS = 0.35
"""The time at rest that gives the viscosity a relative variance of one, over that for which a
sample relaxes: measured for WCA spheres."""


def estimate(job: Job) -> dict[str, Any]:
    """The JSON of `hmmflow check`. The MD's cost is roughly the offline phase's."""
    fluid = job.case.fluid
    found = _of_given_fluid(job, fluid) if isinstance(fluid, GivenFluid) else _of_training(job)
    found = footprint.with_files(found, [job])
    if (flow := job.case.flow) is None or job.command != "run":
        return found
    if isinstance(flow, Flow):
        return _with_flow(found, job, flow)
    return found | {"notes": [*flow.notes(), *found["notes"]]}


def _with_flow(found: dict[str, Any], job: Job, flow: Flow) -> dict[str, Any]:
    from hmmflow.flow.cost import Size, peak_bytes
    from hmmflow.flow.results.error_directions import MOST_DIRECTIONS
    from hmmflow.flow.solvers.duration import predicted_seconds, step_seconds

    size, peak = Size.of(job.domain.problem), peak_bytes(job.domain)
    if flow.can_refine and flow.solver != "semi-implicit":
        law = job.given_law if isinstance(job.case.fluid, GivenFluid) else None
        seconds = predicted_seconds(job.domain, law)
        pace = f"roughly {_duration(seconds)}"
    else:
        seconds, pace = None, f"roughly {_duration(step_seconds(job.domain))} a time step at most"
    method = "multigrid iteration" if size.is_iterated else "the direct solver"
    note = (
        f"The flow has {size.unknowns:,} unknowns, for {method}: about "
        f"{peak / 2**30:.2g} GiB of memory and {pace} on the cores here"
        f"{', before any refinement' if flow.refinement_tolerance else ''}."
    )
    if flow.end_time and (job.is_molecular or job.given_law.error_count):
        step = _duration((1 + TYPICAL_RERUNS) * step_seconds(job.domain))
        note += (
            f" Its error bars solve it again about {TYPICAL_RERUNS} times, and "
            f"{MOST_DIRECTIONS + 1} at most, which makes roughly {step} a time step."
        )
    fields = {
        "unknowns": size.unknowns,
        "linear_solver": "iterative" if size.is_iterated else "direct",
        "memory_bytes": peak,
        "seconds": seconds,
    }
    notes, warnings = [*flow.notes(), note, *found["notes"]], list(found["warnings"])
    if peak > (limit := memory_limit()).size:
        warnings.append(
            f"The flow's factors may not fit: {limit.holder} has {limit.size / 2**30:.3g} GiB. "
            "Use fewer cells or a lower flow.degree, or more memory."
        )
    return found | {"flow": fields, "notes": notes, "warnings": warnings}


def _duration(seconds: float) -> str:
    value, unit = (seconds, "s") if seconds < 100 else (seconds / 60, "minutes")
    return f"{float(f'{value:.2g}'):g} {unit}"


def _of_given_fluid(job: Job, fluid: GivenFluid) -> dict[str, Any]:
    _ = job.given_law  # whose fit the notes tell of
    notes = [*fluid.describe(), "This fluid needs no MD and no cluster."]
    found = {"notes": notes, "warnings": fluid.cautions()}
    return {"status": "valid", "core_hours": 0, "disk_bytes": 0, **found}


def _of_training(job: Job) -> dict[str, Any]:
    """The cost of the offline phase: its first round, then the tolerance at the lowest rate."""
    closure, fluid = job.case.closure, job.system.fluid
    timing = time_engine(job.system.engine, closure.trained_rate)
    refiner, first = job.system.refiner(), job.first_requests()
    plan = refiner.costs.plan(Condition(refiner.min_rate))
    in_shear, at_rest = _steps_for_tolerance(refiner, plan, timing.viscosity)
    wanted = sum(map(refiner.costs.of, first)) + min(in_shear, at_rest)
    steps = min(wanted, refiner.budget)

    hours = steps * timing.seconds_per_particle_step / 3600
    budget_hours = refiner.budget * timing.seconds_per_particle_step / 3600
    samples = footprint.expected_samples(job)
    series_bytes = steps / plan.particle_steps * timing.block_bytes
    disk_bytes = round(samples * (timing.state_bytes + footprint.SAMPLE_BYTES) + series_bytes)

    notes = list(fluid.notes())
    if job.system.awaits_preparation:
        notes.append(_OF_A_GUESS)
    kernel = fluid.kernel()
    where = f"here, with {kernel}" if kernel else "here"
    notes += [
        f"A particle step takes {1e9 * timing.seconds_per_particle_step:.3g} ns {where}.",
        f"Training to rate {closure.trained_rate:g} takes roughly {core_time(hours)} and "
        f"{disk_bytes / 1e6:,.1f} MB.",
        f"closure.budget caps all MD, on demand too, at {core_time(budget_hours)}.",
        expected_workers(refiner, first),
    ]
    if closure.state:
        notes.append(_OF_STATES)
    if closure.memory:
        notes.append(_OF_MEMORY)
    warnings = [*fluid.cautions(job.case.md, closure), *_budget_warnings(refiner, in_shear, wanted)]
    found = {"particle_steps": round(steps), "notes": notes, "warnings": warnings}
    return {"status": "valid", "core_hours": hours, "disk_bytes": disk_bytes, **found}


def _steps_for_tolerance(refiner: Refiner, plan: Plan, viscosity: float) -> tuple[float, float]:
    """The particle steps that reach the tolerance: by shear at the lowest rate, and at rest.

    Each is scaled from the blocks that give the viscosity a relative variance of 1. In shear, those
    follow from var η = 2 η kT / (V t γ̇²).
    """
    signal = viscosity * plan.volume * refiner.min_rate**2
    in_shear = 2 * plan.thermal_energy / signal / plan.block_time if signal else math.inf
    relax_blocks = max(plan.relax_blocks, 2)
    at_rest = _GREEN_KUBO_RELAXATIONS * relax_blocks if refiner.green_kubo else math.inf
    factor = (Z95 / refiner.tolerance) ** 2
    return in_shear * plan.particle_steps * factor, at_rest * plan.particle_steps * factor


def _budget_warnings(refiner: Refiner, shear_steps: float, wanted_steps: float) -> Iterator[str]:
    if refiner.green_kubo and shear_steps > 10 * refiner.budget:
        yield (
            f"Shear rate {refiner.min_rate:g} is too low to resolve directly: noise hides "
            "its stress. The law there will rest on the Green-Kubo viscosity at rest. If the "
            "fluid may thin at such rates, raise closure.min_rate."
        )
    if wanted_steps > refiner.budget:
        yield (
            f"closure.tolerance needs roughly {wanted_steps:.1e} particle steps, so "
            f"training will stop at the budget of {refiner.budget:.1e}. Raise "
            "closure.budget, or the tolerance."
        )
