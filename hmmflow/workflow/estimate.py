"""What a case will cost, from a short timing of its engine."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hmmflow.case.flow.base import Flow
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.refiner import Refiner
from hmmflow.conditions import Condition
from hmmflow.engine import Plan
from hmmflow.machine import memory_limit
from hmmflow.wording import core_time
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.pool_advice import expected_workers
from hmmflow.workflow.timing import Timing, time_engine

_OF_MEMORY = "If the fluid has memory, learning and auditing that takes a few times as much again."
_OF_STATES = "The states that a flow visits are sampled on demand, for a few times as much again."
_OF_A_GUESS = "The fluid is yet to be prepared, so its density, rates and cost here are guesses."
TYPICAL_RERUNS = 6
"""The passes for an unsteady flow's error bars. Small channels take 4 to 13."""
_GREEN_KUBO_RELAXATIONS = 0.35
"""The time at rest that gives the viscosity a relative variance of one, over that for which a
sample relaxes: measured for WCA spheres."""
_RECORD_BYTES = 13 * 4096
"""What a sample's files and folders occupy when they are nearly empty."""


def estimate(job: Job) -> dict[str, Any]:
    """The JSON of `hmmflow check`. The MD's cost is roughly the offline phase's."""
    found = _of_fluid(job)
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


def _of_fluid(job: Job) -> dict[str, Any]:
    case = job.case
    if isinstance(case.fluid, GivenFluid):
        _ = job.given_law  # whose fit the notes tell of
        notes = [*case.fluid.describe(), "This fluid needs no MD and no cluster."]
        found = {"notes": notes, "warnings": case.fluid.cautions()}
        return {"status": "valid", "core_hours": 0, "disk_bytes": 0, **found}
    training = _Training(job, time_engine(job.system.engine, case.closure.trained_rate))
    notes = job.system.fluid.notes()
    if job.system.awaits_preparation:
        notes = [*notes, _OF_A_GUESS]
    return {
        "status": "valid",
        "core_hours": training.hours(training.steps),
        "disk_bytes": training.disk_bytes,
        "notes": [*notes, *training.notes()],
        "warnings": [*job.system.fluid.cautions(case.md, case.closure), *training.cautions()],
    }


@dataclass(frozen=True)
class _Training:
    """The cost of the offline phase: its first round, then the tolerance at the lowest rate."""

    job: Job
    timing: Timing

    @cached_property
    def refiner(self) -> Refiner:
        return self.job.system.refiner()

    @cached_property
    def plan(self) -> Plan:
        return self.refiner.costs.plan(Condition(self.refiner.min_rate))

    @property
    def direct_steps(self) -> float:
        """The particle steps that shear alone needs, from var η = 2 η kT / (V t γ̇²)."""
        signal = self.timing.viscosity * self.plan.volume * self.refiner.min_rate**2
        duration = 2 * self.plan.thermal_energy / signal if signal else math.inf
        return self._steps(duration / self.plan.block_time)

    @property
    def wanted_steps(self) -> float:
        blocks = _GREEN_KUBO_RELAXATIONS * max(self.plan.relax_blocks, 2)
        at_rest = self._steps(blocks) if self.refiner.green_kubo else math.inf
        first = sum(map(self.refiner.costs.of, self.job.first_requests()))
        return first + min(self.direct_steps, at_rest)

    @property
    def steps(self) -> float:
        return min(self.wanted_steps, self.refiner.budget)

    @property
    def disk_bytes(self) -> int:
        samples = 2 * sum(each.replicas for each in self.job.first_requests())
        series = self.steps / self.plan.particle_steps * self.timing.block_bytes
        return round(samples * (self.timing.state_bytes + _RECORD_BYTES) + series)

    def hours(self, particle_steps: float) -> float:
        return particle_steps * self.timing.seconds_per_particle_step / 3600

    def notes(self) -> list[str]:
        cost, most = (core_time(self.hours(steps)) for steps in (self.steps, self.refiner.budget))
        kernel = self.job.system.fluid.kernel()
        where = f"here, with {kernel}" if kernel else "here"
        notes = [
            f"A particle step takes {1e9 * self.timing.seconds_per_particle_step:.3g} ns {where}.",
            f"Training to rate {self.job.case.closure.trained_rate:g} takes roughly {cost} and "
            f"{self.disk_bytes / 1e6:,.1f} MB.",
            f"closure.budget caps all MD, on demand too, at {most}.",
            expected_workers(self.refiner, self.job.first_requests()),
        ]
        if self.job.case.closure.state:
            notes.append(_OF_STATES)
        if self.job.case.closure.memory:
            notes.append(_OF_MEMORY)
        return notes

    def cautions(self) -> Iterator[str]:
        if self.refiner.green_kubo and self.direct_steps > 10 * self.refiner.budget:
            yield (
                f"Shear rate {self.refiner.min_rate:g} is too low to resolve directly: noise hides "
                "its stress. The law there will rest on the Green-Kubo viscosity at rest. If the "
                "fluid may thin at such rates, raise closure.min_rate."
            )
        if self.wanted_steps > self.refiner.budget:
            yield (
                f"closure.tolerance needs roughly {self.wanted_steps:.1e} particle steps, so "
                f"training will stop at the budget of {self.refiner.budget:.1e}. Raise "
                "closure.budget, or the tolerance."
            )

    def _steps(self, blocks: float) -> float:
        """The particle steps for the tolerance, if these blocks give a relative variance of 1."""
        return blocks * self.plan.particle_steps * (Z95 / self.refiner.tolerance) ** 2
