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
"""The steps in the first trial block, which are the longest period of the multiple time step, and
the factor by which each further trial is longer."""
_BLOCKS = 10
"""The trial blocks stop growing once about this many of them fill `_TIMING_SECONDS`."""


@dataclass(frozen=True)
class Timing:
    """The cost of an engine, a rough viscosity, and the sizes of what it stores."""

    seconds_per_particle_step: float
    viscosity: float
    state_bytes: int
    block_bytes: int


class _TimedRun:
    """One trajectory, with the blocks and their seconds since its engine was last changed."""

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
    """Time a block as a fixed cost plus a cost for each step. Short trials tell them apart."""
    full_plan, overhead = engine.plan(rate), 0.0
    if isinstance(engine, TrialEngine):
        run = _TimedRun(engine.trial(rate, 1), rate)
        run.advance()  # may compile
        overhead, steps = run.advance(), _FIRST_STEPS
        deadline = time.perf_counter() + _TIMING_SECONDS
        while True:
            run.use(engine.trial(rate, min(steps, _steps(full_plan))))
            is_long = run.advance() > max(2 * overhead, _TIMING_SECONDS / _BLOCKS)
            if is_long or steps >= _steps(full_plan):
                break
            steps *= _GROWTH
    else:
        run = _TimedRun(engine, rate)
        if run.advance() < _TIMING_SECONDS:  # or else a second block is not worth the wait
            run.use(engine)
        deadline = time.perf_counter() + (0.0 if run.blocks else _TIMING_SECONDS)
    while not run.blocks or time.perf_counter() < deadline:
        run.advance()
    plan, seconds = run.plan, fmean(run.seconds)
    if _steps(plan) < _steps(full_plan):
        seconds = overhead + max(seconds - overhead, 0) * (_steps(full_plan) - 1) / (
            _steps(plan) - 1
        )
    size = full_plan.particle_steps / _steps(full_plan) / (plan.particle_steps / _steps(plan))
    stresses = [block.stress[0, 1] for block in run.blocks[len(run.blocks) // 2 :]]
    return Timing(
        seconds * size / full_plan.particle_steps,
        _rough_viscosity(stresses, rate, plan),
        round(size * sum(np.asarray(part).nbytes for part in run.state.values())),
        sum(8 * np.size(getattr(run.blocks[0], each.name)) for each in fields(run.blocks[0])),
    )


def _steps(plan: Plan) -> int:
    return max(1, round(plan.block_time / plan.time_step))


def _rough_viscosity(stresses: list[float], rate: float, plan: Plan) -> float:
    """Estimate the viscosity from the mean stress if that exceeds three standard errors.

    Otherwise it follows from the variance of that mean, by the Green-Kubo relation.
    """
    stress = mean_estimate(np.array([stresses]))
    if rate and abs(stress.value) > 3 * stress.error:
        return abs(stress.value / rate)
    duration = len(stresses) * plan.block_time
    return stress.error**2 * plan.volume * duration / (2 * plan.thermal_energy)
