"""Refining a stress law from MD, in rounds that the ledger records."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hmmflow.closure.fit.memory.responses import Driven
from hmmflow.closure.laws.base import StressLaw, modes_of
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine import audit
from hmmflow.closure.refine.costs import Request
from hmmflow.closure.refine.goal import Goal, LinearisedTarget, QuantityTarget
from hmmflow.closure.refine.memory import MemoryRefiner
from hmmflow.closure.refine.refiner import Ending
from hmmflow.closure.refine.states import Precision, StateRefiner
from hmmflow.closure.refine.width import parallelism
from hmmflow.conditions import PathLine, Region, listed_conditions
from hmmflow.demand import Demand, Outcome
from hmmflow.records import Record
from hmmflow.states import Visits
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.ledger import Ledger, Round
from hmmflow.workflow.run.pool_advice import expected_workers, shortfall
from hmmflow.workflow.run.progress import Phase
from hmmflow.workflow.run.rheometer import rheometer
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.sampler import Sampler

logger = logging.getLogger(__name__)

_RANGE_ONLY = QuantityTarget(np.zeros(1), np.zeros(1), math.inf)
"""A precision that any law has, for as long as the flow's sensitivity is unknown."""


class Trainer:
    """The law is a function of the ledger alone, so restoring a ledger restores the law."""

    law: StressLaw

    def __init__(self, controller: Controller, system: System, *, whole_law: bool) -> None:
        """With `whole_law` false, only the precision that the flow asks for is pursued."""
        closure = system.case.closure
        self._controller = controller
        self._sampler = Sampler(controller, system)
        self._refiner = system.refiner()
        self._can_replay, self._is_short_of_budget = "history" in system.deformations, False
        self._paths: tuple[Driven, ...] = ()
        self._quantity: QuantityTarget | LinearisedTarget | None = (
            None if whole_law else _RANGE_ONLY
        )
        self.fluid = system.fluid
        self.ledger = Ledger(closure.offline_goal().region)
        self.data = Data()
        self.visits: Visits | None = None
        """The states of the flow that is being served, for a law with such axes."""

    @property
    def goal(self) -> Goal:
        return Goal(self.ledger.goal, self._quantity, self._paths, self.visits)

    @property
    def _fitted(self) -> Data:
        return self.data.only(self.ledger.is_fitted)

    def train(self) -> None:
        """The offline phase, or what is left of it."""
        if not self.ledger.rounds:
            first = self._refiner.first_requests(self.goal)
            if not self._controller.title:  # a study's points share the pool
                logger.info("%s", expected_workers(self._refiner, first))
            self._sample(first, "offline")
        self._refine("offline")

    def restore(self, ledger: Ledger) -> None:
        """Take up a stored ledger, computing whatever it lists and the store lacks."""
        self.ledger = ledger
        self._controller.progress.phase = "offline"
        self._controller.progress.round = len(ledger.rounds)
        self._fit(Data({}, ledger.failures).merged(self._sampler.gather(ledger.requests())))

    def satisfy(self, demand: Demand, before_sampling: Callable[[], None]) -> Outcome:
        """Order the MD that a flow's demand needs, and wait for it."""
        modes, quantity, has_changed = modes_of(self.law), demand.quantity, False
        self.visits = demand.visits or self.visits
        if self.can_cover(demand.region):
            before_sampling()
            has_changed = self.cover(demand.region)
        if not has_changed and (requests := self.requests_for(demand.visits)):
            before_sampling()
            self.serve(requests)
            has_changed = True
        if not has_changed and quantity:
            before_sampling()
            if quantity.gradient:
                has_changed = self.sharpen(
                    QuantityTarget(*quantity.gradient, quantity.allowed_error)
                )
            else:
                target = LinearisedTarget(quantity.changes, quantity.allowed_error)
                has_changed = self.sharpen_once(target, demand.visits)
        if not has_changed and modes and demand.path_lines:
            before_sampling()
            paths = demand.path_lines(
                self.path_interval(), audit.PATH_INTERVALS, len(self.ledger.audits)
            )
            if paths is None or self.audit(paths):
                return Outcome.RESTART
        if not has_changed:
            return Outcome.UNCHANGED
        return Outcome.RESTART if modes or modes_of(self.law) else Outcome.CONTINUE

    def can_cover(self, demand: Region) -> bool:
        """Whether the law lacks some of this, and has not already ended short of a goal."""
        return self.ledger.goal.widened(demand, self.law.region) != self.ledger.goal

    def cover(self, demand: Region) -> bool:
        """Extend the law over this region, as far as the fluid allows. True if the law changed."""
        self.ledger = replace(self.ledger, goal=self.ledger.goal.widened(demand, self.law.region))
        self.ledger.save(self._controller.run)
        has_changed = self._refine("online")
        self.anticipate_flow()
        return has_changed

    def requests_for(self, visits: Visits | None) -> tuple[Request, ...]:
        """The next round that a flow with these states needs; none if the law serves it."""
        if visits is None or not isinstance(self._refiner, StateRefiner):
            return ()
        return self._refiner.for_visits(self.law, self.data, replace(self.goal, visits=visits))

    def serve(self, requests: tuple[Request, ...]) -> None:
        """One such round. The flow must then tell its states anew, since the law moves them."""
        self._sample(requests, "online")

    def state_precision(self) -> Precision:
        assert isinstance(self._refiner, StateRefiner)
        return self._refiner.precision(self.law, self.visits)

    def sharpen(self, quantity: QuantityTarget) -> bool:
        """Sample until a quantity of the flow is as precise as asked. True if the law changed."""
        self._quantity = quantity
        try:
            return self._refine("online")
        finally:
            self._quantity = _RANGE_ONLY

    def sharpen_once(self, quantity: LinearisedTarget, visits: Visits | None = None) -> bool:
        """One round of that, after which the flow must tell its errors anew."""
        goal = replace(self.goal, quantity=quantity, visits=visits)
        if requests := self._refiner.next_requests(self.law, self._fitted, goal):
            self._sample(requests, "online")
        return bool(requests)

    def path_interval(self) -> float:
        assert isinstance(self._refiner, MemoryRefiner)
        return self._refiner.path_interval(self._fitted)

    def audit(self, paths: Sequence[PathLine]) -> bool:
        """Judge a law with memory along the flow's paths. True if it was then fitted anew.

        Otherwise the misfit that is left joins its errors.
        """
        refiner, ledger, law = self._refiner, self.ledger, self.law
        assert isinstance(law, LearnedLaw)
        self._paths, width = tuple(map(audit.along, paths)), refiner.parallel_samples or 1
        leads = {}
        if self._can_replay and paths:
            leads = audit.replays(law, self.data, refiner.costs, paths, refiner.tolerance, width)
        left, cost = (
            refiner.budget - refiner.costs.spent(self.data),
            sum(map(refiner.costs.of, leads)),
        )
        self._is_short_of_budget = cost > left
        leads = {} if self._is_short_of_budget else leads
        found = audit.Audit({request.condition: lead for request, lead in leads.items()})
        self.ledger = replace(ledger, audits=(*ledger.audits, found))
        if leads:
            self._sample(tuple(sorted(leads)), "audit")
        found = audit.judged(found, law, self.data)
        if found.misfit is not None:
            logger.info(
                "Audit: the law misses the MD by %.1f%%, whose noise is %.1f%%",
                100 * found.misfit,
                100 * found.noise,
            )
        audits = (*ledger.audits, found)
        # A law is only replaced if the next can be audited too.
        goes_on = len(audits) < audit.MOST_AUDITS and 2 * cost <= left
        goes_on = goes_on and (
            audit.calls_for_another(audits, refiner.tolerance)
            or bool(refiner.next_requests(law, self._fitted, self.goal))
        )
        self.ledger = replace(
            self.ledger, audits=(*ledger.audits, replace(found, is_fitted=goes_on))
        )
        self._fit(self.data)
        if goes_on:
            self._refine("online")
            self._paths = ()
        return goes_on

    def why_unaudited(self) -> str:
        if not self._can_replay:
            return "its engine cannot follow a history of the velocity gradient"
        if self.ledger.audits[-1].leads:
            return "every replay failed"
        if self._is_short_of_budget:
            return "closure.budget does not pay for the replays"
        return "the MD's box cannot tell so weak a stress from noise, or cannot follow its paths"

    def path_half_width(self) -> float | None:
        """The relative 95% half-width of the stress along the last audit's paths."""
        if not (self._paths and isinstance(self._refiner, MemoryRefiner)):
            return None
        return self._refiner.path_half_width(self._fitted, self.goal)

    def anticipate_flow(self) -> None:
        """While the flow is solved, let idle workers sample the next rung above the law."""
        if self._refiner.parallel_samples:
            self._sampler.run_ahead(self._refiner.likely_extension(self.law, self.data))

    def parallelism(self) -> float:
        """The workers that the ledger's rounds can keep busy, on average."""
        return parallelism((each.requests for each in self.ledger.rounds), self._refiner.costs)

    def pool_warnings(self) -> list[str]:
        return shortfall(self._refiner, [each.requests for each in self.ledger.rounds])

    def ending(self) -> Ending:
        return self._refiner.ending(self.law, self._fitted, self.goal)

    def _refine(self, phase: Phase) -> bool:
        """Sample where the law is worst until it meets its goal or its budget."""
        rounds = len(self.ledger.rounds)
        while requests := self._refiner.next_requests(self.law, self._fitted, self.goal):
            self._sample(requests, phase)
        return len(self.ledger.rounds) > rounds

    def _sample(self, requests: tuple[Request, ...], phase: Phase) -> None:
        self.ledger = replace(self.ledger, rounds=(*self.ledger.rounds, Round(phase, requests)))
        self.ledger.save(self._controller.run)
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
        run = self._controller.run
        self.data = data
        self._sampler.publish(data)
        self.law = self._refiner.fit(self._fitted)
        audits = self.ledger.audits
        if isinstance(self.law, LearnedLaw) and audits and not audits[-1].is_fitted:
            self.law = self.law.with_model_error(
                audits[-1].model_error(self.law.provenance.model_error)
            )
        *earlier, last = self.ledger.rounds
        half_width, valid_rate = (
            last.half_width or self._refiner.half_width(self.law, self.goal),
            self.law.valid_rate,
        )
        rounds = (*earlier, replace(last, half_width=half_width, valid_rate=valid_rate))
        self.ledger = replace(self.ledger, rounds=rounds, failures=data.failures)
        run["law"].save(self.law.to_record())
        if isinstance(self.law, LearnedLaw):
            run["rheometer"].save(Record({"panels": rheometer(self.law, data)}))
        self.ledger.save(run)
        title = self._controller.title
        logger.info("%s  law valid to %.4g, within ±%.1f%%", title, valid_rate, 100 * half_width)
