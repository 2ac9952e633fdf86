"""What a case will cost, from a short timing of its engine."""

from __future__ import annotations

import time
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hmmflow.case.fluids.base import GivenFluid
from hmmflow.closure.statistics import Z95
from hmmflow.engine import Engine
from hmmflow.wording import core_time
from hmmflow.workflow.job import Job

_TIMING_SECONDS = 1.0
_GREEN_KUBO_BLOCKS = 0.45
"""Blocks at rest that give the viscosity a relative variance of one: measured for WCA spheres."""
_RECORD_BYTES = 12 * 4096
"""What a sample's files and folders occupy when they are nearly empty."""


@dataclass(frozen=True)
class Timing:
    seconds_per_particle_step: float
    viscosity: float
    state_bytes: int
    block_bytes: int


def estimate(job: Job) -> dict[str, Any]:
    """The JSON of `hmmflow check`. The cost is the offline phase's, good to a factor of about 3."""
    case = job.case
    if isinstance(case.fluid, GivenFluid):
        notes = [*case.fluid.describe(), "This fluid needs no MD and no cluster."]
        return {"status": "valid", "core_hours": 0, "disk_bytes": 0, "notes": notes, "warnings": []}
    engine, closure = job.system.engine, case.closure
    timing = time_engine(engine, closure.trained_rate)
    refiner = closure.refiner(engine.plan, case.md.replicas)
    first = refiner.first_requests(closure.offline_goal())
    block_cost = engine.plan(closure.lowest_rate).particle_steps
    first_steps = sum(refiner.costs.first(request.rate) for request in first)
    steps = min(first_steps + _precision_blocks(job, timing.viscosity) * block_cost, refiner.budget)
    hours = steps * timing.seconds_per_particle_step / 3600
    samples = 2 * len(first) * case.md.replicas
    disk = samples * (timing.state_bytes + _RECORD_BYTES) + steps / block_cost * timing.block_bytes
    cost, most = core_time(hours), refiner.budget * timing.seconds_per_particle_step / 3600
    notes = [
        f"MD runs at {1e9 * timing.seconds_per_particle_step:.3g} ns per particle step here.",
        f"Training to rate {closure.trained_rate:g} takes roughly {cost} and {disk / 1e6:,.1f} MB.",
        f"closure.budget caps all MD, on demand too, at {core_time(most)}.",
    ]
    return {
        "status": "valid",
        "core_hours": hours,
        "disk_bytes": round(disk),
        "notes": notes,
        "warnings": job.system.fluid.cautions(case.md, closure),
    }


def time_engine(engine: Engine, rate: float) -> Timing:
    """Run one sample for a second or so."""
    random = np.random.default_rng(0)
    state, block = engine.advance(engine.start(rate, random), rate, random)  # may compile
    stresses: list[float] = []
    started = time.perf_counter()
    while not stresses or time.perf_counter() - started < _TIMING_SECONDS:
        state, block = engine.advance(state, rate, random)
        stresses.append(block.stress[0, 1])
    seconds = (time.perf_counter() - started) / len(stresses)
    return Timing(
        seconds / engine.plan(rate).particle_steps,
        abs(float(np.mean(stresses[len(stresses) // 2 :]))) / rate,
        sum(np.asarray(part).nbytes for part in state.values()),
        sum(8 * np.size(getattr(block, each.name)) for each in fields(block)),
    )


def _precision_blocks(job: Job, viscosity: float) -> float:
    """Blocks to reach the tolerance at the lowest rate: by var η = 2ηkT/(V t γ̇²), or at rest."""
    closure = job.case.closure
    rate, plan = closure.lowest_rate, job.system.engine.plan(closure.lowest_rate)
    blocks = 2 * plan.thermal_energy / (viscosity * plan.volume * rate**2 * plan.block_time)
    if closure.green_kubo:
        blocks = min(blocks, _GREEN_KUBO_BLOCKS)
    return blocks * (Z95 / closure.tolerance) ** 2
