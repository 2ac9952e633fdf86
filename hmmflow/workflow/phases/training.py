"""Refining a stress law from MD, in rounds that the ledger records."""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np

from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine.costs import Request
from hmmflow.closure.refine.goal import Goal, QuantityTarget
from hmmflow.closure.refine.refiner import Ending
from hmmflow.closure.refine.width import parallelism
from hmmflow.conditions import Region
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.ledger import Ledger, Round
from hmmflow.workflow.run.pool_advice import expected_workers, shortfall
from hmmflow.workflow.run.progress import Phase
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.sampler import Sampler

logger = logging.getLogger(__name__)

_RANGE_ONLY = QuantityTarget(np.zeros(1), np.zeros(1), math.inf)
"""A precision that any law has, for as long as the flow's sensitivity is unknown."""


class Trainer:
    """The law is a function of the ledger alone, so restoring a ledger restores the law."""

    law: FittedLaw

    def __init__(self, controller: Controller, system: System, *, whole_law: bool) -> None:
        """With `whole_law` false, only the precision that the flow asks for is pursued."""
        closure = system.case.closure
        self._controller = controller
        self._sampler = Sampler(controller, system)
        self._refiner = closure.refiner(system.plan, system.case.md.replicas)
        self._quantity = None if whole_law else _RANGE_ONLY
        self.ledger = Ledger(closure.offline_goal().region)
        self.data = Data()

    @property
    def goal(self) -> Goal:
        return Goal(self.ledger.goal, self._quantity)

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

    def can_cover(self, demand: Region) -> bool:
        """Whether the law lacks some of this, and has not already ended short of a goal."""
        return self.law.region.covers(self.ledger.goal) and not self.law.region.covers(demand)

    def cover(self, demand: Region) -> bool:
        """Extend the law over this region, as far as the fluid allows. True if the law changed."""
        self.ledger = replace(self.ledger, goal=demand)
        self.ledger.save(self._controller.run)
        has_changed = self._refine("online")
        self.anticipate_flow()
        return has_changed

    def sharpen(self, quantity: QuantityTarget) -> bool:
        """Sample until a quantity of the flow is as precise as asked. True if the law changed."""
        self._quantity = quantity
        try:
            return self._refine("online")
        finally:
            self._quantity = _RANGE_ONLY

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
        return self._refiner.ending(self.law, self.data, self.goal)

    def _refine(self, phase: Phase) -> bool:
        """Sample where the law is worst until it meets its goal or its budget."""
        rounds = len(self.ledger.rounds)
        while requests := self._refiner.next_requests(self.law, self.data, self.goal):
            self._sample(requests, phase)
        return len(self.ledger.rounds) > rounds

    def _sample(self, requests: tuple[Request, ...], phase: Phase) -> None:
        self.ledger = replace(self.ledger, rounds=(*self.ledger.rounds, Round(phase, requests)))
        self.ledger.save(self._controller.run)
        progress = self._controller.progress
        progress.phase, progress.round = phase, len(self.ledger.rounds)
        rates = ", ".join(f"{request.condition.rate:.4g}" for request in requests)
        count = sum(request.replicas for request in requests)
        title = self._controller.title
        logger.info(
            "%sRound %d (%s): %d samples at rates %s", title, progress.round, phase, count, rates
        )
        if self._refiner.parallel_samples:
            self._sampler.run_ahead(self._refiner.likely_requests(self.data, requests))
        self._fit(self.data.merged(self._sampler.gather(requests)))

    def _fit(self, data: Data) -> None:
        run = self._controller.run
        self.data = data
        self._sampler.publish(data)
        self.law = self._refiner.fit(data)
        *earlier, last = self.ledger.rounds
        half_width, valid_rate = last.half_width or self.ending().half_width, self.law.valid_rate
        rounds = (*earlier, replace(last, half_width=half_width, valid_rate=valid_rate))
        self.ledger = replace(self.ledger, rounds=rounds, failures=data.failures)
        run["law"].save(self.law.to_record())
        self.ledger.save(run)
        title = self._controller.title
        logger.info("%s  law valid to %.4g, within ±%.1f%%", title, valid_rate, 100 * half_width)
