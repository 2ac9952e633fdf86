"""Learning the law of a fluid that may be arrested, with no cluster and no store."""

from dataclasses import replace

from hmmflow.case.closure import ClosureSettings
from hmmflow.closure.measure.arrest import by_strain
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from hmmflow.conditions import Condition
from tests.closure.synthetic import SerialSampler

SETTINGS = ClosureSettings(tolerance=0.05, offline_rate=0.1, min_rate=0.01)


class StrainSampler(SerialSampler):
    is_arrested = False

    def plan(self, condition):
        plan = self.engine.plan(condition.rate)
        return by_strain(condition, plan) if self.is_arrested else plan

    def measure(self, rate, blocks, count=None):
        condition = Condition(rate)
        return measure(condition, self.plan(condition), self.series(rate, blocks, count))

    def refiner(self, settings):
        return replace(settings.refiner(self.plan, self.replicas), is_arrested=self.is_arrested)

    def _run(self, state, rate, random, count):
        return self.engine.run(state, rate, random, count)


def learned(engine, seed, settings=SETTINGS, goal=None):
    """The law, its data and its refiner, by the steps that a `Trainer` takes."""
    sampler = StrainSampler(engine, replicas=2, seed=seed)
    refiner, goal, data = sampler.refiner(settings), goal or settings.offline_goal(), Data()
    requests = refiner.first_requests(goal)
    while requests:
        data = data.merged(sampler.gather(requests))
        if refiner.finds_arrest(data):
            sampler.is_arrested = True
            refiner = sampler.refiner(settings)
            requests = refiner.completing(data)
        else:
            law = refiner.fit(refiner.usable(data))
            requests = refiner.next_requests(law, refiner.usable(data), goal)
    return law, data, refiner
