"""Sampling a fluid whose stress does not relax at rest, whichever engine runs it."""

from __future__ import annotations

import logging
from dataclasses import replace

from hmmflow.closure.fit.arrested import may_be_loading
from hmmflow.closure.measure.arrest import (
    RELAXING_STRAIN,
    by_strain,
    loading_warning,
    relaxing_strain,
)
from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine.costs import Costs
from hmmflow.closure.refine.refiner import Refiner
from hmmflow.conditions import REST, Condition
from hmmflow.engine import Plan
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.sampler import Sampler

logger = logging.getLogger(__name__)

_AGEING = (
    "At rate 0 the stress does not relax, but only jumps, as in a glass that ages. Its Green-Kubo "
    "integral is no viscosity."
)


class ArrestedSystem(System):
    """The same trajectories, with their relaxation and their length counted in strain."""

    @classmethod
    def of(cls, system: System) -> ArrestedSystem:
        return cls(system.case, system.stored_as)

    def plan(self, condition: Condition) -> Plan:
        return by_strain(condition, super().plan(condition))

    def refiner(self) -> Refiner:
        return replace(super().refiner(), is_arrested=True)


def forget_measurements(controller: Controller) -> None:
    """The controller keeps what it has measured, but a new plan averages other blocks."""
    controller.measured.clear()


def with_enough_strain(
    job: Job, controller: Controller, sampler: Sampler, data: Data
) -> tuple[Sampler, Data]:
    """The data of `hmmflow sample`, lengthened by strain if the fluid turns out to be arrested.

    A sample at rest decides that. If the user has fixed the times, or the budget does not pay for
    the strain, the samples keep their length and get a warning.
    """
    system, md = job.system, job.case.md
    found = data.measurements
    short = [c for c in found if 0 < relaxing_strain(c, system.plan(c)) < RELAXING_STRAIN]
    if data.failures or not short:
        return sampler, data
    is_suspect = any(may_be_loading(found[c], system.plan(c)) for c in short)
    if not (is_suspect or (REST in found and found[REST].held_stress)):
        return sampler, data
    at_rest = sampler.gather([Costs(system.plan, md.replicas).first_request(REST)]).measurements
    if not (REST in at_rest and at_rest[REST].may_hold_stress):
        return sampler, data
    arrested = ArrestedSystem.of(system)
    costs = Costs(arrested.plan, md.replicas)
    requests = [costs.first_request(each) for each in found]
    is_fixed = md.relax_time is not None or md.sample_time is not None
    if is_fixed or sum(map(costs.of, requests)) > arrested.refiner().budget:
        warned = {
            c: replace(found[c], warnings=(loading_warning(c, system.plan(c), found[c].blocks),))
            for c in short
        }
        return sampler, data.merged(Data(warned))
    logger.info("The stress does not relax at rest, so the samples go on, and relax by strain")
    forget_measurements(controller)
    sampler = Sampler(controller, arrested)
    data = sampler.gather(requests)
    if (rest := data.measurements.get(REST)) and not rest.held_stress:  # which has its own warning
        data = data.merged(Data({REST: replace(rest, warnings=(_AGEING, *rest.warnings))}))
    return sampler, data
