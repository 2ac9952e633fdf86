"""Learning a law with memory from the elastic engine, with no cluster and no store."""

from dataclasses import replace

import numpy as np

from hmmflow.case.closure import ClosureSettings
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.modes import MODELS
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from tests.elastic_engine import EYE

SETTINGS = ClosureSettings(memory=True, tolerance=0.04, min_rate=0.125, offline_rate=2.0)
_MEANS = {}


def true_law(engine):
    modes = tuple(
        MODELS[engine.model](*each, engine.parameter, engine.slip) for each in engine.modes
    )
    return ViscoelasticLaw(modes, NewtonianLaw(engine.solvent))


class ElasticSampler:
    """The noise is added to the mean stress, so all replicas and seeds share one integration."""

    def __init__(self, engine, seed=0):
        self.engine, self.seed = engine, seed

    def plan(self, condition):
        plan = self.engine.plan(condition.shear_rate)
        if not condition.history:
            return plan
        at_rest, driven = condition.history.blocks(plan.block_time)
        return replace(plan, relax_blocks=at_rest, sample_blocks=driven)

    def refiner(self, settings=SETTINGS):
        return settings.refiner(self.plan, 4, tuple(self.engine.deformations))

    def series(self, request):
        means = self._means(request.condition, request.blocks)
        stress = np.array([means + self._noise(request, n) for n in range(request.replicas)])
        return {"stress": stress, "temperature": np.ones(stress.shape[:2])}

    def measure(self, request):
        condition = request.condition
        return measure(condition, self.plan(condition), self.series(request), memory=True)

    def gather(self, requests):
        return Data({each.condition: self.measure(each) for each in requests})

    def _means(self, condition, blocks):
        engine, length = self.engine, self.plan(condition).first_blocks
        if (key := (repr(replace(engine, volume=1)), condition)) not in _MEANS:
            c, _MEANS[key] = np.tile(EYE, (len(engine.modes), 1, 1)), []
            for block in range(length):
                c, stress = engine.mean_stress(c, condition.gradient(block, engine.block_time))
                _MEANS[key].append(stress)
        return np.array(_MEANS[key])[np.minimum(np.arange(blocks), length - 1)]

    def _noise(self, request, replica):
        """In pieces, so that a longer sample begins as the shorter one did."""
        random = np.random.default_rng([self.seed, *request.condition.stream_key, replica])
        last, pieces = self.engine.start(0, random)["noise"], []
        for _ in range(request.blocks // 512 + 1):
            last, piece = self.engine.fluctuations(last, 512, random)
            pieces.append(piece)
        return np.concatenate(pieces)[: request.blocks]


def learned(sampler, settings=SETTINGS, goal=None, data=None):
    """The law and its data, once refinement has stopped by itself."""
    refiner, goal = sampler.refiner(settings), goal or settings.offline_goal()
    data = data or Data().merged(sampler.gather(refiner.first_requests(goal)))
    while requests := refiner.next_requests(refiner.fit(data), data, goal):
        data = data.merged(sampler.gather(requests))
    return refiner.fit(data), data


def deviations(law, truth):
    """By material function, law minus truth in standard errors."""
    rates, slow = np.geomspace(0.125, 2, 5), np.array([0.05, 0.15, 0.5])
    history = np.tile(np.outer(EYE[0], EYE[1]), (4, 1, 1)), np.array([0.5, 1, 2, 4])
    functions = {
        "G′": lambda each: each.storage_modulus(rates),
        "G″": lambda each: each.loss_modulus(rates),
        "viscosity": lambda each: each.viscosity(np.append(0, rates)),
        "N₁": lambda each: each.first_normal_difference(rates),
        "planar": lambda each: each.extensional_viscosity(slow, "planar"),
        "uniaxial": lambda each: each.extensional_viscosity(slow, "uniaxial"),
        "start-up": lambda each: each.stress_history(*history)[:, 0, 1],
    }
    return {
        name: (function(law) - function(truth)) / np.linalg.norm(law.errors_of(function), axis=-1)
        for name, function in functions.items()
    }
