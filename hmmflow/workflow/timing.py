"""Timing an engine for about a second, however long its blocks and however large its box."""

from __future__ import annotations

import time
from dataclasses import dataclass, fields
from statistics import fmean

import numpy as np

from hmmflow.closure.measure.statistics import mean_estimate
from hmmflow.engine import Block, Engine, Plan, State, TrialEngine

_TIMING_SECONDS = 1.0
_FIRST_STEPS, _GROWTH = 16, 4
"""A trial's blocks begin with the longest period of a multiple time step, and grow by a factor."""
_BLOCKS = 10
"""They stop growing once about this many fill the time."""


@dataclass(frozen=True)
class Timing:
    seconds_per_particle_step: float
    viscosity: float
    state_bytes: int
    block_bytes: int


class _Clock:
    """One trajectory, and the seconds and blocks of its latest engine."""

    def __init__(self, engine: Engine, rate: float) -> None:
        self._rate, self._random = rate, np.random.default_rng(0)
        self.state: State = engine.start(rate, self._random)
        self.use(engine)

    def use(self, engine: Engine) -> None:
        self._engine, self.plan = engine, engine.plan(self._rate)
        self.seconds: list[float] = []
        self.blocks: list[Block] = []

    def advance(self) -> float:
        started = time.perf_counter()
        self.state, block = self._engine.advance(self.state, self._rate, self._random)
        self.blocks.append(block)
        self.seconds.append(time.perf_counter() - started)
        return self.seconds[-1]


def time_engine(engine: Engine, rate: float) -> Timing:
    """A block costs a fixed time and a time for each step. Short trials tell the two apart."""
    whole, overhead = engine.plan(rate), 0.0
    if isinstance(engine, TrialEngine):
        clock = _Clock(engine.trial(rate, 1), rate)
        clock.advance()  # may compile
        overhead, steps = clock.advance(), _FIRST_STEPS
        deadline = time.perf_counter() + _TIMING_SECONDS
        while True:
            clock.use(engine.trial(rate, min(steps, _steps(whole))))
            is_long = clock.advance() > max(2 * overhead, _TIMING_SECONDS / _BLOCKS)
            if is_long or steps >= _steps(whole):
                break
            steps *= _GROWTH
    else:
        clock = _Clock(engine, rate)
        if clock.advance() < _TIMING_SECONDS:  # or else a second block is not worth the wait
            clock.use(engine)
        deadline = time.perf_counter() + _TIMING_SECONDS * (not clock.blocks)
    while not clock.blocks or time.perf_counter() < deadline:
        clock.advance()
    plan, seconds = clock.plan, fmean(clock.seconds)
    if _steps(plan) < _steps(whole):
        seconds = overhead + max(seconds - overhead, 0) * (_steps(whole) - 1) / (_steps(plan) - 1)
    size = whole.particle_steps / _steps(whole) / (plan.particle_steps / _steps(plan))
    stresses = [block.stress[0, 1] for block in clock.blocks[len(clock.blocks) // 2 :]]
    return Timing(
        seconds * size / whole.particle_steps,
        _rough_viscosity(stresses, rate, plan),
        round(size * sum(np.asarray(part).nbytes for part in clock.state.values())),
        sum(8 * np.size(getattr(clock.blocks[0], each.name)) for each in fields(clock.blocks[0])),
    )


def _steps(plan: Plan) -> int:
    return max(1, round(plan.block_time / plan.time_step))


def _rough_viscosity(stresses: list[float], rate: float, plan: Plan) -> float:
    """From the mean stress if that stands out of its noise, and otherwise from the noise."""
    stress = mean_estimate(np.array([stresses]))
    if rate and abs(stress.value) > 3 * stress.error:
        return abs(stress.value / rate)
    duration = len(stresses) * plan.block_time
    return stress.error**2 * plan.volume * duration / (2 * plan.thermal_energy)
