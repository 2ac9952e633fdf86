"""Refining a stress law from MD, in rounds that the ledger records."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from hmmflow.closure.laws.base import StressLaw, modes_of
from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine import audit
from hmmflow.closure.refine.auditor import Auditor, with_verdict
from hmmflow.closure.refine.costs import Request
from hmmflow.closure.refine.goal import Goal
from hmmflow.closure.refine.width import parallelism
from hmmflow.conditions import Region, listed_conditions
from hmmflow.demand import Demand, Outcome, PathTracer
from hmmflow.records import Record
from hmmflow.workflow.phases.arrest import ArrestedSystem, forget_measurements
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.ledger import Ledger, Round
from hmmflow.workflow.run.pool_advice import expected_workers, narrow_pool_warning
from hmmflow.workflow.run.progress import Phase
from hmmflow.workflow.run.rheometer import rheometer
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.sampler import Sampler

logger = logging.getLogger(__name__)


class Trainer:
    """The law is a function of the ledger alone, so restoring a ledger restores the law."""

    law: StressLaw

    def __init__(self, controller: Controller, system: System, *, whole_law: bool) -> None:
        """With `whole_law` false, only the precision of the flow's quantity is pursued."""
        self._controller, self._system = controller, system
        self._sampler = Sampler(controller, system)
        self._refiner, self._fluid, self._whole_law = system.refiner(), system.fluid, whole_law
        self._reviewed: dict[str, Any] = {}
        self.ledger = Ledger(system.case.closure.offline_goal().region)
        self.data = Data()

    @property
    def goal(self) -> Goal:
        """The ledger's, with the rates, states and paths of the flow that was last reviewed."""
        return self._goal(**self._reviewed)

    def train(self, typical_rate: Callable[[StressLaw], float] | None = None) -> None:
        """The offline phase, or what is left of it.

        `typical_rate` estimates the shear rate of the flow that is to follow. If that is far below
        the trained range, precision waits until the flow has told its rates.
        """
        if not self.ledger.rounds:
            first = self._refiner.first_requests(self._goal())
            if not self._controller.title:  # a study's points share the pool
                logger.info("%s", expected_workers(self._refiner, first))
            self._sample(first, "offline")
        is_undecided = len(self.ledger.rounds) == 1
        if typical_rate and is_undecided and self._refiner.is_slow(typical_rate(self.law)):
            reached = Region(min(self.ledger.goal.max_rate, self.law.valid_rate))
            self._record(goal=reached, is_slow=True)
        self._refine(self._goal(), "offline")

    def restore(self, ledger: Ledger) -> None:
        """Take up a stored ledger, computing whatever it lists and the store lacks."""
        self.ledger = ledger
        if ledger.is_arrested:
            self._relax_by_strain()
        self._controller.progress.phase = "offline"
        self._controller.progress.round = len(ledger.rounds)
        self._fit(Data({}, ledger.failures).merged(self._sampler.gather(ledger.requests())))

    def satisfy(self, demand: Demand, before_sampling: Callable[[], None]) -> Outcome:
        """Order the MD for the first part of a flow's demand that the law lacks, and wait for it.

        The rest of the demand is then out of date, since the new law moves the flow.
        """
        modes, kind = modes_of(self.law), self._kind
        self._reviewed = {"visits": demand.visits, "rates": demand.rates} if demand.rates else {}
        if self._cover(demand.region, before_sampling) or self._sharpen(demand, before_sampling):
            return Outcome.CONTINUE if self._kind == kind else Outcome.RESTART
        if modes and demand.path_lines:
            before_sampling()
            return self._audit(demand.path_lines)
        return Outcome.UNCHANGED

    def path_interval(self) -> float:
        """The time between the points of a path line. Only a law with memory has one."""
        auditor = self._auditor()
        assert auditor is not None
        return auditor.path_interval

    def anticipate_flow(self) -> None:
        """While the flow is solved, let idle workers sample the next rung above the law."""
        if self._refiner.parallel_samples and not self.ledger.is_slow:
            self._sampler.run_ahead(self._refiner.likely_extension(self.law, self.data))

    def outcome(self) -> tuple[dict[str, Any], list[str]]:
        """How the training ended: JSON fields of `closure`, and warnings."""
        refiner, audits = self._refiner, self.ledger.audits
        now = self.law, self.fitted, self.goal
        ending, rounds = refiner.ending(*now), [each.requests for each in self.ledger.rounds]
        fields = {
            "rounds": len(rounds),
            "parallelism": parallelism(rounds, refiner.costs),
            "stopped_by": ending.reason,
            "half_width": ending.half_width,
            **refiner.fields(*now),
        }
        warnings = [*ending.warnings, *narrow_pool_warning(refiner, rounds)]
        if audits and (auditor := self._auditor()):
            fields["audit"] = auditor.fields(audits, self.data)
            warnings += auditor.warnings(audits[-1], self._fluid.box_advice())
        return fields, warnings

    @property
    def fitted(self) -> Data:
        """The samples that the law rests on."""
        return self._refiner.usable(self.data.only(self.ledger.is_fitted))

    @property
    def _kind(self) -> tuple[Any, bool]:
        """What a flow's state depends on: the law's modes, and whether it has a yield stress."""
        return modes_of(self.law), bool(self.law.yield_stress)

    def _goal(self, **parts: Any) -> Goal:
        ledger = self.ledger
        return Goal(
            ledger.goal, awaits_quantity=not self._whole_law, is_slow=ledger.is_slow, **parts
        )

    def _auditor(self) -> Auditor | None:
        return Auditor.of(self._refiner, self.law, self.fitted, self.goal)

    def _cover(self, region: Region, before_sampling: Callable[[], None]) -> bool:
        """Extend the law over these rates, as far as the fluid allows. True if it changed."""
        if (goal := self.ledger.goal.widened(region, self.law.region)) == self.ledger.goal:
            return False  # it has them, or has already ended short of a goal
        before_sampling()
        if self.law.region.covers(Region(region.max_rate)):
            rate = self._controller.progress.needed_rate = region.planar or region.uniaxial
            logger.info("The flow needs extension at rate %.4g", rate)
        else:
            rate = self._controller.progress.needed_rate = region.max_rate
            logger.info("The flow needs rate %.4g, above the law's %.4g", rate, self.law.valid_rate)
        self._record(goal=goal)
        has_changed = self._refine(self._goal(), "online")
        self.anticipate_flow()
        return has_changed

    def _sharpen(self, demand: Demand, before_sampling: Callable[[], None]) -> bool:
        """Sample for the flow's states, its quantity or its rates. True if the law changed."""
        refiner, visits, quantity = self._refiner, demand.visits, demand.quantity
        now = self.law, self.fitted
        if visits and (requests := refiner.for_visits(*now, self._goal(visits=visits))):
            low, high = visits.outline.min(axis=0), visits.outline.max(axis=0)
            text = (
                "The flow needs temperatures from %.4g to %.4g, and pressures from %+.4g to %+.4g"
            )
            logger.info(text, low[0], high[0], low[1], high[1])
            before_sampling()
            self._sample(requests, "online")
            return True
        goal = self._goal(visits=visits, rates=demand.rates, quantity=quantity)
        plan = refiner.next_requests if quantity else refiner.for_flow_rates
        if not (requests := plan(*now, goal)):
            return False
        before_sampling()
        self._sample(requests, "online")
        if not quantity or quantity.gradient:  # the goal outlasts a refit
            self._refine(goal, "online")
        return True

    def _audit(self, trace: PathTracer) -> Outcome:
        """Judge a law with memory by MD along the flow's path lines.

        The law is then fitted to those replays too, or else its misfit joins its errors.
        """
        earlier = tuple(each for each in self.ledger.audits if each.is_fitted or each.leads)
        # A corrected run inherits its predecessor's last audit, which stands while the law does.
        stands = self.ledger.rounds[-1].phase == "audit" and not earlier[-1].is_fitted
        paths = trace(self.path_interval(), audit.PATH_INTERVALS, len(earlier) - stands)
        if paths is None:
            return Outcome.RESTART
        self._reviewed["paths"] = tuple(map(audit.along, paths))
        if stands:
            return Outcome.UNCHANGED
        auditor = self._auditor()
        assert auditor is not None
        found, replays = auditor.planned(paths)
        self.ledger = replace(self.ledger, audits=(*earlier, found))
        if replays:
            self._sample(replays, "audit")
        found = auditor.judged(self.ledger.audits, replays, self.data)
        if found.misfit is not None:
            text = "Audit: the law misses the MD by %.1f%%, whose noise is %.1f%%"
            logger.info(text, 100 * found.misfit, 100 * found.noise)
        self.ledger = replace(self.ledger, audits=(*earlier, found))
        self._fit(self.data)
        if not found.is_fitted:
            return Outcome.UNCHANGED
        self._refine(self.goal, "online")
        return Outcome.RESTART

    def _refine(self, goal: Goal, phase: Phase) -> bool:
        """Sample until the law meets this goal or its budget. True if there was any round."""
        rounds = len(self.ledger.rounds)
        while requests := self._refiner.next_requests(self.law, self.fitted, goal):
            self._sample(requests, phase)
        return len(self.ledger.rounds) > rounds

    def _sample(self, requests: tuple[Request, ...], phase: Phase) -> None:
        self._record(rounds=(*self.ledger.rounds, Round(phase, requests)))
        progress = self._controller.progress
        progress.phase, progress.round = phase, len(self.ledger.rounds)
        where = listed_conditions([request.condition for request in requests])
        count = sum(request.replicas for request in requests)
        title = self._controller.title
        logger.info("%sRound %d (%s): %d samples %s", title, progress.round, phase, count, where)
        if self._refiner.parallel_samples:
            self._sampler.run_ahead(self._refiner.likely_requests(self.data, requests))
        self._fit(self.data.merged(self._sampler.gather(requests)))

    def _fit(self, data: Data) -> None:
        run, self.data = self._controller.run, data
        if self._refiner.finds_arrest(self.fitted):
            self._sample_as_arrested(data)
            return
        self._sampler.publish(data)
        self.law = law = with_verdict(self._refiner.fit(self.fitted), self.ledger.audits)
        *earlier, last = self.ledger.rounds
        half_width = last.half_width or self._refiner.half_width(law, data, self.goal)
        run["law"].save(law.to_record())
        if modes_of(law):
            run["rheometer"].save(Record({"panels": rheometer(law, data)}))
        last = replace(last, half_width=half_width, valid_rate=law.valid_rate)
        self._record(rounds=(*earlier, last), failures=data.failures)
        title = self._controller.title
        logger.info(
            "%s  law valid to %.4g, within ±%.1f%%", title, law.valid_rate, 100 * half_width
        )

    def _sample_as_arrested(self, data: Data) -> None:
        """Lengthen all samples so far by strain, and measure them again."""
        title = self._controller.title
        logger.info("%s  the stress does not relax, so sheared samples relax by strain", title)
        self._relax_by_strain()
        forget_measurements(self._controller)
        self.ledger = replace(self.ledger, is_arrested=True, is_slow=False, failures=data.failures)
        self._sample(self._refiner.completing(data), self._controller.progress.phase)

    def _relax_by_strain(self) -> None:
        system = ArrestedSystem.of(self._system)
        self._sampler, self._refiner = Sampler(self._controller, system), system.refiner()

    def _record(self, **changes: Any) -> None:
        self.ledger = replace(self.ledger, **changes)
        self.ledger.save(self._controller.run)
