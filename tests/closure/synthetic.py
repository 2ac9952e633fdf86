"""An engine with a known law and thermal noise, and a serial driver for any engine."""

from dataclasses import dataclass, fields
from math import inf

import numpy as np
from scipy.signal import lfilter

from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from hmmflow.closure.refine.goal import Goal
from hmmflow.conditions import Condition, Region
from hmmflow.engine import Block, Plan
from hmmflow.errors import SampleError

REST_PRESSURE = 6.6


def wca_like(rate):
    """Close to the viscosity of WCA spheres in 3D at density 0.8 and temperature 1."""
    return 1.66 / (1 + (np.abs(rate) / 4.6) ** 1.6)


def _deviators(dimension):
    """(component, d, d): a basis in which each part fluctuates like the shear stress."""
    shear = [(0, 1)] if dimension == 2 else [(0, 1), (0, 2), (1, 2)]
    unit = np.eye(dimension)
    basis = [np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i]) for i, j in shear]
    basis.append(np.diag(unit[0] - unit[1]))
    if dimension == 3:
        basis.append(np.diag([1.0, 1.0, -2.0]) / np.sqrt(3))
    return np.array(basis)


@dataclass(frozen=True)
class SyntheticEngine:
    """Stress = the law + Maxwell modes that obey the fluctuation-dissipation theorem.

    Shear raises the pressure by 0.4 γ̇². Above `strings_above` the fluid is ordered and loses a
    third of its stress; above `fails_above` a sample blows up.
    """

    viscosity: object = wca_like
    modes: tuple = ((1.0, 0.08),)
    """Each mode's share of the viscosity, and its relaxation time."""
    volume: float = 750.0
    dimension: int = 3
    block_time: float = 5.0
    slices: int = 50
    relax_blocks: int = 1
    sample_blocks: int = 8
    strings_above: float = inf
    fails_above: float = inf
    stress_time: float | None = None

    def plan(self, rate):
        return Plan(
            block_time=self.block_time,
            relax_blocks=self.relax_blocks,
            sample_blocks=self.sample_blocks,
            particle_steps=round(600 * self.block_time / 0.004),
            time_step=0.004,
            volume=self.volume,
            thermal_energy=1.0,
            order_limit=0.1,
            stress_time=self.stress_time,
        )

    def start(self, rate, random):
        return {"modes": random.normal(size=(len(self.modes), len(_deviators(self.dimension)) + 1))}

    def advance(self, state, rate, random):
        state, series = self.run(state, rate, random, 1)
        return state, Block(**{name: values[0] for name, values in series.items()})

    def run(self, state, rate, random, blocks):
        """Many blocks at once: the state after them, and `Block` field name -> (block, ...)."""
        if abs(rate) > self.fails_above:
            raise SampleError("the particles overlapped. Lower md.time_step.")
        slices = self.slices if rate == 0 else 1
        ordered = abs(rate) > self.strings_above
        viscosity = float(self.viscosity(abs(rate)))
        modes, noise = self._noise(
            state["modes"], self.block_time / slices, blocks * slices, random
        )
        basis = np.concatenate([_deviators(self.dimension), [np.eye(self.dimension)]])
        fine = np.tensordot(noise * np.sqrt(viscosity / self.volume), basis, axes=(0, 0))
        fine += basis[0] * viscosity * rate * (2 / 3 if ordered else 1)
        fine -= basis[-1] * (REST_PRESSURE + 0.4 * rate**2)
        fine = fine.reshape(blocks, slices, self.dimension, self.dimension)
        series = {
            "stress": fine.mean(axis=1),
            "temperature": np.ones(blocks),
            "order": np.full(blocks, 0.5 if ordered else 0.01),
        }
        return {"modes": modes}, series | ({"fine_stress": fine} if rate == 0 else {})

    def _noise(self, start, interval, count, random):
        """(component, count) values whose autocorrelation integrates to 1, and the last modes."""
        total, last = 0.0, []
        for (share, time), before in zip(self.modes, start, strict=True):
            memory = np.exp(-interval / time)
            kicks = np.sqrt(1 - memory**2) * random.normal(size=(len(before), count))
            values, _ = lfilter([1.0], [1.0, -memory], kicks, zi=memory * before[:, None])
            total = total + values * np.sqrt(2 * share * (1 - memory) / (1 + memory) / interval)
            last.append(values[:, -1])
        return np.array(last), total


class SerialSampler:
    """Runs requests one after another, and keeps the samples so that it can continue them."""

    def __init__(self, engine, replicas=4, seed=0):
        self.engine, self.replicas, self.seed = engine, replicas, seed
        self.samples = {}

    def series(self, rate, blocks, count=None):
        """`Block` field name -> (replica, block, ...)."""
        replicas = [self._extended(rate, n, blocks) for n in range(count or self.replicas)]
        return {name: np.stack([one[name][:blocks] for one in replicas]) for name in replicas[0]}

    def measure(self, rate, blocks, count=None):
        return measure(Condition(rate), self.engine.plan(rate), self.series(rate, blocks, count))

    def gather(self, requests):
        measurements, failures = {}, {}
        for request in requests:
            try:
                measurements[request.condition] = self.measure(
                    request.condition.rate, request.blocks, request.replicas
                )
            except SampleError as error:
                failures[request.condition] = str(error)
        return Data(measurements, failures)

    def _extended(self, rate, replica, blocks):
        if (rate, replica) not in self.samples:
            rate_bits = int(np.float64(rate).view(np.uint64))
            random = np.random.default_rng([self.seed, rate_bits, replica])
            self.samples[rate, replica] = (self.engine.start(rate, random), random, {})
        state, random, series = self.samples[rate, replica]
        if (missing := blocks - len(series.get("stress", ()))) > 0:
            state, more = self._run(state, rate, random, missing)
            series = {k: np.concatenate([series[k], v]) if series else v for k, v in more.items()}
            self.samples[rate, replica] = (state, random, series)
        return series

    def _run(self, state, rate, random, count):
        if isinstance(self.engine, SyntheticEngine):
            return self.engine.run(state, rate, random, count)
        blocks = []
        for _ in range(count):
            state, block = self.engine.advance(state, rate, random)
            blocks.append(block)
        names = [f.name for f in fields(Block) if getattr(blocks[0], f.name) is not None]
        return state, {name: np.array([getattr(b, name) for b in blocks]) for name in names}


@dataclass(frozen=True)
class Trained:
    """Where a refinement ended."""

    law: object
    data: Data
    outcome: object
    rounds: int
    cost: int
    requests: list


def refiner_of(settings, engine, replicas=4):
    return settings.refiner(lambda condition: engine.plan(condition.rate), replicas)


def up_to(rate, quantity=None):
    return Goal(Region(rate), quantity)


def by_rate(mapping):
    """The same values by the condition of steady shear at each rate."""
    return {Condition(rate): value for rate, value in mapping.items()}


def train(settings, sampler, goal=None, data=None):
    """Refine to the goal (the offline one by default), from earlier data if given."""
    refiner = refiner_of(settings, sampler.engine, sampler.replicas)
    goal = goal or settings.offline_goal()
    rounds = [() if data else refiner.first_requests(goal)]
    data = data or sampler.gather(rounds[0])
    law = refiner.fit(data)
    while requests := refiner.next_requests(law, data, goal):
        data = data.merged(sampler.gather(requests))
        law, rounds = refiner.fit(data), [*rounds, requests]
    ending = refiner.ending(law, data, goal)
    return Trained(law, data, ending, len(rounds), refiner.costs.spent(data), rounds)
